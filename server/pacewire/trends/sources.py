"""Keeping a series to one source. Minutes from a device's own levels and from METs can differ sixfold."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from pacewire.trends.series import Floats
from pacewire_agent.protocol.records import LevelSource

# A new source takes over once it has given most of this many latest days.
_LATEST_DAYS = 56


def usual_source(sources: Iterable[str | None], latest_days: int | None = _LATEST_DAYS) -> str | None:
    """The commonest on the latest days that name one. A day of mixed sources names none."""
    named = [source for source in sources if source and source != LevelSource.MIXED]
    counted = Counter(named[-latest_days:] if latest_days else named)
    return counted.most_common(1)[0][0] if counted else None


def of_one_source(
    values: Floats, sources: Iterable[Sequence[str | None]], latest_days: int | None = _LATEST_DAYS
) -> Floats:
    """`values` in order of date, with NaN for each day from another source than the usual one.

    `sources` has a column for each thing that the measure rests on. A day with no source, as from release
    0.1.0, is kept. With `latest_days` of None, the usual source is the commonest of all the days.
    """
    kept = np.array(values, np.float64)
    for column in sources:
        present = np.flatnonzero(~np.isnan(kept)).tolist()
        usual = usual_source((column[day] for day in present), latest_days)
        kept[[day for day in present if column[day] and column[day] != usual]] = np.nan
    return kept
