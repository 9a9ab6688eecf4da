"""The Pacewire agent: wearable minutes in, compact day records out."""

from pacewire_agent import aliases

__version__ = "0.2.0"

aliases.OldPaths(__name__, aliases.MOVED).install()
