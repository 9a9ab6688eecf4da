from .measuring import main, measure_store

__all__ = ["main", "measure_store"]
