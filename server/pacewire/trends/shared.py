"""A change that a whole cohort shares, such as a holiday or a lockdown, and each person's days without it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pacewire.trends.alarms import RECOVERED, Alarm
from pacewire.trends.levels import RECENT_DAYS
from pacewire.trends.series import DailySeries, Floats

# With fewer on a day, one person's fall would move the median.
FEWEST_PEOPLE = 10
_SMOOTHED_DAYS = 7


def cohort_level(people: Mapping[str, DailySeries]) -> DailySeries:
    """Each date's median of people's days over their own first four weeks. NaN with too few people."""
    first = min((each.first_date for each in people.values()), default=dt.date.min)
    places, ratios = [np.empty(0, np.int64)], [np.empty(0)]
    for each in people.values():
        days = np.flatnonzero(~np.isnan(each.values))
        if len(days) >= RECENT_DAYS and (own := each.values[days[:RECENT_DAYS]].mean()) > 0:
            places.append(days + (each.first_date - first).days)
            ratios.append(each.values[days] / own)
    place, ratio = np.concatenate(places), np.concatenate(ratios)
    by_date = np.split(ratio[np.argsort(place)], np.cumsum(np.bincount(place))[:-1])
    return DailySeries(
        first, np.array([np.median(d) if len(d) >= FEWEST_PEOPLE else np.nan for d in by_date])
    )


def without_shared(person: DailySeries, cohort: DailySeries, changes: list[Alarm]) -> DailySeries:
    """From each of the cohort's onsets until it recovers, days are divided by its level over its baseline."""
    level, factor = _latest_week(cohort.values), np.ones(len(cohort.values))
    for change in changes:
        onset = (change.onset - cohort.first_date).days
        over = change.recovered if change.outcome == RECOVERED else None
        end = (over - cohort.first_date).days if over else len(level)
        # A fall from a level that is itself lower adds to the earlier fall.
        factor[onset:end] = np.maximum(level[onset:end] * factor[onset - 1] / change.baseline, 0.01)
    days = (person.first_date - cohort.first_date).days + np.arange(len(person.values))
    return replace(person, values=person.values / factor[np.minimum(days, len(factor) - 1)])


def _latest_week(values: Floats) -> Floats:
    """The mean of the last seven values that there are."""
    present = ~np.isnan(values)
    counts, totals = np.cumsum(present), np.concatenate([[0], np.cumsum(values[present])])
    earlier = np.maximum(counts - _SMOOTHED_DAYS, 0)
    return np.asarray((totals[counts] - totals[earlier]) / np.maximum(counts - earlier, 1))
