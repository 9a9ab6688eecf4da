"""Long-term rising, falling or none labels (Faust et al. 2019, doi:10.2196/11075).

The paper tests a smoothed trend, which finds one in most series of pure noise. Its label is given beside
that of a test on the months themselves.
"""

import datetime as dt
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends.mann_kendall import CONSTANT
from pacewire.trends.months import Months, compliant_values, least_term_days, monthly_series, seasons_of
from pacewire.trends.series import DailySeries, Floats, Integers, as_days, checked
from pacewire.trends.settings import PatxSettings, TrendSettings
from pacewire.trends.single import trend_test
from pacewire.trends.windows import p_values, series_trend

# A month of one or two days is too often a plain zero, which would turn fading wear into a fall.
FULL_MONTH_DAYS = 7
# With fewer months Mann-Kendall has little power, and the days are tested instead.
_FEWEST_MONTHS = 10
_FEWEST_DAYS = 28
_FEWEST_SEASONAL_PAIRS = 8
_DAYS_IN_MONTH = 365.25 / 12
_LOESS_SPAN = 2 / 3
_RESULT = ("z", "p", "slope", "direction", "reason")
_DEFAULTS = PatxSettings()


@dataclass(frozen=True, kw_only=True)
class Label:
    """`LABEL_COLUMNS` describes the fields."""

    compliant_days: int
    least_term_days: int
    months: int
    test: str | None = None
    z: float | None = None
    p: float | None = None
    slope: float | None = None
    direction: str = "untested"
    reason: str | None = None
    smoother: str | None = None
    paper_z: float | None = None
    paper_p: float | None = None
    paper_direction: str = "untested"


def label_person(first_date: dt.date, values: ArrayLike, settings: PatxSettings = _DEFAULTS) -> Label:
    """One person, with no cohort selection. `values` is NaN on every day that is not compliant."""
    return _label(DailySeries(first_date, as_days(values)), checked(settings), 0)


def label_cohort(people: Mapping[str, DailySeries], settings: PatxSettings = _DEFAULTS) -> dict[str, Label]:
    """Everybody's label. Those who are not selected for the cohort are untested, with that reason."""
    settings = checked(settings)
    needed = days_needed(people, settings)
    return {participant: _label(series, settings, needed) for participant, series in people.items()}


def days_needed(people: Mapping[str, DailySeries], settings: PatxSettings) -> int:
    """Compliant days needed in the least compliant term.

    The paper takes the cohort's median, leaving out those who dropped out and so have a term of none.
    """
    if settings.min_compliant_days is not None or not settings.terms:
        return settings.min_compliant_days or 0
    least = [
        least_term_days(each.dates, compliant_values(each, settings), settings) for each in people.values()
    ]
    return int(np.ceil(statistics.median([days for days in least if days] or [1])))


def steps_if_too_few(people: Mapping[str, DailySeries], settings: PatxSettings) -> PatxSettings | None:
    """Settings for steps on valid days, where the paper's measure and wear time would test under half.

    None if those will do, or if the study chose its own.
    """
    if (settings.measure, settings.compliant_minutes) != (_DEFAULTS.measure, _DEFAULTS.compliant_minutes):
        return None
    enough = [np.sum(~np.isnan(compliant_values(each, settings))) >= _FEWEST_DAYS for each in people.values()]
    if enough and 2 * sum(enough) >= len(enough):
        return None
    return msgspec.structs.replace(settings, measure="steps")


def _label(series: DailySeries, settings: PatxSettings, needed: int) -> Label:
    values = compliant_values(series, settings)
    months = monthly_series(series.dates, values, settings)
    least = least_term_days(series.dates, values, settings)
    fields: dict[str, Any] = {
        "compliant_days": int(months.compliant_days.sum()),
        "least_term_days": least,
        "months": int(np.count_nonzero(months.compliant_days)),
    }
    if least < needed:
        return Label(**fields, reason=f"not selected: under {needed} compliant days in a term")
    if fields["compliant_days"] < _FEWEST_DAYS:
        return Label(**fields, reason="too few compliant days")
    valid = _monthly_test(months, settings) or _daily_test(series.first_date, values, settings)
    return Label(**fields, **valid, **_paper_test(months, settings))


def _plain(values: Floats, alpha: float) -> dict[str, Any]:
    result = trend_test(values, alpha=alpha)
    return {name: getattr(result, name) for name in _RESULT}


def _monthly_test(months: Months, settings: PatxSettings) -> dict[str, Any] | None:
    values = np.where(months.compliant_days >= FULL_MONTH_DAYS, _rounded(months.values), np.nan)
    period, seasons = seasons_of(months, settings)
    if period and (seasonal := seasonal_mann_kendall(values, seasons, settings.alpha)):
        return {"test": "seasonal", **seasonal}
    if np.count_nonzero(~np.isnan(values)) >= _FEWEST_MONTHS:
        return {"test": "monthly", **_plain(values, settings.alpha)}
    return None


def _daily_test(first_date: dt.date, values: Floats, settings: PatxSettings) -> dict[str, Any]:
    first, last = np.flatnonzero(~np.isnan(values))[[0, -1]]
    test = TrendSettings(alpha=settings.alpha, min_valid_share=1e-9)
    start = first_date + dt.timedelta(int(first))
    row = series_trend(start, values[first : last + 1], test, settings.measure)
    result = {name: row[name] for name in _RESULT}
    return {**result, "test": "daily", "slope": result["slope"] and result["slope"] * _DAYS_IN_MONTH}


def seasonal_mann_kendall(values: Floats, seasons: Integers, alpha: float) -> dict[str, Any] | None:
    """Each month is compared only with the same season of other cycles. None with too few such pairs."""
    slopes: list[float] = []
    variance = 0.0
    for season in np.unique(seasons):
        places = np.flatnonzero((seasons == season) & ~np.isnan(values))
        slopes += [
            (values[later] - values[earlier]) / (later - earlier)
            for earlier, later in combinations(places, 2)
        ]
        n, ties = len(places), np.unique(values[places], return_counts=True)[1]
        variance += (n * (n - 1) * (2 * n + 5) - np.sum(ties * (ties - 1) * (2 * ties + 5))) / 18
    if len(slopes) < _FEWEST_SEASONAL_PAIRS:
        return None
    if variance <= 0:
        return {"reason": CONSTANT}
    s = np.sign(slopes).sum()
    z = float((s - np.sign(s)) / np.sqrt(variance))
    p = float(p_values(np.array(z), "both"))
    direction = "none" if p >= alpha else "rising" if z > 0 else "falling"
    return {"z": z, "p": p, "slope": float(np.median(slopes)), "direction": direction}


def smoothed_trend(months: Months, settings: PatxSettings) -> tuple[str, Floats] | None:
    """The smoother's name and the trend it leaves. A month with no value is first filled linearly."""
    from statsmodels.nonparametric.smoothers_lowess import lowess
    from statsmodels.tsa.seasonal import STL, seasonal_decompose

    present, places = ~np.isnan(months.values), np.arange(len(months.values))
    if present.sum() < 5:
        return None
    filled = np.interp(places, places[present], months.values[present])
    period = seasons_of(months, settings)[0]
    if not period:
        span = max(_LOESS_SPAN, 4 / len(places))
        return "loess", _rounded(lowess(filled, places, frac=span, it=0, return_sorted=False))
    if settings.decomposition == "stl":
        return "stl", _rounded(STL(filled, period=period).fit().trend)
    return "classical", _rounded(seasonal_decompose(filled, period=period).trend)


def _rounded(values: Floats) -> Floats:
    """Rounding error must not turn a constant series into a rising one."""
    size = np.nanmax(np.abs(values), initial=0)
    return np.round(values, 10 - int(np.ceil(np.log10(size)))) if size > 0 else values


def _paper_test(months: Months, settings: PatxSettings) -> dict[str, Any]:
    if (smoothed := smoothed_trend(months, settings)) is None:
        return {}
    result = _plain(smoothed[1], settings.alpha)
    return {"smoother": smoothed[0], **{f"paper_{name}": result[name] for name in ("z", "p", "direction")}}
