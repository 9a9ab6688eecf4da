from .section import TITLE, build

__all__ = ["TITLE", "build"]
