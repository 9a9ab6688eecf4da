"""The day record: all that leaves the Pi about one day.

Positions are minutes elapsed since the day began; `DayClock.wall_minute` gives the time of day.
None always means not measured, never zero.
"""

import datetime as dt
from enum import StrEnum
from typing import Annotated

from msgspec import Struct

from pacewire_agent.protocol.tags import Tag

ORDINARY_DAY_MINUTES = 1440

# Sedentary, light, moderate, vigorous.
Levels = tuple[int, int, int, int]


class WearRule(StrEnum):
    """The order is part of the record format: add new rules at the end."""

    HEART_RATE_OR_STEPS = "heart-rate-or-steps"
    HEART_RATE = "heart-rate"
    ZERO_RUN = "zero-run"
    TROIANO = "troiano"
    OAI = "oai"
    CHOI = "choi"


class BoutKind(StrEnum):
    """The order is part of the record format."""

    HEART_RATE = "heart-rate"
    CADENCE = "cadence"
    COUNTS = "counts"
    SEDENTARY = "sedentary"


class DayClock(Struct, frozen=True):
    """How a day's elapsed minutes map to the wall clock."""

    minutes: int = ORDINARY_DAY_MINUTES
    # At the start of the day. None for a file with no zone, which keeps its own clock.
    utc_offset_minutes: int | None = None
    # (elapsed minute, minutes the clock moved forward). A shift at 0 means the day began after 00:00.
    shifts: tuple[tuple[int, int], ...] = ()

    def wall_minute(self, elapsed: int) -> int:
        """Minutes after midnight on the wall clock, `elapsed` minutes into the day."""
        return elapsed + sum(by for at, by in self.shifts if at <= elapsed)


class Bout(Struct, frozen=True, order=True):
    """The part of a bout that falls in one day."""

    kind: BoutKind
    start_minute: int
    minutes: int
    continued: bool = False  # it began on the day before


class Segment(Struct, frozen=True):
    """A stretch of worn minutes. Mean and SD travel to 0.1 step, or to a whole count."""

    minutes: int
    mean: float
    sd: float


class DayRecord(Struct, frozen=True, kw_only=True):
    """A new field takes a `Tag` with a number above all of these. `day_codec` itself writes the others."""

    date: dt.date
    clock: DayClock = DayClock()
    # Minutes from here on have not been received. They are neither zero nor unworn.
    received_minutes: int = ORDINARY_DAY_MINUTES
    # Every source has synced past the end of the day.
    finished: bool = True
    settings_version: int = 0

    wear_rule: WearRule = WearRule.ZERO_RUN
    wear_minutes: int = 0
    # Finished, and worn for long enough. Only such days enter a test or a model.
    valid: bool = False

    steps: int | None = None
    # The part of `steps` that a counter gained out of range: real, but at no known minute.
    unplaced_steps: Annotated[int, Tag(3)] = 0
    pa_minutes: int | None = None
    counts: Annotated[int | None, Tag(4)] = None
    # Of the steps; of the counts where `steps` is None.
    quantile_minutes: tuple[int, ...] | None = None
    midday_minute: int | None = None

    level_minutes: Levels | None = None
    calibration_version: Annotated[int | None, Tag(6)] = None
    calibrated_level_minutes: Annotated[Levels | None, Tag(6, within_day=True)] = None

    heart_rate_minutes: int | None = None
    imputed_minutes: int | None = None
    resting_hr: int | None = None
    resting_hr_estimated: bool = False
    zone_floor_bpm: float | None = None  # travels to 0.01
    target_minutes: int | None = None

    # Ordered by start, then by the order of `BoutKind`.
    bouts: tuple[Bout, ...] = ()

    segments: tuple[Segment, ...] | None = None
    segments_of_counts: bool = False

    pattern_version: Annotated[int | None, Tag(8)] = None
    pattern: Annotated[int | None, Tag(8)] = None
