"""Bouts (Faust et al. 2019): long enough runs of qualifying minutes, joined across short gaps."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from pacewire_agent.measures.arrays import as_values
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import Values

# The first minute, and the one after the last.
Span = tuple[int, int]

_LONG_AGO = -(2**40)


class BoutRule(NamedTuple):
    threshold: int  # a minute qualifies at this value or above
    min_minutes: int
    gap_minutes: int = 0
    join_first: bool = False

    @property
    def reach_minutes(self) -> int:
        """How far back a changed minute can change the bouts."""
        return self.min_minutes + 2 * self.gap_minutes + 2


class BoutFinder(Struct, array_like=True):
    """The bouts of one row of minutes, kept current as the row grows or its recent minutes change."""

    spans: list[Span] = []
    run: Span = (_LONG_AGO, _LONG_AGO)  # the latest run, which may be too short yet
    taken: int = 0

    def add(self, rule: BoutRule, values: Values, first: int, end: int) -> int:
        """Take `values[first:end]`, new or revised, and return the first minute that may have changed."""
        changed = end
        if first < self.taken:
            first = changed = _last_break(values, rule.threshold, rule.gap_minutes, first)
            self.spans = [span for span in self.spans if span[1] <= first]
            self.run = (_LONG_AGO, _LONG_AGO)
        found = np.empty((end - first + 1) // 2 * 2, np.int64)
        limits = (rule.threshold, rule.min_minutes, rule.gap_minutes if rule.join_first else 0)
        self.run, count = _long_runs(values, first, end, limits, self.run, found)
        self.taken = end
        if count:
            edges = found[:count].tolist()
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                changed = min(changed, self._join(start, stop, rule.gap_minutes))
        return changed

    def _join(self, start: int, stop: int, gap_minutes: int) -> int:
        if self.spans and start - self.spans[-1][1] <= gap_minutes:
            joined_start, grown_from = self.spans[-1]
            self.spans[-1] = (joined_start, stop)
            return grown_from
        self.spans.append((start, stop))
        return start

    def forget(self, minutes: int) -> None:
        """The row has lost its first minutes."""
        self.spans = [(start - minutes, stop - minutes) for start, stop in self.spans if stop > minutes]
        self.run = (self.run[0] - minutes, self.run[1] - minutes)
        self.taken -= minutes


@kernel
def _long_runs(
    values: Values, first: int, end: int, limits: tuple[int, int, int], run: Span, found: NDArray[np.int64]
) -> tuple[Span, int]:
    """Write the edges of each long enough run that grew. Returns the latest run and the number of edges."""
    threshold, min_minutes, bridged_minutes = limits
    start, stop = run
    count = 0
    for t in range(first, end):
        if values[t] >= threshold:
            if t - stop > bridged_minutes:
                start = t
            stop = t + 1
            if stop - start >= min_minutes:
                if count == 0 or found[count - 2] != start:
                    count += 2
                found[count - 2], found[count - 1] = start, stop
    return (start, stop), count


@kernel
def _last_break(values: Values, threshold: int, gap_minutes: int, minute: int) -> int:
    """The latest minute up to this one that follows a gap which no bout can cross."""
    idle = 0
    for t in range(minute - 1, -1, -1):
        idle = 0 if values[t] >= threshold else idle + 1
        if idle > gap_minutes:
            return t + idle
    return 0


def find_bouts(
    flags: ArrayLike, min_minutes: int = 10, gap_minutes: int = 1, *, join_first: bool = False
) -> list[Span]:
    """The (start, end) of each bout of true minutes. A gap between joined runs is part of the bout.

    Runs must each last `min_minutes` to be joined; with `join_first`, only the joined run must.
    """
    if min_minutes < 1 or gap_minutes < 0:
        raise ValueError("A bout lasts a minute or more, and a gap cannot be negative.")
    values, finder = as_values(flags), BoutFinder()
    finder.add(BoutRule(1, min_minutes, gap_minutes, join_first), values, 0, len(values))
    return finder.spans
