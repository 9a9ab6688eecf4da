"""The Pacewire agent: wearable minutes in, compact day records out."""

__version__ = "0.1.0"
