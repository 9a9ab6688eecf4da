"""Keeping each person's trends, alarms and summary in step with their days."""

from pacewire.monitoring.upkeep import refresh
from pacewire.monitoring.windows import read_windows

__all__ = ["read_windows", "refresh"]
