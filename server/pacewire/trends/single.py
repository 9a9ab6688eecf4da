"""Mann-Kendall on one series with no dates, for a caller that has cut its own windows."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends.mann_kendall import (
    CONSTANT,
    FACTOR,
    FEWEST_DAYS,
    NO_VARIANCE,
    ROWS,
    TOO_FEW_DAYS,
    VARIANCE,
    measure_windows,
)
from pacewire.trends.series import as_days
from pacewire_agent.errors import InputError

_START = np.zeros(1, np.int64)
_BLANK = np.full((ROWS, 1), np.nan)
_NORMAL = NormalDist()


class TrendTest(NamedTuple):
    """`WINDOW_COLUMNS` describes the fields. With a `reason`, the numbers are None."""

    direction: str
    z: float | None = None
    p: float | None = None
    slope: float | None = None
    slope_low: float | None = None
    slope_high: float | None = None
    reason: str | None = None


def trend_test(values: ArrayLike, *, yue_wang: bool = False, alpha: float = 0.05) -> TrendTest:
    """The two-sided `plain` or `yue-wang` test of evenly spaced values, NaN where one is missing."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha}.", "Choose a value between 0 and 1.")
    series, figures = as_days(values), _BLANK.copy()
    if not yue_wang:
        figures[FACTOR, 0] = 1
    measure_windows(series, _START, len(series), FEWEST_DAYS, -_NORMAL.inv_cdf(alpha / 2), figures)
    days, s, tie_variance, factor, slope, low, high = figures[:VARIANCE, 0].tolist()
    if days < FEWEST_DAYS:
        return TrendTest("untested", reason=TOO_FEW_DAYS)
    if not tie_variance * factor > 0:
        return TrendTest("untested", reason=NO_VARIANCE if tie_variance else CONSTANT)
    z = (s - (s > 0) + (s < 0)) / math.sqrt(tie_variance * factor)
    p = math.erfc(abs(z) / math.sqrt(2))
    direction = "none" if p >= alpha else "rising" if z > 0 else "falling"
    return TrendTest(direction, z, p, slope, *((None, None) if math.isnan(low) else (low, high)))
