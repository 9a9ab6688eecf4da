"""Keeping the resident agent's heap small. Does nothing outside glibc."""

import ctypes
import gc
from contextlib import suppress

_M_ARENA_MAX = -8


def share_one_arena() -> None:
    """Call before starting threads, each of which would otherwise keep a heap of its own."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def give_back() -> None:
    """Return to the system what a backfill or an upload has freed."""
    gc.collect()
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
