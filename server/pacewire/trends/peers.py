"""Simple alarms to hold the real one against. Each gives the days on which it rings."""

import numpy as np

from pacewire.trends.series import Floats, Integers
from pacewire.trends.settings import TrendSettings
from pacewire.trends.shewhart import control_chart
from pacewire.trends.simulation import MONDAY
from pacewire.trends.windows import window_trends

_BASELINE_DAYS, _QUIET_DAYS = 84, 14


def mean_rule(values: Floats) -> Integers:
    """The 28-day mean is 27% under that of the 84 days before."""
    (recent, _, _), (usual, _, _) = _spans(values, 28)
    with np.errstate(divide="ignore", invalid="ignore"):
        return _rings(1 - recent / usual, 0.27)


def drift_rule(values: Floats) -> Integers:
    """The 21-day mean is 2.84 standard errors under that of the 84 days before, allowing a drift of 10%."""
    (recent, _, recent_days), (usual, square, usual_days) = _spans(values, 21)
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = (square / usual**2 - 1) * (1 / recent_days + 1 / usual_days)
        return _rings(-np.log(recent / usual) / np.sqrt(0.1**2 + noise), 2.84)


def falling_windows(values: Floats) -> Integers:
    """A 28-day window is falling, and the one of the week before was not."""
    windows = window_trends(MONDAY, values, TrendSettings(windows=(28,)))
    ends = (windows.end[windows.direction == "falling"] - np.datetime64(MONDAY)).astype(np.int64)
    return np.asarray(ends[np.diff(ends, prepend=-99) > 7])


def chart_rule(values: Floats) -> Integers:
    """A day is under the control chart's lower action limit."""
    chart = control_chart(MONDAY, values)
    return np.flatnonzero(values < (-np.inf if chart.lower_action is None else chart.lower_action))


def _spans(values: Floats, recent: int) -> list[tuple[Floats, Floats, Floats]]:
    """For each day, the mean, mean square and valid days of the latest span and of the baseline before it."""
    present, filled = ~np.isnan(values), np.nan_to_num(values)
    totals = np.pad(np.cumsum([filled, filled**2, present], axis=1), ((0, 0), (1, 0)))
    ends, spans = np.arange(1, len(values) + 1), []
    for back, length, least in ((0, recent, 2 * recent / 3), (recent, _BASELINE_DAYS, 28)):
        first, end = np.maximum(ends - back - length, 0), np.maximum(ends - back, 0)
        total, squares, days = totals[:, end] - totals[:, first]
        days = np.where(days >= least, days, np.nan)
        spans.append((total / days, squares / days, days))
    return spans


def _rings(score: Floats, limit: float) -> Integers:
    """Above the limit, and again only after a fortnight and a day under half of it."""
    above, calm = np.flatnonzero(score > limit), np.flatnonzero(score < limit / 2)
    days: list[int] = []
    while len(above):
        days.append(int(above[0]))
        calm = calm[calm >= days[-1] + _QUIET_DAYS]
        above = above[above > calm[0]] if len(calm) else above[:0]
    return np.array(days, np.int64)
