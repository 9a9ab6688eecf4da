"""A night's rest from steps: the stillest stretch between one noon and the next, found in one pass.

Each minute scores for stillness or against it, and the window is the stretch with the greatest sum.
The constants came from a grid search on Fitbit's logs in the Fitabase 2016 data; see docs/sleep.md.
"""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from pacewire_agent.measures.arrays import SavedArray, every_channel
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import MISSING, Channel, Values
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES, SleepSource

NOON = ORDINARY_DAY_MINUTES // 2
SHORTEST_NIGHT_MINUTES = 180

# Scores are thousandths, so that every machine finds the same window.
_STILL, _EACH_STEP, _MOST_STEPS, _STILL_WITHOUT_PULSE = 1000, -2000, 10, -1000
# From noon to noon: nothing at 03:00, falling to -1.5 at 15:00.
_HOURS = np.arange(-NOON, NOON) / 60
_CLOCK = np.rint(750 * (np.cos(2 * np.pi * (_HOURS - 3) / 24) - 1)).astype(np.int64)

# Two searches run side by side, one of which needs a pulse. Minutes count from midnight.
_SUM, _SINCE, _BEST, _START, _END = range(5)
_WITH_PULSE = 5
_FIRST_STEP, _LAST_STEP, _STEPPING, _STEPPING_WITH_PULSE = range(10, 14)


class RestFinder(Struct, array_like=True):
    """The search for one night, which takes each minute once."""

    tallies: SavedArray

    @classmethod
    def start(cls) -> "RestFinder":
        return cls(np.zeros(_STEPPING_WITH_PULSE + 1, np.int64))

    def add(self, steps: Values, heart_rate: Values, midnight: int, first: int, end: int) -> None:
        """`first` is no earlier than the noon before `midnight`."""
        _search(steps, heart_rate, midnight, first, end, self.tallies)

    def window(self) -> tuple[int, int, SleepSource] | None:
        """Its start and end in minutes from midnight, and what it rests on."""
        tallies = self.tallies.tolist()
        # A chest strap worn to exercise says nothing of the night. A tracker has a pulse whenever it is worn.
        gated = 2 * tallies[_STEPPING_WITH_PULSE] > tallies[_STEPPING]
        start, end = tallies[_WITH_PULSE * gated + _START], tallies[_WITH_PULSE * gated + _END]
        # A tracker in a drawer is just as still, but has no steps on the evening before and the day after.
        in_use = tallies[_STEPPING] and tallies[_FIRST_STEP] < max(start, 0) and tallies[_LAST_STEP] >= end
        if not in_use or end - start < SHORTEST_NIGHT_MINUTES:
            return None
        return start, end, SleepSource.STEPS_AND_HEART_RATE if gated else SleepSource.STEPS


@kernel
def _search(
    steps: Values, heart_rate: Values, midnight: int, first: int, end: int, tallies: NDArray[np.int64]
) -> None:
    for t in range(first, end):
        minute, pulse = t - midnight, heart_rate[t] != MISSING
        if steps[t] > 0:
            tallies[_LAST_STEP] = minute
        if minute >= NOON:
            continue
        plain, gated = _STILL, _STILL if pulse else _STILL_WITHOUT_PULSE
        if steps[t] > 0:
            plain = gated = _EACH_STEP * min(int(steps[t]), _MOST_STEPS)
            if tallies[_STEPPING] == 0:
                tallies[_FIRST_STEP] = minute
            tallies[_STEPPING] += 1
            tallies[_STEPPING_WITH_PULSE] += pulse
        for search, score in ((0, plain), (_WITH_PULSE, gated)):
            if tallies[search + _SUM] <= 0:
                tallies[search + _SUM], tallies[search + _SINCE] = 0, minute
            tallies[search + _SUM] += score + _CLOCK[minute + NOON]
            # A night belongs to the date on which it ends, so it must pass midnight.
            if minute >= 0 and tallies[search + _SUM] > tallies[search + _BEST]:
                tallies[search + _BEST] = tallies[search + _SUM]
                tallies[search + _START], tallies[search + _END] = tallies[search + _SINCE], minute + 1


def rest_window(steps: ArrayLike, heart_rate: ArrayLike | None = None) -> tuple[int, int] | None:
    """The night's (start, end) in minutes that begin at noon. None where no night can be told.

    Give the next afternoon too, if there is one: a window stands only once a step follows it.
    """
    rows = every_channel(
        {Channel.STEPS: steps} | ({} if heart_rate is None else {Channel.HEART_RATE: heart_rate})
    )
    finder = RestFinder.start()
    finder.add(rows[Channel.STEPS], rows[Channel.HEART_RATE], NOON, 0, len(rows[Channel.STEPS]))
    found = finder.window()
    return found and (found[0] + NOON, found[1] + NOON)
