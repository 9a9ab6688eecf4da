"""The day record: all that leaves the Pi about one day.

Positions are minutes elapsed since the day began; `DayClock.wall_minute` gives the time of day.
None always means not measured, never zero.
"""

import datetime as dt
from enum import StrEnum
from typing import Annotated, NamedTuple

from msgspec import Struct

from pacewire_agent.protocol.tags import Tag

ORDINARY_DAY_MINUTES = 1440
HOURS = 24
# The lengths of the peaks of cadence, and the steps a minute at which each band begins.
PEAK_MINUTES = (1, 30, 60)
CADENCE_BANDS = (0, 1, 20, 40, 60, 80, 100, 120)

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
    HEART_RATE_OR_MOVEMENT = "heart-rate-or-movement"
    DEVICE = "device"


class BoutKind(StrEnum):
    """The order is part of the record format."""

    HEART_RATE = "heart-rate"
    CADENCE = "cadence"
    COUNTS = "counts"
    SEDENTARY = "sedentary"


class SleepSource(StrEnum):
    """The order is part of the record format."""

    DEVICE = "device"
    STEPS = "steps"  # a rest window, which may be a tracker on the table
    STEPS_AND_HEART_RATE = "steps-heart-rate"  # a rest window in which the tracker was worn
    COUNTS = "counts"  # Cole-Kripke
    COUNTS_SADEH = "counts-sadeh"


class LevelSource(StrEnum):
    """The order is part of the record format."""

    DEVICE = "device"
    METS = "mets"
    STEPS = "steps"
    HIP_VECTOR_MAGNITUDE = "hip-vector-magnitude"
    HIP_COUNTS = "hip-counts"
    WRIST_VECTOR_MAGNITUDE = "wrist-vector-magnitude"
    MIXED = "mixed"


class Transitions(NamedTuple):
    """Over the minutes that were worn and awake."""

    active_bouts: int
    active_minutes: int
    rest_bouts: int
    rest_minutes: int
    # 1 if the first bout is of this kind and began on the day before.
    active_continued: int
    rest_continued: int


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

    def hour(self, elapsed: int) -> int:
        return min(max(self.wall_minute(elapsed) // 60, 0), HOURS - 1)

    @property
    def ordinary(self) -> bool:
        return self.minutes == ORDINARY_DAY_MINUTES and not self.shifts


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

    # From here on, `whole_day` works out what people read. Release 0.1.0 has none of these.
    level_source: Annotated[LevelSource | None, Tag(9, orders=(1,))] = None
    # Outside sleep. With `sleep_edges` and the minutes not received, they make up the day.
    waking_level_minutes: Annotated[Levels | None, Tag(9, orders=(9, 8, 4, 4), within_day=True)] = None
    not_worn_minutes: Annotated[int | None, Tag(9, orders=(7,), within_day=True)] = None
    # Where each stretch of sleep within this calendar day starts and ends, in turn.
    sleep_edges: Annotated[tuple[int, ...] | None, Tag(9, orders=(0, 9, 9, 7), rising=True)] = None

    # The main sleep that ended on this date. It started on the day before if its start is negative.
    sleep_source: Annotated[SleepSource | None, Tag(9, orders=(1,))] = None
    sleep_start_minute: Annotated[int | None, Tag(9, orders=(8,), signed=True)] = None
    sleep_end_minute: Annotated[int | None, Tag(9, orders=(9,))] = None
    sleep_minutes: Annotated[int | None, Tag(9, orders=(9,))] = None
    # Of all the device's logs that ended on this date.
    in_bed_minutes: Annotated[int | None, Tag(9, orders=(9,))] = None
    nap_minutes: Annotated[int | None, Tag(9, orders=(0,))] = None
    # The minutes asleep or awake as 24 hours before, and the minutes compared.
    regular_minutes: Annotated[tuple[int, int] | None, Tag(9, orders=(11,))] = None

    # For each hour on the wall clock. The gaps are its unmeasured minutes, and None if the day has none.
    hourly_steps: Annotated[tuple[int, ...] | None, Tag(9, orders=(8,), sparse=True)] = None
    hourly_counts: Annotated[tuple[int, ...] | None, Tag(9, orders=(13,), sparse=True)] = None
    hourly_gaps: Annotated[tuple[int, ...] | None, Tag(9, orders=(5,), sparse=True)] = None
    unworn_hours: Annotated[tuple[int, ...] | None, Tag(9, orders=(1,), rising=True)] = None

    # The steps in each of `PEAK_MINUTES`, and the minutes in each of `CADENCE_BANDS`.
    peak_steps: Annotated[tuple[int, int, int] | None, Tag(9, orders=(7, 11, 11), rising=True)] = None
    cadence_minutes: Annotated[
        tuple[int, int, int, int, int, int, int, int] | None,
        Tag(9, orders=(11, 7, 6, 4, 4, 3, 3, 2), within_day=True),
    ] = None
    # In the order of `Transitions`.
    transitions: Annotated[tuple[int, int, int, int, int, int] | None, Tag(9, orders=(6, 8, 6, 9, 0))] = None
