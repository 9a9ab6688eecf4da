"""Gap filling and the target zone (Faust et al. 2019), and a resting rate for sources that give none."""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from pacewire_agent.measures.arrays import SavedArray, as_values, every_channel
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import MISSING, POSSIBLE_VALUES, Channel, Values

# Filled rates and zone floors are whole hundredths of a beat. A filled rate is cut, not rounded, so it
# reaches a floor exactly when the true fraction does.
HUNDREDTHS = 100

RESTING_PERCENTILE = 25
RESTING_MIN_MINUTES = 60
_HIGHEST_BPM = POSSIBLE_VALUES[Channel.HEART_RATE][1]


class GapFiller(Struct, array_like=True):
    """Fills each short gap once the measurement that ends it arrives."""

    last_bpm: int = MISSING
    open_minutes: int = 0

    def add(self, max_gap_minutes: int, heart_rate: Values, filled: Values, first: int, end: int) -> int:
        """Write hundredths of a beat into the gaps of `filled`, and return the first minute that changed."""
        self.last_bpm, self.open_minutes, changed = _fill(
            heart_rate, filled, first, end, max_gap_minutes, self.last_bpm, self.open_minutes
        )
        return changed


@kernel
def _fill(
    heart_rate: Values, filled: Values, first: int, end: int, max_gap: int, last_bpm: int, gap: int
) -> tuple[int, int, int]:
    changed = first
    for t in range(first, end):
        bpm = heart_rate[t]
        if bpm == MISSING:
            gap += 1
            continue
        if last_bpm != MISSING and gap <= max_gap:
            changed = min(changed, t - gap)
            for back in range(1, gap + 1):
                filled[t - back] = HUNDREDTHS * (last_bpm * back + bpm * (gap + 1 - back)) // (gap + 1)
        last_bpm, gap = bpm, 0
    return last_bpm, gap, changed


class RestingRate(Struct, array_like=True):
    """The lower quartile of one day's heart rate, over the minutes without steps."""

    minutes_at_bpm: SavedArray
    bpm: int | None = None

    @classmethod
    def start(cls) -> "RestingRate":
        return cls(np.zeros(_HIGHEST_BPM + 1, np.int32))

    def add(self, heart_rate: Values, steps: Values, first: int, end: int) -> None:
        self.bpm = _resting_bpm(heart_rate, steps, first, end, self.minutes_at_bpm) or None


@kernel
def _resting_bpm(heart_rate: Values, steps: Values, first: int, end: int, minutes_at_bpm: Values) -> int:
    for t in range(first, end):
        if heart_rate[t] > 0 and steps[t] <= 0:
            minutes_at_bpm[min(heart_rate[t], _HIGHEST_BPM)] += 1
    minutes = 0
    for bpm in range(_HIGHEST_BPM + 1):
        minutes += minutes_at_bpm[bpm]
    if minutes < RESTING_MIN_MINUTES:
        return 0
    bpm = reached = 0
    while reached * 100 < minutes * RESTING_PERCENTILE:
        bpm += 1
        reached += minutes_at_bpm[bpm]
    return bpm


def fill_gaps(heart_rate: ArrayLike, max_gap_minutes: int = 150) -> NDArray[np.float64]:
    """Heart rate with short gaps filled linearly, to 0.01 bpm. NaN in longer gaps and beyond both ends."""
    measured = as_values(heart_rate)
    filled = np.full_like(measured, MISSING)
    GapFiller().add(max_gap_minutes, measured, filled, 0, len(measured))
    return np.where(measured != MISSING, measured, np.where(filled != MISSING, filled / HUNDREDTHS, np.nan))


def estimate_resting_hr(heart_rate: ArrayLike, steps: ArrayLike | None = None) -> int | None:
    """The lower quartile of the measured minutes without steps; None with fewer than 60 of them."""
    rows = every_channel({Channel.HEART_RATE: heart_rate} | ({} if steps is None else {Channel.STEPS: steps}))
    resting = RestingRate.start()
    resting.add(rows[Channel.HEART_RATE], rows[Channel.STEPS], 0, len(rows[Channel.STEPS]))
    return resting.bpm


def zone_floor_bpm(age: int, resting_hr: int, fraction: float = 0.5) -> float | None:
    """Karvonen's formula, to 0.01 bpm. None if the resting rate leaves no reserve below 220 - age."""
    reserve = 220 - age - resting_hr
    return round((resting_hr + fraction * reserve) * HUNDREDTHS) / HUNDREDTHS if reserve > 0 else None
