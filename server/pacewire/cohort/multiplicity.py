"""P-values that allow for the number of tests in a table."""

import math
from collections.abc import Sequence

from pacewire.cohort.settings import Adjustment
from pacewire.trends.adjust import adjust_p

ADJUSTMENT_NAMES = {"holm": "Holm", "fdr": "Benjamini-Hochberg"}


def adjusted(p_values: Sequence[float | None], method: Adjustment) -> list[float | None]:
    """A test that was not made stays None and does not count."""
    results = adjust_p([math.nan if p is None else p for p in p_values], method)
    return [None if math.isnan(p) else p for p in results.tolist()]
