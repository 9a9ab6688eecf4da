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

from pacewire.trends.blocks import LEAST_BLOCK_DAYS, block_trend
from pacewire.trends.mann_kendall import CONSTANT
from pacewire.trends.months import (
    Months,
    compliant_values,
    least_term_days,
    monthly_series,
    seasons_of,
    with_terms_under_way,
)
from pacewire.trends.series import DailySeries, Floats, Integers, as_days, checked
from pacewire.trends.settings import PatxSettings
from pacewire.trends.single import trend_test
from pacewire.trends.windows import p_values

# With fewer months, nothing shows how far this person's level wanders with no trend.
FEWEST_MONTHS = 4
TOO_SHORT = f"too short to tell a trend from a spell: under {FEWEST_MONTHS} months with a compliant week"
FULL_MONTH_DAYS = LEAST_BLOCK_DAYS
_FEWEST_DAYS = 28
_FEWEST_SEASONAL_PAIRS = 8
_LOESS_SPAN = 2 / 3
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
    series, settings = DailySeries(first_date, as_days(values, first_date)), checked(settings)
    return _label(series, settings, with_terms_under_way([series], settings), 0)


def label_cohort(people: Mapping[str, DailySeries], settings: PatxSettings = _DEFAULTS) -> dict[str, Label]:
    """Everybody's label. Those who are not selected for the cohort are untested, with that reason."""
    settings = checked(settings)
    so_far, needed = with_terms_under_way(people.values(), settings), days_needed(people, settings)
    return {participant: _label(series, settings, so_far, needed) for participant, series in people.items()}


def days_needed(people: Mapping[str, DailySeries], settings: PatxSettings) -> int:
    """Compliant days needed in the least compliant term.

    The paper takes the cohort's median, leaving out those who dropped out and so have a term of none.
    """
    so_far = with_terms_under_way(people.values(), settings)
    if settings.min_compliant_days is not None or not so_far.terms:
        return settings.min_compliant_days or 0
    least = [
        least_term_days(each.dates, compliant_values(each, settings), so_far) for each in people.values()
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


def _label(series: DailySeries, settings: PatxSettings, so_far: PatxSettings, needed: int) -> Label:
    values = compliant_values(series, settings)
    months = monthly_series(series.dates, values, settings)
    least = least_term_days(series.dates, values, so_far)
    fields: dict[str, Any] = {
        "compliant_days": int(months.compliant_days.sum()),
        "least_term_days": least,
        "months": int(np.count_nonzero(months.compliant_days)),
    }
    if least < needed:
        return Label(**fields, reason=f"not selected: under {needed} compliant days in a term")
    if fields["compliant_days"] < _FEWEST_DAYS:
        return Label(**fields, reason="too few compliant days")
    return Label(**fields, **_valid_test(series, values, months, settings), **_paper_test(months, settings))


def _valid_test(
    series: DailySeries, values: Floats, months: Months, settings: PatxSettings
) -> dict[str, Any]:
    full = np.flatnonzero(months.compliant_days >= FULL_MONTH_DAYS)
    if len(full) < FEWEST_MONTHS:
        return {"reason": TOO_SHORT}
    period, seasons = seasons_of(months, settings)
    # Like months must leave as much to judge by as the shortest study does.
    seasonal = period and len(full) - len(np.unique(seasons[full])) >= FEWEST_MONTHS - 1
    seasons = seasons if seasonal else np.zeros_like(seasons)
    test = "seasonal" if seasonal else "monthly"
    trend = block_trend(values, np.searchsorted(months.months, series.dates.astype("datetime64[M]")), seasons)
    if trend is None:
        return {"test": test, "reason": CONSTANT}
    means = _rounded(months.values)
    slopes = [(means[b] - means[a]) / (b - a) for a, b in combinations(full, 2) if seasons[a] == seasons[b]]
    direction = "none" if trend.p >= settings.alpha else "rising" if trend.z > 0 else "falling"
    return {
        "test": test,
        "z": trend.z,
        "p": trend.p,
        "slope": float(np.median(slopes)),
        "direction": direction,
    }


def seasonal_mann_kendall(values: Floats, seasons: Integers, alpha: float) -> dict[str, Any] | None:
    """Each month is compared only with the same season of other cycles. None with too few such pairs.

    It takes months to be independent, which real ones are not, so no label rests on it.
    """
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
    # The paper's decompositions need two whole cycles. A month that was never begun is filled like any other.
    lacking = max(2 * period - len(places), 0)
    if not period or lacking > 1:
        span = max(_LOESS_SPAN, 4 / len(places))
        return "loess", _rounded(lowess(filled, places, frac=span, it=0, return_sorted=False))
    filled = np.pad(filled, (lacking, 0), "edge")
    if settings.decomposition == "stl":
        return "stl", _rounded(STL(filled, period=period).fit().trend[lacking:])
    return "classical", _rounded(seasonal_decompose(filled, period=period).trend[lacking:])


def _rounded(values: Floats) -> Floats:
    """Rounding error must not turn a constant series into a rising one."""
    size = np.nanmax(np.abs(values), initial=0)
    return np.round(values, 10 - int(np.ceil(np.log10(size)))) if size > 0 else values


def _paper_test(months: Months, settings: PatxSettings) -> dict[str, Any]:
    if (smoothed := smoothed_trend(months, settings)) is None:
        return {}
    result = trend_test(smoothed[1], alpha=settings.alpha)._asdict()
    return {"smoother": smoothed[0], **{f"paper_{name}": result[name] for name in ("z", "p", "direction")}}
