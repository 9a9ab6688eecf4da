"""The Shewhart control chart of Lingg et al. 2023, section 3.1."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends.series import Floats, Integers, as_days
from pacewire_agent.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Chart:
    """`CHART_LIMIT_COLUMNS` describes the fields. With a `reason`, the others are None."""

    baseline_start: dt.date | None = None
    baseline_end: dt.date | None = None
    baseline_days: int | None = None
    centre: float | None = None
    sd: float | None = None
    lower_action: float | None = None
    lower_warning: float | None = None
    upper_warning: float | None = None
    upper_action: float | None = None
    reason: str | None = None

    def status(self, date: dt.date, value: float) -> str:
        if np.isnan(value):
            return "missing"
        if self.baseline_end is None or self.centre is None or self.sd is None:
            return "untested"
        if date <= self.baseline_end:
            return "baseline"
        distance = (value - self.centre) / self.sd
        if abs(distance) <= 2:
            return "within"
        return f"{'low' if distance < 0 else 'high'} {'action' if abs(distance) > 3 else 'warning'}"


def control_chart(
    first_date: dt.date,
    values: ArrayLike,
    baseline_days: int = 21,
    *,
    least_normal_days: int | None = None,
    target: float | None = None,
) -> Chart:
    """Limits from the first `baseline_days` normal days; `values` is NaN on any other day.

    With `least_normal_days`, the baseline is instead the first span of `baseline_days` calendar days that
    holds that many normal ones (16 of 21 in the paper). A `target` takes the place of the baseline's mean.
    """
    if baseline_days < 2 or not 2 <= (least_normal_days or 2) <= baseline_days:
        raise InputError("A baseline needs two or more normal days.", "It cannot hold more than its length.")
    if target is not None and not np.isfinite(target):
        raise InputError(f"The target {target} is not a number.", "Give it in the measure's units.")
    series = as_days(values, first_date)
    days = _baseline(series, baseline_days, least_normal_days)
    if days is None:
        return Chart(reason="too few normal days")
    if np.ptp(series[days]) == 0:
        return Chart(reason="constant baseline")
    centre, sd = float(series[days].mean() if target is None else target), float(series[days].std(ddof=1))
    return Chart(
        baseline_start=first_date + dt.timedelta(int(days[0])),
        baseline_end=first_date + dt.timedelta(int(days[-1])),
        baseline_days=len(days),
        centre=centre,
        sd=sd,
        lower_action=centre - 3 * sd,
        lower_warning=centre - 2 * sd,
        upper_warning=centre + 2 * sd,
        upper_action=centre + 3 * sd,
    )


def _baseline(series: Floats, length: int, least: int | None) -> Integers | None:
    normal = np.flatnonzero(~np.isnan(series))
    if least is None:
        return normal[:length] if len(normal) >= length else None
    for start in range(len(series) - length + 1):
        inside = normal[np.searchsorted(normal, start) : np.searchsorted(normal, start + length)]
        if len(inside) >= least:
            return inside
    return None
