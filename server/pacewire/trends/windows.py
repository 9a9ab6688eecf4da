"""Trend tests in overlapping windows of one person's days (Lingg et al. 2023)."""

import datetime as dt
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from pacewire.trends import blocks, calibrated, habits, models
from pacewire.trends import mann_kendall as mk
from pacewire.trends.columns import WINDOW_COLUMNS
from pacewire.trends.series import Floats, Integers, as_days, checked
from pacewire.trends.settings import Sided, TrendSettings

Texts = NDArray[np.object_]

_DIRECTIONS, _REASONS = np.array(mk.DIRECTIONS, dtype=object), np.array(mk.REASONS, dtype=object)
_SIDES = {"both": 0, "rising": 1, "falling": -1}
_EPOCH, _DATES = dt.date(1970, 1, 1).toordinal(), np.dtype("datetime64[D]")
_NORMAL = NormalDist()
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
    series, settings = as_days(values, first_date), checked(settings)
    lengths = sorted(set(settings.windows))
    starts = [np.arange(0, len(series) - days + 1, settings.step_days) for days in lengths]
    return _test(first_date, series, dict(zip(lengths, starts, strict=True)), settings, measure, correlation)


def series_trend(
    first_date: dt.date, values: ArrayLike, settings: TrendSettings = _DEFAULTS, measure: str = "steps"
) -> dict[str, Any]:
    """Test the whole series as one window, and return its row."""
    series = as_days(values, first_date)
    return _test(
        first_date, series, {len(series): np.zeros(1, np.int64)}, checked(settings), measure, None
    ).rows()[0]


def _measure(
    series: Floats, starts: Integers, days: int, history: calibrated.History | None, settings: TrendSettings
) -> tuple[Floats, Texts]:
    """The rows of `mann_kendall.measure_windows`, and the model that was removed."""
    least = max(mk.FEWEST_DAYS, math.ceil(settings.min_valid_share * days - 1e-9))
    critical_z = -_NORMAL.inv_cdf(settings.alpha / 2)
    figures, model, s = np.full((mk.ROWS, len(starts)), np.nan), np.empty(len(starts), object), None
    if settings.method == "calibrated" and days >= blocks.LONG_WINDOW_DAYS:
        figures[mk.FACTOR] = 0
        for window, start in enumerate(starts):
            if found := blocks.long_window_trend(series, start + days, days):
                learnt = found.widened_factor(settings.alpha), found.correlation, found.z
                figures[[mk.FACTOR, mk.CORRELATION, mk.Z], window] = learnt
    elif history is not None:
        s, figures[mk.FACTOR], figures[mk.CORRELATION] = calibrated.calibrate(
            series, history, starts + days, days
        )
    elif settings.method == "plain":
        figures[mk.FACTOR] = 1
    mk.measure_windows(series, starts, days, least, critical_z, figures)
    if s is not None:
        figures[mk.S] = s
    elif settings.method == "yue-wang":
        model[:] = "line"
    elif settings.method == "lingg" and (enough := figures[mk.VALID_DAYS] >= least).any():
        windows = series[starts[enough, None] + np.arange(days)]
        model[enough], figures[mk.FACTOR, enough] = models.lingg_factors(windows, figures[mk.SLOPE, enough])
        figures[mk.SLOPE_LOW :] = np.nan
        mk.measure_windows(series, starts, days, least, critical_z, figures)
    return figures, model


def _test(
    first_date: dt.date,
    series: Floats,
    starts: dict[int, Integers],
    settings: TrendSettings,
    measure: str,
    known: float | None,
) -> WindowTrends:
    days = np.array(list(starts)).repeat([len(each) for each in starts.values()])
    first = np.concatenate(list(starts.values()))
    history = None
    if settings.method == "calibrated" and (short := [n for n in starts if n < blocks.LONG_WINDOW_DAYS]):
        ends = np.bincount((first + days)[days <= max(short)]).nonzero()[0]
        cautious = habits.cautious_correlation(measure)
        history = calibrated.learn_history(series, first_date.weekday(), ends, max(short), cautious)
        if known is not None:
            history.correlation[:] = known
    parts, names = zip(
        *(_measure(series, each, n, history, settings) for n, each in starts.items()), strict=True
    )
    figures, model, codes = (
        np.concatenate(parts, axis=1),
        np.concatenate(names),
        np.empty((2, len(days)), np.int64),
    )
    # The papers' tests step S toward zero. That makes short windows too timid.
    mk.conclude(figures, settings.method != "calibrated", _SIDES[settings.sided], settings.alpha, codes)
    model[codes[0] > 0] = None
    start = first + (first_date.toordinal() - _EPOCH)
    return WindowTrends(
        method=settings.method,
        start=start.view(_DATES),
        end=(start + days - 1).view(_DATES),
        days=days,
        valid_days=figures[mk.VALID_DAYS].astype(np.int64),
        s=figures[mk.S],
        variance=figures[mk.VARIANCE],
        factor=figures[mk.FACTOR],
        correlation=figures[mk.CORRELATION],
        model=model,
        tau=figures[mk.TAU],
        z=figures[mk.Z],
        p=figures[mk.P],
        slope=figures[mk.SLOPE],
        slope_low=figures[mk.SLOPE_LOW],
        slope_high=figures[mk.SLOPE_HIGH],
        direction=_DIRECTIONS[codes[1]],
        reason=_REASONS[codes[0]],
    )
