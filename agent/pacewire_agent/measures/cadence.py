"""Peak cadence and cadence bands (Tudor-Locke and Rowe 2012), as R's stepmetrics counts them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pacewire_agent.measures.arrays import as_values
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import POSSIBLE_VALUES, Channel, Values
from pacewire_agent.protocol.records import CADENCE_BANDS, PEAK_MINUTES

_MOST_STEPS = POSSIBLE_VALUES[Channel.STEPS][1]
_PEAKS, _BANDS = len(PEAK_MINUTES), len(CADENCE_BANDS)


class Cadence(NamedTuple):
    peak_steps: tuple[int, ...]  # the steps in the fastest 1, 30 and 60 minutes
    band_minutes: tuple[int, ...]


@kernel
def _tally(steps: Values, tallies: Values) -> None:
    """The steps in each peak, then the minutes in each band."""
    minutes_at = np.zeros(_MOST_STEPS + 1, np.int32)
    still = 0
    for t in range(len(steps)):
        still += steps[t] == 0
        if steps[t] > 0:
            minutes_at[min(steps[t], _MOST_STEPS)] += 1
    minutes_at[0] = still
    faster, band = 0, _BANDS - 1
    for taken in range(_MOST_STEPS, -1, -1):
        band -= taken < CADENCE_BANDS[band]
        if minutes_at[taken]:
            tallies[_PEAKS + band] += minutes_at[taken]
            for peak in range(_PEAKS):
                tallies[peak] += taken * max(min(minutes_at[taken], PEAK_MINUTES[peak] - faster), 0)
            faster += minutes_at[taken]


def cadence_of(steps: Values) -> Cadence:
    tallies = np.zeros(_PEAKS + _BANDS, np.int32)
    _tally(steps, tallies)
    numbers = tuple(tallies.tolist())
    return Cadence(numbers[:_PEAKS], numbers[_PEAKS:])


def day_cadence(steps: ArrayLike) -> Cadence:
    """Of one day's steps by the minute. A missing minute is in no band."""
    return cadence_of(as_values(steps))
