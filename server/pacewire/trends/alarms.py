"""The decline alarm: each day, a person's latest days against their own baseline."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends import cusum, habits
from pacewire.trends.series import Floats, as_days, checked
from pacewire.trends.settings import WORSE_WHEN_HIGHER, AlarmSettings

# No alarm is raised until this many valid days lie before its onset.
LEAST_BASELINE_DAYS = 14
# While an episode lasts, a further fall from its level is a new one. It needs a settled level to fall
# from, and gets a small part of the budget, so that one lasting drop does not ring twice.
_SETTLED_DAYS = 56
_FURTHER_FALL_BUDGET = 0.03
_DEFAULTS = AlarmSettings()
SCORES = habits.NORMAL_SCORES
Q = [2.6, 22.0, 1.0]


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
class _Episode:
    day: int
    onset: int
    recovered: int | None
    z: float
    baseline: Floats


def find_alarms(
    first_date: dt.date, values: ArrayLike, settings: AlarmSettings = _DEFAULTS, measure: str = "steps"
) -> list[Alarm]:
    """Every episode in order. `values` has a cell for each calendar day, NaN where it is missing.

    Resting heart rate and sedentary time are watched for a rise, any other measure for a fall. An alarm
    depends on no day after its date.
    """
    series, settings = as_days(values), checked(settings)
    sign = -1 if measure in WORSE_WHEN_HIGHER else 1
    budget = settings.false_alarms_per_person_year / max(len(settings.watched), 1)
    episodes = _episodes(
        sign * series, first_date.weekday(), LEAST_BASELINE_DAYS, settings.baseline_days, budget
    )
    return [_describe(episode, first_date, series, sign) for episode in episodes]


def _limits(budget: float) -> Floats:
    k = np.maximum(np.arange(cusum.RECENT_DAYS + 1), 1) / Q[1]
    z = math.sqrt(Q[0] ** 2 - 2 * math.log(budget / 0.5))
    return np.asarray(z * (1 + Q[2] * ((np.sqrt(k) + 1 / np.sqrt(k)) / 2 - 1)))


def _episodes(values: Floats, weekday: int, least: int, most: int, budget: float) -> Iterator[_Episode]:
    values, since, pattern, limits = values.copy(), 0, np.zeros(7), _limits(budget)
    while True:
        day, onset, first, z, correlation = cusum.first_fall(
            values, habits.rank_order(values), since, weekday, least, most, SCORES, limits, pattern, cusum.P
        )
        if day < 0:
            return
        baseline = np.sort(values[first:onset][~np.isnan(values[first:onset])])
        usual = pattern[(weekday + np.arange(first, len(values))) % 7]
        scores = _scores_among(baseline, values[first:]) - usual
        scores = (scores - np.nanmean(scores[: onset - first])) / max(
            float(np.nanstd(scores[: onset - first])), 0.3
        )
        over = cusum.first_recovery(
            scores[onset - first :], day - onset, (1 + correlation) / (1 - correlation)
        )
        recovered = None if over is None else onset + over
        yield _Episode(day, onset, recovered, z, baseline)
        end = len(values) if recovered is None else recovered + 1
        if end - onset > _SETTLED_DAYS:
            within = np.where(np.arange(end) >= onset, values[:end], np.nan)
            for further in _episodes(within, weekday, _SETTLED_DAYS, most, budget * _FURTHER_FALL_BUDGET):
                yield _Episode(
                    further.day, further.onset, further.recovered or recovered, further.z, further.baseline
                )
        if recovered is None:
            return
        # An episode is no part of the baseline for the next.
        values[onset:end], since = np.nan, end


def _scores_among(baseline: Floats, values: Floats) -> Floats:
    places = np.searchsorted(baseline, values, "left") + np.searchsorted(baseline, values, "right") + 1
    scores = SCORES[places * len(SCORES) // (2 * len(baseline) + 2)]
    return np.where(np.isnan(values), np.nan, scores)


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
