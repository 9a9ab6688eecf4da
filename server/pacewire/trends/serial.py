"""The variance of Mann-Kendall's S when the days' normal scores follow an AR(1) process."""

from functools import lru_cache

import numpy as np

from pacewire.trends.series import Floats, Integers

# Tables have a row for each of these.
CORRELATIONS = np.round(np.arange(-0.3, 0.955, 0.01), 2)
_LONGEST_EXACT_DAYS = 42


def table_rows(correlations: Floats) -> Integers:
    rows = np.rint((correlations - CORRELATIONS[0]) * 100).astype(np.int64)
    return np.asarray(np.minimum(np.maximum(rows, 0), len(CORRELATIONS) - 1))


def exact_variance(days: int, correlation: float) -> float:
    """Var(S) with no day missing: the signs of two normal differences have covariance 2/pi asin(r)."""
    one, other, shift = np.ogrid[1:days, 1:days, -days:days]
    # The pairs (i, i + one) and (i + shift, i + shift + other) fit in the window this many times.
    places = np.minimum(days - one, days - other - shift) - np.maximum(0, -shift)
    at_lag = correlation ** np.abs(np.arange(-2 * days, 2 * days + 1))
    lag = shift + 2 * days
    covariance = at_lag[lag + other - one] - at_lag[lag - one] - at_lag[lag + other] + at_lag[lag]
    r = covariance / (2 * np.sqrt((1 - correlation**one) * (1 - correlation**other)))
    return float(2 / np.pi * np.sum(np.maximum(places, 0) * np.arcsin(np.clip(r, -1, 1))))


def _rank_correlations(days: int, correlations: Floats) -> Floats:
    return np.asarray(6 / np.pi * np.arcsin(correlations[:, None] ** np.arange(days) / 2))


@lru_cache(maxsize=64)
def lag_weights(days: int) -> Floats:
    """A table by correlation and lag, such that sum w_i w_j table[|t_i - t_j|] / sum w_i^2 is the factor on
    Var(S), where w is a day's centred place among the valid days.

    S is nearly a weighted sum of ranks, which gives that form for any pattern of missing days. Each row is
    then scaled to equal the exact variance when no day is missing.
    """
    n, knots = max(min(days, _LONGEST_EXACT_DAYS), 3), CORRELATIONS[::5]
    places = np.arange(n) - (n - 1) / 2
    products = np.correlate(places, places, "full")[n - 1 :] / (places @ places)
    approximate = 2 * _rank_correlations(n, knots) @ products - 1
    exact = np.array([exact_variance(n, knot) for knot in knots]) / (n * (n - 1) * (2 * n + 5) / 18)
    # The gap between the two closes in proportion to the window's length.
    scale = 1 + (np.interp(CORRELATIONS, knots, exact / approximate) - 1) * n / max(days, n)
    return np.asarray(_rank_correlations(days, CORRELATIONS) * scale[:, None])
