"""A day's worn minutes cut into stretches of like activity, by E-divisive (Agarwal et al. 2018)."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from pacewire_agent.errors import InputError
from pacewire_agent.measures import segments_kernels as kernels
from pacewire_agent.measures.segments_kernels import MIN_SEGMENT_MINUTES, PERMUTATIONS, Floats
from pacewire_agent.protocol.records import Segment

# Squares of sums of distances must stay finite.
_LARGEST_VALUE = 1e100


class _Stretch:
    """A segment long enough to split, with what is known about its permutations."""

    def __init__(self, values: Floats, start: int, end: int, seed: int) -> None:
        self.start, self.end = start, end
        levels, ranks, counts = np.unique(values[start:end], return_inverse=True, return_counts=True)
        self.levels, self.ranks = levels - levels[0], ranks.astype(np.int64, copy=False)
        self.score, split = kernels.best_split(self.ranks, self.levels)
        self.split = start + split

        minutes, sums = end - start, np.cumsum(self.levels * counts)
        self.remoteness = (self.levels * (2 * np.cumsum(counts) - minutes) + sums[-1] - 2 * sums) / minutes
        self.stream = np.uint64((seed * 0x9E3779B97F4A7C15 + (start << 36) + (end << 8)) % 2**64)
        # No order scores more than the summed mean distances, so a quiet segment need not be shuffled.
        ceiling = 1.001 * (self.remoteness * counts).sum() + 1e-300
        self.known = np.repeat([[-np.inf], [ceiling]], PERMUTATIONS, axis=1)


def change_points(values: ArrayLike, *, count: int | None = None, seed: int = 0) -> list[int]:
    """The 0-based first index of each new segment, in the order found.

    Segments are 30 values or longer. Splitting stops at the first split with p > 0.05 in 199 permutations
    within the current segments. `count` asks for that many with no test; fewer come back if no segment is
    long enough to split. The same values and seed give the same result on any machine.
    """
    series = _checked(values)
    if count is not None and count < 0:
        raise InputError(f"{count} change points were asked for.", "Give a count of 0 or more.")
    found: list[int] = []
    stretches = _stretches(series, [0, len(series)], int(seed))
    while stretches and (count is None or len(found) < count):
        best = max(stretches, key=lambda stretch: stretch.score)
        if count is None and not _is_significant(best.score, stretches):
            break
        found.append(best.split)
        place = stretches.index(best)
        stretches[place : place + 1] = _stretches(series, [best.start, best.split, best.end], int(seed))
    return found


def day_segments(worn_values: ArrayLike, *, of_counts: bool) -> tuple[Segment, ...]:
    """The segments of a day's worn minutes, joined end to end, rounded as the day record carries them."""
    series = _checked(worn_values)
    if not len(series):
        return ()
    edges = [0, *sorted(change_points(series)), len(series)]
    return tuple(_describe(series[start:end], 1 if of_counts else 10) for start, end in pairwise(edges))


def _checked(values: ArrayLike) -> Floats:
    try:
        series = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("Only numbers can be segmented.", "Give one number a minute.") from None
    if series.ndim != 1:
        raise InputError(f"The values to segment have shape {series.shape}.", "Give one number a minute.")
    if not (np.abs(series) < _LARGEST_VALUE).all():
        raise InputError("The values to segment are not all finite.", "Leave out the minutes with no value.")
    return series


def _stretches(series: Floats, edges: list[int], seed: int) -> list[_Stretch]:
    return [_Stretch(series, a, b, seed) for a, b in pairwise(edges) if b - a >= 2 * MIN_SEGMENT_MINUTES]


@np.errstate(over="ignore")  # the shuffle's hash wraps on purpose, and uncompiled numpy would warn
def _is_significant(score: float, stretches: list[_Stretch]) -> bool:
    exceeded = np.zeros(PERMUTATIONS, np.bool_)
    # The most variable segment first: it is the likeliest to end the test early.
    return all(
        kernels.mark_exceedances(s.ranks, s.levels, s.remoteness, s.stream, s.score, score, s.known, exceeded)
        for s in sorted(stretches, key=lambda stretch: -stretch.remoteness[0])
    )


def _describe(values: Floats, scale: int) -> Segment:
    # `fsum` rounds once, whereas NumPy's order of summing depends on its build.
    minutes = len(values)
    mean = math.fsum(values.tolist()) / minutes
    sd = math.sqrt(math.fsum(np.square(values - mean).tolist()) / max(minutes - 1, 1))
    return Segment(minutes, round(mean * scale) / scale, round(sd * scale) / scale)
