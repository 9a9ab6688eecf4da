"""The resident agent: a round of collecting, measuring and sending, and when rounds run."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
