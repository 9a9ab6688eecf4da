"""Sleep from wrist counts, in ActiLife's form: a score for each minute, then periods of sleep."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pacewire_agent.measures.arrays import Flags, as_values
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import Values

_COLE_KRIPKE_WEIGHTS = (106, 54, 58, 76, 230, 74, 67)  # from four minutes before to two after


class SleepPeriod(NamedTuple):
    start: int
    end: int  # the minute after its last
    asleep_minutes: int


@kernel
def _count_at(counts: Values, t: int) -> int:
    """Zero beyond the ends, and where nothing was measured."""
    return max(int(counts[t]), 0) if 0 <= t < len(counts) else 0


@kernel
def _cole_kripke(counts: Values, asleep: Flags) -> None:
    """Cole et al. 1992. ActiLife divides the counts by 100; the limits are multiplied here instead."""
    for t in range(len(counts)):
        weighted = 0
        for place in range(7):
            weighted += _COLE_KRIPKE_WEIGHTS[place] * min(_count_at(counts, t - 4 + place), 30_000)
        asleep[t] = weighted < 100_000


@kernel
def _sadeh(counts: Values, asleep: Flags) -> None:
    """Sadeh et al. 1994, with ActiLife's threshold of -4."""
    for t in range(len(counts)):
        total = middling = recent = recent_squares = 0
        for other in range(t - 5, t + 6):
            count = min(_count_at(counts, other), 300)
            total += count
            middling += 50 <= count < 100
            if other <= t:
                recent += count
                recent_squares += count * count
        sd = math.sqrt((6 * recent_squares - recent * recent) / 30)
        now = math.log(min(_count_at(counts, t), 300) + 1)
        asleep[t] = 7.601 - 0.065 * total / 11 - 1.08 * middling - 0.056 * sd - 0.703 * now > -4


@kernel
def _period_edges(asleep: Flags, onset_minutes: int, waking_minutes: int, edges: Values) -> int:
    """Write each period's start and end, and return how many numbers that took."""
    count = run = 0
    for t in range(len(asleep)):
        inside = count % 2 == 1
        run = run + 1 if asleep[t] != inside else 0
        if run == (waking_minutes if inside else onset_minutes):
            edges[count] = t + 1 - run
            count, run = count + 1, 0
    if count % 2:
        edges[count] = len(asleep)
        count += 1
    return count


_SCORERS = {"cole-kripke": _cole_kripke, "sadeh": _sadeh}


def sleep_scores(counts: ArrayLike, algorithm: str = "cole-kripke") -> Flags:
    """Whether each minute of vertical wrist counts is scored asleep. A device on the table is."""
    if algorithm not in _SCORERS:
        raise ValueError(f"{algorithm!r} is not a sleep score. Use {' or '.join(_SCORERS)}.")
    values = as_values(counts)
    asleep = np.empty(len(values), np.bool_)
    _SCORERS[algorithm](values, asleep)
    return asleep


def sleep_periods(
    asleep: ArrayLike,
    onset_minutes: int = 5,
    waking_minutes: int = 10,
    min_minutes: int = 160,
    max_minutes: int = 1440,
) -> list[SleepPeriod]:
    """Tudor-Locke et al. 2014: a run of sleep opens a period, which closes before a run of waking."""
    if min(onset_minutes, waking_minutes) < 1:
        raise ValueError("The runs that open and close a period last a minute or more.")
    flags = as_values(asleep) > 0
    edges = np.empty(len(flags) + 2, np.int32)
    found = edges[: _period_edges(flags, onset_minutes, waking_minutes, edges)].tolist()
    return [
        SleepPeriod(start, end, int(np.count_nonzero(flags[start:end])))
        for start, end in zip(found[::2], found[1::2], strict=True)
        if min_minutes <= end - start <= max_minutes
    ]
