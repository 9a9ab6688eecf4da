"""Trend tests in overlapping windows of one person's days (Lingg et al. 2023)."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from pacewire.trends import calibrated, habits, models
from pacewire.trends import mann_kendall as mk
from pacewire.trends.columns import WINDOW_COLUMNS
from pacewire.trends.series import Floats, Integers, as_days, checked
from pacewire.trends.settings import Sided, TrendSettings

Texts = NDArray[np.object_]

_DIRECTIONS = np.array(["none", "rising", "falling", "untested"], dtype=object)
_REASONS = np.array([None, mk.TOO_FEW_DAYS, mk.CONSTANT, mk.NO_VARIANCE], dtype=object)
_DEFAULTS = TrendSettings()


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowTrends:
    """One array for each of `WINDOW_COLUMNS`, by length and then by start. NaN stands for no value."""

    method: str
    start: NDArray[np.datetime64]
    end: NDArray[np.datetime64]
    days: Integers
    valid_days: Integers
    s: Floats
    variance: Floats
    factor: Floats
    correlation: Floats
    model: Texts
    tau: Floats
    z: Floats
    p: Floats
    slope: Floats
    slope_low: Floats
    slope_high: Floats
    direction: Texts
    reason: Texts

    def __len__(self) -> int:
        return len(self.start)

    def rows(self) -> list[dict[str, Any]]:
        """Plain Python values, with None for no value."""
        columns = [
            [self.method] * len(self) if name == "method" else _listed(getattr(self, name))
            for name in WINDOW_COLUMNS
        ]
        return [dict(zip(WINDOW_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]


def _listed(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f":
        column = np.where(np.isnan(column), None, column)  # type: ignore[call-overload]
    return list(column.tolist())


def p_values(z: Floats, sided: Sided) -> Floats:
    return np.asarray(2 * ndtr(-np.abs(z)) if sided == "both" else ndtr(z if sided == "falling" else -z))


def window_trends(
    first_date: dt.date,
    values: ArrayLike,
    settings: TrendSettings = _DEFAULTS,
    measure: str = "steps",
    *,
    correlation: float | None = None,
) -> WindowTrends:
    """Test every whole window. `values` has a cell for each calendar day, NaN where it is missing.

    A window's result depends on no day after its end. `measure` matters only if it is `resting_hr`.
    A lag-1 `correlation` that is known takes the place of the one that `calibrated` would estimate.
    """
    series, settings = as_days(values), checked(settings)
    lengths = sorted(set(settings.windows))
    starts = [np.arange(0, len(series) - days + 1, settings.step_days) for days in lengths]
    return _test(first_date, series, dict(zip(lengths, starts, strict=True)), settings, measure, correlation)


def series_trend(
    first_date: dt.date, values: ArrayLike, settings: TrendSettings = _DEFAULTS, measure: str = "steps"
) -> dict[str, Any]:
    """Test the whole series as one window, and return its row."""
    series = as_days(values)
    return _test(
        first_date, series, {len(series): np.zeros(1, np.int64)}, checked(settings), measure, None
    ).rows()[0]


@dataclass(frozen=True, eq=False)
class _Measured:
    figures: Floats  # the rows of `mann_kendall.measure_windows`
    correlation: Floats
    model: Texts


def _measure(
    series: Floats, starts: Integers, days: int, history: calibrated.History | None, settings: TrendSettings
) -> _Measured:
    least = max(mk.FEWEST_DAYS, math.ceil(settings.min_valid_share * days - 1e-9))
    critical_z = float(-ndtri(settings.alpha / 2))
    figures = np.full((mk.ROWS, len(starts)), np.nan)
    correlation, model = np.full(len(starts), np.nan), np.full(len(starts), None)
    if history is not None:
        s, figures[mk.FACTOR], correlation = calibrated.calibrate(series, history, starts + days, days)
    elif settings.method == "plain":
        figures[mk.FACTOR] = 1
    mk.measure_windows(series, starts, days, least, critical_z, figures)
    enough = figures[mk.VALID_DAYS] >= least
    if history is not None:
        figures[mk.S] = s
    elif settings.method == "yue-wang":
        model[:] = "line"
    elif settings.method == "lingg" and enough.any():
        windows = series[starts[enough, None] + np.arange(days)]
        model[enough], figures[mk.FACTOR, enough] = models.lingg_factors(windows, figures[mk.SLOPE, enough])
        figures[mk.SLOPE_LOW :] = np.nan
        mk.measure_windows(series, starts, days, least, critical_z, figures)
    return _Measured(figures, correlation, model)


def _test(
    first_date: dt.date,
    series: Floats,
    starts: dict[int, Integers],
    settings: TrendSettings,
    measure: str,
    known: float | None,
) -> WindowTrends:
    days = np.repeat(list(starts), [len(each) for each in starts.values()])
    first = np.concatenate(list(starts.values()))
    history = None
    if settings.method == "calibrated":
        ends, cautious = np.unique(first + days), habits.cautious_correlation(measure)
        history = calibrated.learn_history(series, first_date.weekday(), ends, max(starts), cautious)
        if known is not None:
            history.correlation[:] = known
    parts = [_measure(series, each, length, history, settings) for length, each in starts.items()]
    figures = np.concatenate([part.figures for part in parts], axis=1)
    variance = figures[mk.TIE_VARIANCE] * figures[mk.FACTOR]
    reason = np.where(variance > 0, 0, np.where(np.isnan(variance), 1, 2 + (figures[mk.TIE_VARIANCE] > 0)))
    tested = np.where(reason == 0, 1.0, np.nan)
    valid_days = figures[mk.VALID_DAYS].astype(np.int64)
    figures *= tested
    s = figures[mk.S]
    # The papers' tests step S toward zero (equation 7). That makes short windows too timid.
    z = (s if history is not None else s - np.sign(s)) / np.sqrt(variance * tested)
    p = p_values(z, settings.sided)
    falling = z < 0 if settings.sided == "both" else settings.sided == "falling"
    start = np.datetime64(first_date, "D") + first
    return WindowTrends(
        method=settings.method,
        start=start,
        end=start + (days - 1),
        days=days,
        valid_days=valid_days,
        s=s,
        variance=variance * tested,
        factor=figures[mk.FACTOR],
        correlation=np.concatenate([part.correlation for part in parts]) * tested,
        model=np.where(reason == 0, np.concatenate([part.model for part in parts]), _REASONS[:1]),
        tau=s / (valid_days * (valid_days - 1) / 2 * tested),
        z=z,
        p=p,
        slope=figures[mk.SLOPE],
        slope_low=figures[mk.SLOPE_LOW],
        slope_high=figures[mk.SLOPE_HIGH],
        direction=_DIRECTIONS[np.where(reason > 0, 3, (p < settings.alpha) * (1 + falling))],
        reason=_REASONS[reason],
    )
