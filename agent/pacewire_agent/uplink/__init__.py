"""Talking to the server: the connection, the exchange of records, and what it is told."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
