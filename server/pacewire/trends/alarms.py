"""The decline alarm: each day, a person's last four weeks against their own baseline."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends import levels
from pacewire.trends.levels import LEAST_BASELINE_DAYS, LEAST_RECENT_DAYS, RECENT_DAYS, Baseline
from pacewire.trends.series import Floats, as_days, checked
from pacewire.trends.settings import WORSE_WHEN_HIGHER, AlarmSettings

FEWEST_DAYS = LEAST_BASELINE_DAYS + LEAST_RECENT_DAYS
RECOVERED, NEW_BASELINE, WORSENED, LAPSED = "recovered", "new baseline", "worsened", "lapsed"
# A level that has lasted so long since its onset is the person's baseline.
SETTLED_DAYS = 84
# For so long after an alarm there is neither another nor a recovery.
QUIET_DAYS = 14
# The standard errors that raise an alarm at a budget of 0.5, and how they grow as it shrinks. Real days
# have far heavier tails than the normal curve, so both come from real days, with part of the budget unspent.
LIMIT, LIMIT_BUDGET, LIMIT_POWER = 2.67, 0.5, 0.27
_EARLIEST_ONSET_DAYS = 56
_Z_95 = 1.96
_DEFAULTS = AlarmSettings()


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
    outcome: str | None = None
    change_low: float | None = None
    change_high: float | None = None
    as_of: dt.date | None = None


@dataclass(frozen=True)
class Change:
    """A level against a baseline. `ALARM_COLUMNS` describes the fields."""

    baseline: float
    level: float
    change_percent: float | None
    change_low: float | None
    change_high: float | None


@dataclass(frozen=True)
class _Episode:
    day: int
    z: float
    onset: int
    usual_days: slice  # what it is sized against
    usual: Baseline
    closed: int | None
    outcome: str | None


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
    `rising` says otherwise. An alarm's date, onset and baseline depend on no later day. Its size follows
    the days until the episode closes.
    """
    series, settings = as_days(values, first_date), checked(settings)
    sign = _sign(measure, rising)
    limit = limit_for(settings.false_alarms_per_person_year / max(len(settings.watched), 1))
    episodes = _episodes(series, settings.baseline_days, sign, limit)
    return [_describe(each, first_date, series, settings.baseline_days, sign) for each in episodes]


def latest_change(
    values: ArrayLike, settings: AlarmSettings = _DEFAULTS, measure: str = "steps"
) -> Change | None:
    """The last four weeks against the baseline before them. None with too few valid days in either."""
    series, sign = as_days(values), _sign(measure, None)
    since, end = _first_valid(series), len(series)
    first = end - min(RECENT_DAYS, end - since - LEAST_BASELINE_DAYS)
    if end - first < LEAST_RECENT_DAYS:
        return None
    baseline = levels.weigh_baseline(series, since, first, settings.baseline_days, sign)
    if math.isnan(levels.shortfall(series, first, end, baseline, sign, True)):
        return None
    return _change(series[since:first], series[first:], baseline, settings.baseline_days)


def priority(alarm: Alarm) -> float:
    """Higher for a larger present change and a later alarm: twice the size makes up for twelve weeks."""
    worse_percent = math.copysign(1, alarm.z) * (alarm.change_percent or 0)
    return math.log2(max(worse_percent, 1)) + alarm.date.toordinal() / SETTLED_DAYS


def limit_for(budget: float) -> float:
    """The standard errors that raise an alarm, for one measure's false alarms per person-year."""
    return float(LIMIT * (LIMIT_BUDGET / budget) ** LIMIT_POWER)


def _sign(measure: str, rising: bool | None) -> int:
    return -1 if (measure in WORSE_WHEN_HIGHER if rising is None else rising) else 1


def _first_valid(values: Floats) -> int:
    return int(np.argmax(~np.isnan(values))) if len(values) else 0


def _episodes(values: Floats, longest: int, sign: int, limit: float) -> Iterator[_Episode]:
    """From an onset on, a further fall is sought against the lower days, unless the episode recovers.

    Until those days have settled they are nobody's usual level, so it is sized against the earlier baseline.
    """
    end, since = len(values), _first_valid(values)
    outcome: str | None = None
    day, z = levels.first_fall(values, since, end, since, longest, sign, limit)
    while day >= 0:
        onset = _likeliest_onset(values, max(since, day + 1 - RECENT_DAYS - longest), day, sign)
        if math.isnan(levels.weigh_baseline(values, since, onset, longest, sign).mean):
            onset = max(day + 1 - RECENT_DAYS, since + LEAST_BASELINE_DAYS)  # where the alarm's own ended
        baseline = levels.weigh_baseline(values, since, onset, longest, sign)
        if outcome != WORSENED:
            usual = slice(since, onset), baseline
        start, settles = day + QUIET_DAYS, onset + SETTLED_DAYS
        recovery = levels.first_recovery(values, start, min(settles + 1, end), onset, baseline, sign, limit)
        following = levels.first_fall(
            values, start, end if recovery < 0 else recovery, onset, longest, sign, limit
        )
        next_since = onset
        closed: int | None
        if 0 <= following[0] <= settles:
            closed, outcome = following[0], WORSENED
        elif recovery >= 0:
            closed, outcome, next_since = recovery, RECOVERED, since
            following = levels.first_fall(values, recovery + 1, end, since, longest, sign, limit)
        elif settles < end:
            last = levels.shortfall(values, settles + 1 - RECENT_DAYS, settles + 1, baseline, sign, True)
            closed, outcome = settles, LAPSED if math.isnan(last) else NEW_BASELINE
        else:
            closed, outcome = None, None
        yield _Episode(day, z, onset, *usual, closed, outcome)
        (day, z), since = following, next_since


def _likeliest_onset(values: Floats, first: int, day: int, sign: int) -> int:
    """The least-squares step, with a baseline before it and a few days after."""
    days = first + np.flatnonzero(~np.isnan(values[first : day + 1]))
    before = np.arange(1, len(days))
    after = len(days) - before
    fit = sign * np.cumsum(values[days] - values[days].mean())[:-1] / np.sqrt(before * after)
    allowed = (before >= LEAST_BASELINE_DAYS) & (days[1:] > day - _EARLIEST_ONSET_DAYS)
    allowed &= after >= min(levels.LEAST_LOW_DAYS, after[allowed].max())
    return int(days[1:][allowed][np.argmax(fit[allowed])])


def _change(before: Floats, after: Floats, baseline: Baseline, longest: int) -> Change:
    """Plain means, the baseline's weighted as the alarm weights it. The interval allows for wander."""
    before = before[-longest:]
    weights = 0.5 ** (np.arange(len(before))[::-1] / (levels.HALF_LIFE_SHARE * longest))
    usual = float(np.nansum(weights * before) / weights[~np.isnan(before)].sum())
    level, days = float(np.nanmean(after)), int(np.count_nonzero(~np.isnan(after)))
    if not usual or math.isnan(baseline.mean):
        return Change(usual, level, None, None, None)
    # A month of zeros still leaves room for the odd active day.
    height = max(level - baseline.origin, 0.0)
    ceiling = max(height, baseline.mean * baseline.cv**2 / (2 * days))
    reach = math.exp(_Z_95 * levels.standard_error(baseline, days))
    ends = (level, min(level, baseline.origin + height / reach), baseline.origin + ceiling * reach)
    change, low, high = (round(100 * (each - usual) / abs(usual), 9) for each in ends)
    return Change(round(usual, 9), level, change, low, high)


def _describe(episode: _Episode, first_date: dt.date, series: Floats, longest: int, sign: int) -> Alarm:
    def date(day: int) -> dt.date:
        return first_date + dt.timedelta(int(day))

    until = len(series) if episode.closed is None else episode.closed + 1
    as_of = int(np.flatnonzero(~np.isnan(series[:until]))[-1])
    # An episode that is over has no present level, so it is sized as a whole.
    first = episode.onset if episode.outcome == RECOVERED else max(episode.onset, as_of + 1 - RECENT_DAYS)
    before, recent = series[episode.usual_days], max(as_of + 1 - RECENT_DAYS, 0)
    change = _change(before, series[first : as_of + 1], episode.usual, longest)
    if first > recent:
        # The onset was chosen to make the fall look large. The whole four weeks were not.
        whole = _change(before, series[recent : as_of + 1], episode.usual, longest)
        ends = [
            end for each in (change, whole) for end in (each.change_low, each.change_high) if end is not None
        ]
        change = replace(change, change_low=min(ends, default=None), change_high=max(ends, default=None))
    return Alarm(
        date=date(episode.day),
        onset=date(episode.onset),
        z=-sign * episode.z,
        recovered=None if episode.closed is None else date(episode.closed),
        outcome=episode.outcome,
        as_of=date(as_of),
        **vars(change),
    )
