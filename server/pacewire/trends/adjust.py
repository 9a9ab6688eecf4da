"""P-values adjusted for testing many overlapping windows and many people."""

import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends.series import Floats
from pacewire.trends.settings import Adjustment
from pacewire_agent.errors import InputError


def adjust_p(p: ArrayLike, method: Adjustment = "fdr") -> Floats:
    """Adjust one family of p-values. NaN marks an untested window, which stays NaN and is not counted.

    `fdr` is Benjamini-Hochberg, which suits the positive dependence of overlapping windows. `fdr-any`
    (Benjamini-Yekutieli) and `holm` hold under any dependence.
    """
    raw = np.asarray(p, dtype=np.float64)
    order = np.argsort(raw)[: np.count_nonzero(~np.isnan(raw))]
    ranks = np.arange(1, len(order) + 1)
    if method == "holm":
        stepped = np.maximum.accumulate(raw[order] * ranks[::-1])
    elif method in ("fdr", "fdr-any"):
        tests = len(order) * (np.sum(1 / ranks) if method == "fdr-any" else 1)
        stepped = np.minimum.accumulate((raw[order] * tests / ranks)[::-1])[::-1]
    else:
        raise InputError(f"{method!r} is not a way to adjust p-values.", "Use fdr, fdr-any or holm.")
    adjusted = np.full(len(raw), np.nan)
    adjusted[order] = np.minimum(stepped, 1)
    return adjusted
