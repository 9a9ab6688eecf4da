"""What each pattern is like, and each person's signature: the share of their days in each."""

from dataclasses import dataclass

import numpy as np

from pacewire.cohort.days import CohortDays, Floats, Wholes
from pacewire_agent.measures.curves import coarse_curve
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES


@dataclass(frozen=True)
class PatternSummary:
    """A column of Cheung et al.'s table 1. The measures are means over the pattern's days."""

    pattern: int
    days: int
    people: int
    steps: float | None
    steps_sd: float | None
    midday_minute: float | None
    midday_minute_sd: float | None
    pa_minutes: float | None
    pa_minutes_sd: float | None
    weekend_share: float | None


@dataclass(frozen=True)
class Signature:
    """Shares of a person's days, one for each pattern. None where they have no day of that kind."""

    weekday: tuple[float, ...] | None
    weekend: tuple[float, ...] | None
    weekday_days: int
    weekend_days: int

    def by_day_type(self) -> list[tuple[str, tuple[float, ...] | None, int]]:
        return [("weekday", self.weekday, self.weekday_days), ("weekend", self.weekend, self.weekend_days)]


def summarise(days: CohortDays, patterns: Wholes, count: int) -> list[PatternSummary]:
    """`patterns` has each day's, from 1 to `count`."""
    summaries = []
    for pattern in range(1, count + 1):
        own = patterns == pattern
        summaries.append(
            PatternSummary(
                pattern,
                int(own.sum()),
                len(np.unique(days.person[own])),
                *_mean_and_sd(days.steps[own]),
                *_mean_and_sd(days.midday_minute[own]),
                *_mean_and_sd(days.pa_minutes[own]),
                float(days.weekend[own].mean()) if own.any() else None,
            )
        )
    return summaries


def _mean_and_sd(values: Floats) -> tuple[float | None, float | None]:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None, float(known.std(ddof=1)) if len(known) > 1 else None


def mean_curves(days: CohortDays, patterns: Wholes, count: int) -> Floats:
    """Steps in each minute of the wall clock, a row for each pattern; NaN for one that has no days."""
    # A clock that was set back can put wall times out of order.
    times = np.sort(np.clip(days.features[:, 1:], 1, ORDINARY_DAY_MINUTES)).astype(np.int64)
    sums = np.zeros((count, ORDINARY_DAY_MINUTES))
    for pattern, total, quantiles in zip(patterns, days.steps, times.tolist(), strict=True):
        sums[pattern - 1] += coarse_curve(total, quantiles)
    members = np.bincount(patterns - 1, minlength=count)
    return sums / np.where(members, members, np.nan)[:, None]


def signatures(days: CohortDays, patterns: Wholes, count: int) -> dict[str, Signature]:
    tally = np.zeros((len(days.participants), 2, count), np.int64)
    np.add.at(tally, (days.person, days.weekend.astype(np.int64), patterns - 1), 1)
    return {
        participant: Signature(_shares(weekday), _shares(weekend), int(weekday.sum()), int(weekend.sum()))
        for participant, (weekday, weekend) in zip(days.participants, tally, strict=True)
    }


def _shares(tally: Wholes) -> tuple[float, ...] | None:
    return tuple((tally / tally.sum()).tolist()) if tally.any() else None


def explained_share(values: Floats, patterns: Wholes) -> float | None:
    """The share of the variance of a daily measure that lies between patterns (eta squared)."""
    known = ~np.isnan(values)
    values, patterns = values[known], patterns[known]
    if len(values) < 2 or not np.ptp(values):
        return None
    means = np.bincount(patterns, values) / np.maximum(np.bincount(patterns), 1)
    return float(means[patterns].var() / values.var())
