"""What Lingg et al. 2023 checked in each window: normality, serial correlation and outliers."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats.diagnostic import normal_ad

from pacewire.trends.columns import DIAGNOSTIC_COLUMNS
from pacewire.trends.models import best_models
from pacewire.trends.series import Floats, as_days
from pacewire.trends.settings import TrendSettings
from pacewire.trends.windows import window_trends

_DEFAULTS = TrendSettings()


def diagnose_windows(
    first_date: dt.date, values: ArrayLike, settings: TrendSettings = _DEFAULTS
) -> Iterator[dict[str, Any]]:
    """A row of `DIAGNOSTIC_COLUMNS` for each window that `window_trends` would test."""
    series = as_days(values, first_date)
    for window in window_trends(first_date, series, msgspec.structs.replace(settings, method="plain")).rows():
        row = dict.fromkeys(DIAGNOSTIC_COLUMNS) | {
            name: window[name] for name in ("start", "end", "days", "valid_days", "reason")
        }
        if window["reason"] is None:
            start = (window["start"] - first_date).days
            row |= _diagnose(series[start : start + window["days"]], window["slope"], settings.alpha)
        yield row


def _diagnose(window: Floats, slope: float, alpha: float) -> dict[str, Any]:
    kept = window[~np.isnan(window)]
    with np.errstate(divide="ignore"):  # a far outlier has a normal tail area of 0
        shapiro_p, anderson_p = float(stats.shapiro(kept).pvalue), float(normal_ad(kept)[1])
    (model,), (residuals,) = best_models(window[None], np.array([slope]))
    low, high = np.percentile(kept, [25, 75])
    r_squared = float(1 - np.nansum(residuals**2) / (kept.var() * len(kept)))
    return {
        "shapiro_p": shapiro_p,
        "anderson_p": anderson_p,
        "normal": min(shapiro_p, anderson_p) >= alpha,
        "model": model,
        "r_squared": r_squared,
        "significant_lags": significant_lags(residuals, alpha) if r_squared < 1 - 1e-12 else [],
        "outliers": int(np.sum((kept < low - 1.5 * (high - low)) | (kept > high + 1.5 * (high - low)))),
    }


def significant_lags(residuals: Floats, alpha: float) -> list[int]:
    """Lags whose autocorrelation lies outside z / sqrt(n)."""
    centred = np.nan_to_num(residuals - np.nanmean(residuals))
    sums = np.correlate(centred, centred, "full")[len(centred) - 1 :]
    bound = stats.norm.isf(alpha / 2) / np.sqrt(np.count_nonzero(~np.isnan(residuals)))
    return [int(lag) + 1 for lag in np.flatnonzero(np.abs(sums[1:]) > bound * sums[0])]


def diagnostic_counts(rows: Sequence[dict[str, Any]]) -> list[dict[str, int]]:
    """The paper's Table 1 and the counts in its section 3.3, by window length."""
    counts = []
    for days in sorted({row["days"] for row in rows}):
        tested = [row for row in rows if row["days"] == days and row["reason"] is None]
        counts.append(
            {
                "days": days,
                "windows": len(tested),
                "not_normal": sum(not row["normal"] for row in tested),
                "correlated": sum(bool(row["significant_lags"]) for row in tested),
                "correlated_beyond_lag_1": sum(max(row["significant_lags"], default=0) > 1 for row in tested),
                "with_outliers": sum(row["outliers"] > 0 for row in tested),
                "not_linear": sum(row["model"] != "line" for row in tested),
            }
        )
    return counts
