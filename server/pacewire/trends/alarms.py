"""The decline alarm: each day, a person's latest days against their own baseline."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends import cusum, habits
from pacewire.trends.series import Floats, as_days, checked
from pacewire.trends.settings import WORSE_WHEN_HIGHER, AlarmSettings

# No alarm is raised until this many valid days lie before its onset.
LEAST_BASELINE_DAYS = 14
# With fewer valid days in all, not even a collapse could raise one.
FEWEST_DAYS = 28
# While an episode lasts, a further fall from its level is a new one. It needs a settled level to fall
# from, and gets a small part of the budget, so that one lasting drop does not ring twice.
_SETTLED_DAYS = 56
_FURTHER_FALL_BUDGET = 0.03
_LEAST_SPREAD = 0.3
_DEFAULTS = AlarmSettings()

# Scores by rank, with mean 0 and variance 1. The first two have a short lower tail, so that a few dreadful
# days count for little. One suits a measure whose logarithm is symmetric. The other suits one with many poor
# days, as real step counts often are, where a lasting drop shows best as a lack of good days.
_RANKS = (np.arange(len(habits.NORMAL_SCORES)) + 0.5) / len(habits.NORMAL_SCORES)
_KINDS = np.array([(1 + habits.NORMAL_SCORES / 8) ** 3, _RANKS**2, habits.NORMAL_SCORES])
_SCORES = (_KINDS - _KINDS.mean(axis=1, keepdims=True)) / _KINDS.std(axis=1, keepdims=True)


@dataclass(frozen=True)
class Alarm:
    """One episode. `ALARM_COLUMNS` describes the fields."""

    date: dt.date
    onset: dt.date
    change_percent: float | None
    baseline: float
    level: float
    z: float
    recovered: dt.date | None


@dataclass(frozen=True, eq=False)
class _Watch:
    valid_shares: Floats  # taken before any episode is blanked out, which is no loss of wear
    weekday: int
    least_baseline: int
    most_baseline: int
    measure: str
    budget: float


@dataclass(frozen=True, eq=False)
class _Episode:
    day: int
    onset: int
    recovered: int | None
    z: float
    baseline: Floats


def find_alarms(
    first_date: dt.date,
    values: ArrayLike,
    settings: AlarmSettings = _DEFAULTS,
    measure: str = "steps",
    *,
    rising: bool | None = None,
) -> list[Alarm]:
    """Every episode in order. `values` has a cell for each calendar day, NaN where it is missing.

    `resting_hr` and `sedentary_minutes` are watched for a rise, any other measure for a fall, unless
    `rising` says otherwise. An alarm depends on no day after its date.
    """
    series, settings = as_days(values), checked(settings)
    sign = -1 if (measure in WORSE_WHEN_HIGHER if rising is None else rising) else 1
    watch = _Watch(
        cusum.latest_valid_shares(series),
        first_date.weekday(),
        LEAST_BASELINE_DAYS,
        settings.baseline_days,
        measure,
        settings.false_alarms_per_person_year / max(len(settings.watched), 1),
    )
    return [_describe(episode, first_date, series, sign) for episode in _episodes(sign * series, watch)]


def _limits(budget: float) -> Floats:
    """The standard errors that raise an alarm for a lasting fall and for a collapse, by the run's length.

    Most of the budget goes to falls of three to four weeks, which is how long a 40% drop takes to show in
    most people. The constants are for a budget of 0.5 and come from simulation; they leave part unspent.
    """
    days = np.arange(1, cusum.RECENT_SPAN_DAYS + 1)
    lasting = 2.62 * (1 + 0.5 * np.maximum(cusum.RECENT_DAYS / days - 1, 0))
    collapse = np.where(days <= 14, 3.9, np.inf)
    return np.asarray(np.sqrt(np.array([lasting, collapse]) ** 2 - 2 * math.log(budget / 0.5)))


def _episodes(values: Floats, watch: _Watch) -> Iterator[_Episode]:
    values, since = values.copy(), 0
    while episode := _next_episode(values, since, watch):
        yield episode
        end = len(values) if episode.recovered is None else episode.recovered + 1
        if end - episode.onset > _SETTLED_DAYS:
            within = np.where(np.arange(end) >= episode.onset, values[:end], np.nan)
            stricter = replace(
                watch, least_baseline=_SETTLED_DAYS, budget=watch.budget * _FURTHER_FALL_BUDGET
            )
            for further in _episodes(within, stricter):
                yield replace(further, recovered=further.recovered or episode.recovered)
        if episode.recovered is None:
            return
        # An episode is no part of the baseline for the next.
        values[episode.onset : end], since = np.nan, end


def _next_episode(values: Floats, since: int, watch: _Watch) -> _Episode | None:
    pattern = np.zeros(7)
    day, onset, first, z, correlation = cusum.first_fall(
        values,
        habits.rank_order(values),
        watch.valid_shares,
        since,
        watch.weekday,
        watch.least_baseline,
        watch.most_baseline,
        habits.cautious_correlation(watch.measure),
        habits.likely_correlation(watch.measure),
        _SCORES,
        _limits(watch.budget),
        pattern,
    )
    if day < 0:
        return None
    usual = pattern[(watch.weekday + np.arange(first, len(values))) % 7]
    scores = _scores_among(values[first:onset], values[first:], _SCORES[cusum.NORMAL]) - usual
    onset = first + _likeliest_onset(scores[: day + 1 - first], onset - first)
    scores = _scores_among(values[first:onset], values[first:], _SCORES[cusum.SYMMETRIC]) - usual
    before, after = scores[: onset - first], scores[onset - first :]
    spread = float(np.nanstd(before))
    if spread < _LEAST_SPREAD:
        # A baseline that hardly varied still needs a scale, and any correlation seen was the fall's own.
        spread, correlation = _LEAST_SPREAD, 0.0
    after = (after - np.nanmean(before)) / spread
    over = cusum.first_recovery(after, day - onset, (1 + correlation) / (1 - correlation))
    return _Episode(day, onset, None if over is None else onset + over, z, values[first:onset].copy())


def _scores_among(baseline: Floats, values: Floats, table: Floats) -> Floats:
    ordered = np.sort(baseline[~np.isnan(baseline)])
    places = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") + 1
    return np.where(np.isnan(values), np.nan, table[places * len(table) // (2 * len(ordered) + 2)])


def _likeliest_onset(scores: Floats, earliest: int) -> int:
    """The least-squares step. The scan's own start errs early, as its scores make light of the worst days."""
    days = np.flatnonzero(~np.isnan(scores))
    before = np.arange(1, len(days))
    fit = np.cumsum(scores[days] - scores[days].mean())[:-1] / np.sqrt(before * (len(days) - before))
    long_enough = len(days) - before >= cusum.SHORTEST_FALL_DAYS
    allowed = (days[1:] >= earliest) & (long_enough | (days[1:] == earliest))
    return int(days[1:][allowed][np.argmax(fit[allowed])])


def _typical(values: Floats) -> float:
    """The mean with the outer tenths pulled in. A median would be 0 for someone who trains twice a week."""
    ordered = np.sort(values[~np.isnan(values)])
    tenth = len(ordered) // 10
    return float(np.clip(ordered, ordered[tenth], ordered[-1 - tenth]).mean())


def _describe(episode: _Episode, first_date: dt.date, series: Floats, sign: int) -> Alarm:
    baseline, level = _typical(sign * episode.baseline), _typical(series[episode.onset : episode.day + 1])
    return Alarm(
        date=first_date + dt.timedelta(episode.day),
        onset=first_date + dt.timedelta(episode.onset),
        change_percent=100 * (level - baseline) / abs(baseline) if baseline else None,
        baseline=baseline,
        level=level,
        z=-sign * episode.z,
        recovered=None if episode.recovered is None else first_date + dt.timedelta(episode.recovered),
    )
