"""A day's activity drawn back from its quantiles (Cheung et al. 2018, equation 2)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES


def coarse_curve(
    total: float, quantile_minutes: Sequence[int], day_minutes: int = ORDINARY_DAY_MINUTES
) -> NDArray[np.float64]:
    """The amount in each minute, with an equal share spread evenly between neighbouring quantiles.

    Where two quantiles coincide, their share goes to the minute that ends there, so the total is kept.
    """
    edges = np.array([0, *quantile_minutes, day_minutes], np.int64)
    widths = np.diff(edges)
    if widths[0] < 1 or (widths < 0).any():
        raise ValueError(f"Quantiles must be in order, from 1 to {day_minutes}.")
    share = total / len(widths)
    curve = np.repeat(share / np.maximum(widths, 1), widths)
    np.add.at(curve, edges[1:][widths == 0] - 1, share)
    return curve
