"""P-values that allow for the number of tests in a table."""

from collections.abc import Sequence

from statsmodels.stats.multitest import multipletests

from pacewire.cohort.settings import Adjustment

ADJUSTMENT_NAMES = {"holm": "Holm", "fdr": "Benjamini-Hochberg"}


def adjusted(p_values: Sequence[float | None], method: Adjustment) -> list[float | None]:
    """A test that was not made stays None and does not count."""
    tested = [p for p in p_values if p is not None]
    results = iter(
        multipletests(tested, method="holm" if method == "holm" else "fdr_bh")[1] if tested else ()
    )
    return [None if p is None else float(next(results)) for p in p_values]
