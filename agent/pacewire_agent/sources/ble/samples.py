"""What a packet comes down to: one number of one kind."""

from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    """The numbers are part of the spool's format."""

    HEART_RATE = 1  # beats a minute
    CADENCE = 2  # steps a minute
    STEP_COUNT = 3  # a running total that the device may reset
    BATTERY = 4  # percent
    HELD_RATE = 5  # beats a minute until the next sample; 0 when it has stopped measuring


class Sample(NamedTuple):
    uptime_ms: int
    kind: Kind
    value: int
