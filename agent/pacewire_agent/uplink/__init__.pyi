from .mqtt import TIMEOUT_SECONDS, Uplink

__all__ = ["TIMEOUT_SECONDS", "Uplink"]
