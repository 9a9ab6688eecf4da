"""The one reading layer: tables and settings as people, Windows and spreadsheets save them."""

import lazy_loader

# Loaded on first use, so that a command's options cost no import of numpy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
