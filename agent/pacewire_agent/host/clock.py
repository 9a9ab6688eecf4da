"""Time on a machine with no clock chip: whether the wall clock is to be believed, and a count that always is.

A Pi boots with the last time it saved and jumps when it reaches a time server. Uptime never jumps, so a
moment stamped with the boot and the uptime can be turned into UTC once the wall clock is right.
"""

import ctypes
import functools
import os
import sys
import time
import uuid
from pathlib import Path

from pacewire_agent.errors import InputError

SETTING = "PACEWIRE_CLOCK"
# 2025-01-01. A clock that reads earlier than this program was written has not been set.
_EARLIEST_SECONDS = 1_735_689_600
_ROOT = Path("/")
_TIME_SERVICES = ("run/systemd/timesync", "run/chrony", "run/ntpd.pid")
# The kernel's error estimate stops here, and starts here at boot and after the clock is set by hand.
_UNSYNCHRONISED_MICROSECONDS = 16_000_000


def now() -> float:
    """The wall clock in seconds since 1970, right or wrong."""
    return time.time()


def uptime() -> float:
    """Seconds that never jump, count through suspend, and agree between the processes of one `boot_id`."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)  # `time.monotonic` stops during sleep there
    return time.monotonic()


@functools.cache
def boot_id() -> str:
    """Names the span in which `uptime` readings compare: the boot, or this process where that is unknown."""
    try:
        return uuid.UUID((_ROOT / "proc/sys/kernel/random/boot_id").read_text().strip()).hex
    except (OSError, ValueError):
        return uuid.uuid4().hex


def boot_time() -> float:
    """The wall time at which `uptime` was zero. It changes only when the wall clock jumps."""
    # A thread that is held up between the two readings would report a jump, so take the tightest of three.
    readings = [(uptime(), now(), uptime()) for _ in range(3)]
    before, wall, _ = min(readings, key=lambda reading: reading[2] - reading[0])
    return wall - before


def is_set() -> bool:
    """Whether the wall clock is to be believed. `PACEWIRE_CLOCK` chooses how that is decided.

    - `ntp`: once a time server has set it since the boot.
    - `trust`: always, for a Pi with a battery-backed clock.
    - `auto`, the default: as `ntp` on a Raspberry Pi, and on any machine that has a time service but no
      clock chip. Laptops, servers and containers are believed unless they read earlier than 2025.
    """
    if _rule() == "trust":
        return True
    return now() >= _EARLIEST_SECONDS and (not needs_time_server() or _synchronised_since_boot())


def needs_time_server() -> bool:
    """Whether this machine's clock is believed only on a time server's word."""
    return _rule() == "ntp" or (_rule() == "auto" and _boots_without_time())


def is_synchronised() -> bool:
    """Whether a time server vouches for the clock now. That lapses after some hours offline."""
    if sys.platform != "linux":
        return False
    state = _Timex()  # with no mode bits set, the call only reads
    answered = ctypes.CDLL(None).adjtimex(ctypes.byref(state)) >= 0
    return bool(answered and state.maxerror < _UNSYNCHRONISED_MICROSECONDS)


class JumpWatch:
    """Notices the wall clock being stepped. Suspend, and a time server's gradual steering, are not steps."""

    def __init__(self, tolerance_seconds: float = 5.0) -> None:
        self._tolerance_seconds = tolerance_seconds
        self._boot_time = boot_time()

    def jumped(self) -> float:
        """Seconds the clock has moved forward (negative: back) since the last jump reported, or 0."""
        moved = boot_time() - self._boot_time
        if abs(moved) <= self._tolerance_seconds:
            return 0.0
        self._boot_time += moved
        return moved


class _Timex(ctypes.Structure):
    """The head of Linux's `struct timex`, with room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_char * 256),
    )


_synchronised_boots: set[str] = set()


def _rule() -> str:
    rule = os.environ.get(SETTING) or "auto"
    if rule not in ("auto", "ntp", "trust"):
        raise InputError(f"{SETTING} is {rule!r}.", "Set it to auto, ntp or trust.")
    return rule


def _synchronised_since_boot() -> bool:
    # The kernel forgets, but a clock that was right once drifts by seconds a day at most.
    if (_ROOT / "run/systemd/timesync/synchronized").exists() or is_synchronised():
        _synchronised_boots.add(boot_id())
    return boot_id() in _synchronised_boots


def _boots_without_time() -> bool:
    # A Pi 5 has a clock chip but usually no battery for it, so every Pi counts.
    try:
        if b"Raspberry Pi" in (_ROOT / "sys/firmware/devicetree/base/model").read_bytes():
            return True
    except OSError:
        pass
    has_service = any((_ROOT / sign).exists() for sign in _TIME_SERVICES)
    return has_service and not (_ROOT / "sys/class/rtc/rtc0").exists()
