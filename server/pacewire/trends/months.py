"""PATX's first steps (Faust et al. 2019): compliant days in the study's terms, and their monthly series."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from pacewire.trends.series import DailySeries, Flags, Floats, Integers, as_days
from pacewire.trends.settings import PatxSettings, Period

Dates = NDArray[np.datetime64]

_UNDER_WAY = dt.timedelta(days=27)
# Well short of two cycles, so that a late start does not change the test of a two-year study.
_SEASONAL_CYCLES = 5 / 3


@dataclass(frozen=True, eq=False)
class Months:
    """From a person's first month with a compliant day to their last. Months of break have no place."""

    months: Dates
    compliant_days: Integers
    values: Floats  # NaN in a month with no compliant day

    @property
    def first_days(self) -> list[dt.date]:
        return list(self.months.astype("datetime64[D]").tolist())


def _within(dates: Dates, periods: tuple[Period, ...]) -> Flags:
    inside = np.zeros(len(dates), bool)
    for period in periods:
        inside |= (dates >= np.datetime64(period.start)) & (dates <= np.datetime64(period.end))
    return inside


def in_session(dates: Dates, settings: PatxSettings) -> Flags:
    """Days in a term and not in a break."""
    return (_within(dates, settings.terms) | (not settings.terms)) & ~_within(dates, settings.breaks)


def compliant_values(series: DailySeries, settings: PatxSettings) -> Floats:
    """The values on compliant days in session. With no wear time, every day with a value is compliant."""
    counted = in_session(series.dates, settings)
    if series.wear_minutes is not None and settings.least_wear_minutes:
        counted &= series.wear_minutes >= settings.least_wear_minutes
    return np.where(counted, as_days(series.normal_values), np.nan)


def with_terms_under_way(people: Iterable[DailySeries], settings: PatxSettings) -> PatxSettings:
    """Only a term that had ended, or run four weeks, by anybody's last day can show who complies."""
    ends = (each.first_date + dt.timedelta(len(each.values) - 1) for each in people)
    last = max(ends, default=dt.date.min)
    terms = tuple(term for term in settings.terms if min(term.end, term.start + _UNDER_WAY) <= last)
    return msgspec.structs.replace(settings, terms=terms)


def least_term_days(dates: Dates, values: Floats, settings: PatxSettings) -> int:
    """Compliant days in the least compliant term. With no terms, the whole study is one."""
    compliant = dates[~np.isnan(values)]
    return min((int(_within(compliant, (term,)).sum()) for term in settings.terms), default=len(compliant))


def monthly_series(dates: Dates, values: Floats, settings: PatxSettings) -> Months:
    present = ~np.isnan(values)
    month_of = dates.astype("datetime64[M]")
    months = np.unique(month_of[in_session(dates, settings)])
    if present.any():
        months = months[(months >= month_of[present][0]) & (months <= month_of[present][-1])]
    else:
        months = months[:0]
    places = np.searchsorted(months, month_of[present])
    days = np.bincount(places, minlength=len(months))
    totals = np.bincount(places, values[present], minlength=len(months))
    return Months(months, days, totals / np.where(days > 0, days, np.nan))


def seasons_of(months: Months, settings: PatxSettings) -> tuple[int, Integers]:
    """The length of the seasonal cycle, and each month's season. 0 unless most seasons come twice."""
    if settings.period_months is None:
        seasons = months.months.astype(np.int64) % 12
        period = len(np.unique(seasons))
    else:
        period = settings.period_months
        seasons = np.arange(len(months.months)) % max(period, 1)
    return (period if period >= 2 and len(seasons) >= round(_SEASONAL_CYCLES * period) else 0), seasons
