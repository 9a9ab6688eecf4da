"""The Pacewire server: studies, trend tests, cohort analyses, pages and exports."""

from pacewire_agent import __version__

__all__ = ["__version__"]
