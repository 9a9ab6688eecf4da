"""Several sources as one, so that nothing is counted twice."""

from collections.abc import Sequence

import numpy as np

from pacewire_agent.minutes import MISSING, Values


def merge(by_precedence: Sequence[Values]) -> Values:
    """For each minute, the value of the first source that has one."""
    merged = by_precedence[0]
    for values in by_precedence[1:]:
        merged = np.where(merged == MISSING, values, merged)
    return merged


def still_unplaced(steps: int, own_before: Values, merged_before: Values) -> int:
    """What is left of a counter's gain once other sources have filled the gap in which it was made.

    The arrays hold steps up to the minute in which the gain was found: the counter's own, and everyone's.
    """
    seen = np.flatnonzero(own_before != MISSING)
    gap = merged_before[seen[-1] + 1 if len(seen) else 0 :]
    placed = gap[gap != MISSING]
    if len(gap) and len(placed) == len(gap):
        return 0
    return max(steps - int(placed.sum()), 0)
