"""Keeping the resident agent small. The calls into the allocator do nothing outside glibc."""

import ctypes
import gc
import sys
import warnings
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


def leave_out_charset_guessing() -> None:
    """`requests` loads 3 MB of tables to guess encodings if it can. The services all answer in UTF-8."""
    for name in ("chardet", "charset_normalizer"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    warnings.filterwarnings("ignore", "Unable to find acceptable character detection dependency")
