"""The Pacewire server: studies, trend tests, cohort analyses, pages and exports."""

from pacewire.aliases import MOVED
from pacewire_agent import __version__
from pacewire_agent.aliases import OldPaths

__all__ = ["__version__"]

OldPaths(__name__, MOVED).install()
