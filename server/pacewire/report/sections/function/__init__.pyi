from .section import ORDER, TITLE, build

__all__ = ["ORDER", "TITLE", "build"]
