"""Wilcoxon's signed-rank test, exact also where changes are tied, as on a rating scale they mostly are.

With ties scipy turns to the normal distribution from 14 people on, however few of them changed. Four rises
among 30 people then get p = 0.046, where the exact figure is 0.125.
"""

import numpy as np
from scipy import stats

from pacewire.cohort.days import Floats

MOST_EXACT_CHANGES = 50


def signed_rank_test(changes: Floats) -> tuple[float, float]:
    """The smaller rank sum and its two-sided p. No change may be zero."""
    if len(changes) > MOST_EXACT_CHANGES:
        result = stats.wilcoxon(changes)
        return float(result.statistic), float(result.pvalue)
    # Tied changes share their mean rank, which is a whole number once doubled.
    ranks = np.rint(2 * stats.rankdata(np.abs(changes))).astype(np.int64)
    smaller = min(ranks[changes > 0].sum(), ranks[changes < 0].sum())
    chances = np.ones(1)  # of each sum, when every sign is a toss of a coin
    for rank in ranks:
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return float(smaller / 2), min(float(2 * chances[: smaller + 1].sum()), 1.0)
