"""Lingg et al.'s four trend models. The best is removed before the autocorrelation is taken."""

import numpy as np

from pacewire.trends.series import Floats

MODELS = ("line", "sqrt", "log", "power")


def _least_squares(x: Floats, y: Floats) -> Floats:
    """The fitted line of each row of `y`, through the days that have a value."""
    x = np.where(np.isnan(y), np.nan, x)
    x -= np.nanmean(x, axis=1, keepdims=True)
    slope = np.nansum(x * y, axis=1, keepdims=True) / np.nansum(x * x, axis=1, keepdims=True)
    return np.asarray(np.nanmean(y, axis=1, keepdims=True) + slope * x)


def _medians(rows: Floats) -> Floats:
    """Many times faster than `numpy.nanmedian` on short rows."""
    ordered, n, each = np.sort(rows, axis=1), np.sum(~np.isnan(rows), axis=1), np.arange(len(rows))
    return np.asarray(ordered[each, (n - 1) // 2] + ordered[each, n // 2], np.float64) / 2


def best_models(windows: Floats, slopes: Floats) -> tuple[list[str], Floats]:
    """For each row, the model with the highest R^2 on the original scale, and its residuals.

    With t from 1, they are the Theil-Sen line, a + b sqrt(t), a + b ln(t) and, if every value is
    positive, a t^b. The line's intercept is the median of what its slope leaves.
    """
    t = np.arange(1.0, windows.shape[1] + 1)
    line = slopes[:, None] * t
    positive = ~(windows <= 0).any(axis=1)
    logs = np.log(np.where(windows <= 0, 1, windows))
    residuals = windows - np.stack(
        [
            line + _medians(windows - line)[:, None],
            _least_squares(np.sqrt(t), windows),
            _least_squares(np.log(t), windows),
            np.exp(_least_squares(np.log(t), logs)),
        ]
    )
    unexplained = np.nansum(residuals**2, axis=2)
    unexplained[MODELS.index("power"), ~positive] = np.inf
    best = unexplained.argmin(axis=0)
    return [MODELS[index] for index in best], residuals[best, np.arange(len(windows))]


def lingg_factors(windows: Floats, slopes: Floats) -> tuple[list[str], Floats]:
    """Each row's best model, and the Yue-Wang factor of its residuals."""
    names, residuals = best_models(windows, slopes)
    # The same sum by parts as in `mann_kendall.yue_wang_factor`, for all rows at once.
    centred = np.nan_to_num(residuals - np.nanmean(residuals, axis=1, keepdims=True))
    squares = np.sum(centred**2, axis=1)
    squares[squares <= 1e-24 * np.nansum(windows**2, axis=1)] = np.inf
    return names, 2 * np.sum(np.cumsum(centred, axis=1) ** 2, axis=1) / (windows.shape[1] * squares)
