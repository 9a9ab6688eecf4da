"""Trend tests, the decline alarm and long-term trends: arrays in, values out. See docs/trends.md."""

import lazy_loader

# Loaded on first use, so that reading a study's settings costs no import of numba or SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
