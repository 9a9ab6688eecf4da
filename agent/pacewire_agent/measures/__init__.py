"""Minutes in, day records out. No files, network or clock.

Names load on first use, so importing this package does not import numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
