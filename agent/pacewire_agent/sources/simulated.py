"""Simulated wearers of a wrist tracker, whose true bouts, day patterns and trend are known.

A day's steps are split between brisk walks and short bursts of everyday movement, both gathered around the
day pattern's peaks. Only walks reach 100 steps a minute, and only the hard ones reach the heart-rate zone,
so under the default settings they are exactly the day's bouts. A longer simulation begins with the same days.
"""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.calendars import Calendar, utc_minute
from pacewire_agent.minutes import MISSING, Channel, Recording, Series, Values
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES, Bout, BoutKind, DayClock


class DayPattern(StrEnum):
    MORNING = "morning"
    MIDDAY = "midday"
    EVENING = "evening"
    COMMUTER = "commuter"


class Story(StrEnum):
    STEADY = "steady"
    DECLINING = "declining"
    DROP = "drop"
    IMPROVING = "improving"
    STOPS_WEARING = "stops wearing"


_PEAK_HOURS = {
    DayPattern.MORNING: (8.5,),
    DayPattern.MIDDAY: (13.0,),
    DayPattern.EVENING: (19.0,),
    DayPattern.COMMUTER: (8.0, 17.5),
}
_CHANNELS = (Channel.STEPS, Channel.HEART_RATE, Channel.METS, Channel.INTENSITY)
_WALK_CADENCE, _HIGHEST_EVERYDAY_CADENCE = 114, 95
_SHORTEST_WALK_MINUTES, _REST_MINUTES = 10, 5
# Real levels wander in spells of weeks and of seasons. These are each kind's days and share of the variance,
# set so that days a week, a month and two months apart are about as alike as real ones.
WANDER_SD = 0.28
_SPELLS = ((60, 0.5), (400, 0.5))


@dataclass(frozen=True, kw_only=True)
class Wearer:
    """Days count from 0, the first day simulated."""

    participant: str = "sim-01"
    seed: int = 0
    age: int = 45
    timezone: str = "UTC"
    resting_hr: int = 64
    usual_steps: int = 8000
    weekend_factor: float = 0.9
    # How often each pattern occurs, in any unit.
    weekday_patterns: Mapping[DayPattern, float] = field(
        default_factory=lambda: {DayPattern.MORNING: 2, DayPattern.COMMUTER: 2, DayPattern.EVENING: 1}
    )
    weekend_patterns: Mapping[DayPattern, float] = field(
        default_factory=lambda: {DayPattern.MIDDAY: 3, DayPattern.EVENING: 1}
    )
    # Of the logarithm of daily steps.
    noise_sd: float = 0.3
    noise_correlation: float = 0.2
    wander_sd: float = 0.0  # of the level under that noise, which has long memory
    # A gradual change that is complete after `trend_days`, and a sudden one that lasts.
    trend_percent: float = 0.0
    trend_days: int = 182
    drop_day: int | None = None
    drop_percent: float = 45.0
    stop_day: int | None = None
    nights_off_share: float = 0.4
    days_off_share: float = 0.03

    @property
    def story(self) -> Story:
        if self.stop_day is not None:
            return Story.STOPS_WEARING
        if self.drop_day is not None:
            return Story.DROP
        if self.trend_percent:
            return Story.IMPROVING if self.trend_percent > 0 else Story.DECLINING
        return Story.STEADY

    def trend(self, day: int) -> float:
        """The factor on the usual steps, before weekends, wander and noise."""
        gradual = math.pow(1 + self.trend_percent / 100, min(day / self.trend_days, 1))
        dropped = self.drop_day is not None and day >= self.drop_day
        return gradual * (1 - self.drop_percent / 100 if dropped else 1)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    wearer: Wearer
    recording: Recording
    # Cadence and heart-rate bouts, in the order of a day record.
    bouts: Mapping[dt.date, tuple[Bout, ...]]
    # None on a day the tracker was not worn.
    patterns: Mapping[dt.date, DayPattern | None]
    trend: Mapping[dt.date, float]


class _Walk(NamedTuple):
    start: int
    end: int
    hard: bool


class _Plan(NamedTuple):
    clock: DayClock
    pattern: DayPattern
    steps: float
    resting_hr: int
    off_until_morning: bool
    off_from_bedtime: bool


def wandering_level(rng: np.random.Generator, days: int, sd: float) -> NDArray[np.float64]:
    """The logarithm of a level with no trend and long memory: a sum of slow AR(1) processes."""
    lengths, shares = np.array(_SPELLS).T
    kept, spells = np.exp(-1 / lengths), rng.normal(size=(days, len(_SPELLS)))
    for day in range(1, days):
        spells[day] = kept * spells[day - 1] + np.sqrt(1 - kept**2) * spells[day]
    return np.asarray(sd * (spells * np.sqrt(shares)).sum(axis=1))


def simulate(wearer: Wearer, first_date: dt.date, days: int) -> Simulation:
    """Whole days, all finished. Off the wrist the tracker reads as a Fitbit does: no steps and 1 MET."""
    rng = np.random.default_rng(wearer.seed)
    midnight = utc_minute(dt.datetime.combine(first_date, dt.time(), dt.UTC))
    calendar = Calendar.of_zone(wearer.timezone, midnight, midnight + days * ORDINARY_DAY_MINUTES)
    dates = [first_date + dt.timedelta(days=day) for day in range(days)]
    parts, resting = [_off_the_wrist(0)], {}
    bouts: dict[dt.date, tuple[Bout, ...]] = dict.fromkeys(dates, ())
    patterns: dict[dt.date, DayPattern | None] = dict.fromkeys(dates)
    noise, night_off = rng.normal(), False
    level = wandering_level(np.random.default_rng([wearer.seed, 1]), days, wearer.wander_sd)
    for day, date in enumerate(dates):
        noise = wearer.noise_correlation * noise + math.sqrt(1 - wearer.noise_correlation**2) * rng.normal()
        factor = wearer.trend(day) * math.exp(level[day] + wearer.noise_sd * noise)
        plan = _plan(rng, wearer, date, calendar.clock(date), factor, night_off)
        stopped = wearer.stop_day is not None and day >= wearer.stop_day
        if stopped or rng.random() < wearer.days_off_share or not plan.clock.minutes:
            minutes, night_off = _off_the_wrist(plan.clock.minutes), True
        else:
            minutes, bouts[date] = _worn_day(rng, wearer, plan)
            patterns[date], resting[date], night_off = plan.pattern, plan.resting_hr, plan.off_from_bedtime
        parts.append(minutes)
    start, rows = calendar.day_start(first_date), np.concatenate(parts, axis=1)
    recording = Recording(
        participant=wearer.participant,
        channels={channel: Series(start, row) for channel, row in zip(_CHANNELS, rows, strict=True)},
        synced_through=start + rows.shape[1],
        calendar=calendar,
        resting_hr=resting,
        age=wearer.age,
    )
    trend = {date: wearer.trend(day) for day, date in enumerate(dates)}
    return Simulation(wearer=wearer, recording=recording, bouts=bouts, patterns=patterns, trend=trend)


def _plan(
    rng: np.random.Generator, wearer: Wearer, date: dt.date, clock: DayClock, factor: float, night_off: bool
) -> _Plan:
    weekend = date.weekday() >= 5
    mix = wearer.weekend_patterns if weekend else wearer.weekday_patterns
    limits = np.cumsum(list(mix.values()))
    return _Plan(
        clock=clock,
        pattern=list(mix)[np.searchsorted(limits, rng.random() * limits[-1], "right")],
        steps=wearer.usual_steps * factor * (wearer.weekend_factor if weekend else 1),
        resting_hr=wearer.resting_hr + round(rng.normal(0, 1.2)),
        off_until_morning=night_off,
        off_from_bedtime=rng.random() < wearer.nights_off_share,
    )


def _off_the_wrist(minutes: int) -> Values:
    return np.repeat(np.array([[0], [MISSING], [10], [0]], np.int32), minutes, axis=1)


def _worn_day(rng: np.random.Generator, wearer: Wearer, plan: _Plan) -> tuple[Values, tuple[Bout, ...]]:
    hours = np.arange(plan.clock.minutes) / 60
    for at, by in plan.clock.shifts:
        hours[at:] += by / 60
    wakes, sleeps = rng.uniform(6, 7.3), rng.uniform(22.2, 23.8)
    awake = (hours >= wakes) & (hours < sleeps)
    off = ((hours < wakes) & plan.off_until_morning) | ((hours >= sleeps) & plan.off_from_bedtime)
    if rng.random() < 0.2:
        charged_from = rng.uniform(9, 20)
        off |= (hours >= charged_from) & (hours < charged_from + rng.uniform(0.5, 1.5))
    peaks = np.exp(-0.5 * (np.subtract.outer(_PEAK_HOURS[plan.pattern], hours) / 1.3) ** 2).sum(axis=0)
    active = awake & ~off

    walks = _walks(rng, plan, active * peaks, active)
    walked = sum(walk.end - walk.start for walk in walks) * _WALK_CADENCE
    steps = _everyday_steps(rng, max(plan.steps - walked, 0), active * (peaks + 0.2))
    for walk in walks:
        steps[walk.start : walk.end] = rng.integers(-8, 9, walk.end - walk.start) + _WALK_CADENCE
    heart_rate = _heart_rate(rng, wearer.age, plan.resting_hr, steps, awake, walks)
    heart_rate[off] = MISSING
    mets = 10 + 6 * (steps > 0) + steps // 5
    level = (steps > 0).astype(np.int64) + (steps > _HIGHEST_EVERYDAY_CADENCE)
    bouts = []
    for start, end, hard in walks:
        if hard:
            mets[start:end] += 30
            level[start:end] = 3
            bouts.append(Bout(BoutKind.HEART_RATE, start, end - start))
        bouts.append(Bout(BoutKind.CADENCE, start, end - start))
    return np.array([steps, heart_rate, mets, level], np.int32), tuple(bouts)


def _draw_minutes(rng: np.random.Generator, weights: NDArray[np.float64], count: int) -> NDArray[np.intp]:
    limits = np.cumsum(weights)
    return np.searchsorted(limits, rng.uniform(0, float(limits[-1]), count))


def _walks(
    rng: np.random.Generator, plan: _Plan, weights: NDArray[np.float64], active: NDArray[np.bool_]
) -> list[_Walk]:
    free, walks = active.copy(), []
    minutes_left = int(plan.steps * rng.uniform(0.2, 0.55) / _WALK_CADENCE)
    for middle in _draw_minutes(rng, weights, 12).tolist():
        if minutes_left < _SHORTEST_WALK_MINUTES:
            break
        minutes = min(int(rng.integers(_SHORTEST_WALK_MINUTES, 46)), minutes_left)
        start = middle - minutes // 2
        with_rests = free[max(start - _REST_MINUTES, 0) : start + minutes + _REST_MINUTES]
        if len(with_rests) == minutes + 2 * _REST_MINUTES and with_rests.all():
            free[start : start + minutes] = False
            walks.append(_Walk(start, start + minutes, rng.random() < 0.6))
            minutes_left -= minutes
    return sorted(walks)


def _everyday_steps(
    rng: np.random.Generator, total: float, weights: NDArray[np.float64]
) -> NDArray[np.int64]:
    bursts = np.zeros(len(weights))
    starts = _draw_minutes(rng, weights, int(20 + total / 90))
    np.add.at(bursts, starts, rng.uniform(0.3, 1.7, len(starts)))
    bursts = np.convolve(bursts, [0.5, 1, 0.6, 0.25])[: len(bursts)] * (weights > 0)
    steps = np.rint(bursts * total / (bursts.sum() or 1)).astype(np.int64)
    return np.minimum(steps, _HIGHEST_EVERYDAY_CADENCE)


def _heart_rate(
    rng: np.random.Generator,
    age: int,
    resting_hr: int,
    steps: NDArray[np.int64],
    awake: NDArray[np.bool_],
    walks: list[_Walk],
) -> NDArray[np.int64]:
    """Effort is a share of the heart-rate reserve, and keeps clear of the zone's floor at one half."""
    effort = np.convolve(steps, [0.0016, 0.0008, 0.0004])[: len(steps)] + np.where(awake, 0.06, -0.01)
    wander = np.convolve(rng.normal(0, 0.008, len(steps)), np.ones(8))[: len(steps)]
    effort = np.minimum(effort + wander, 0.45)
    lost = np.zeros(len(steps), np.bool_)
    for start in rng.integers(0, len(steps), 4).tolist():
        lost[start : start + rng.integers(1, 20)] = True
    for start, end, hard in walks:
        if hard:
            effort[start:end] = np.maximum(rng.uniform(0.58, 0.72) + wander[start:end], 0.54)
            # Sweat loses the signal mid-walk (Faust et al. 2019), but the walk's edges stay measured.
            lost[start + 3 : end - 3] |= rng.random() < 0.2
            lost[[start - 1, start, end - 1, end]] = False
    bpm = np.rint(resting_hr + effort * (220 - age - resting_hr)).astype(np.int64)
    return np.where(lost, MISSING, bpm)


_STORIES = (
    *(Story.DROP, Story.STEADY, Story.IMPROVING, Story.DECLINING, Story.STOPS_WEARING, Story.STEADY),
    *(Story.STEADY, Story.DROP, Story.IMPROVING, Story.STEADY, Story.DECLINING, Story.STEADY),
)


def cohort(people: int = 12, days: int = 182, seed: int = 0) -> list[Wearer]:
    """In each dozen: two decline, two drop suddenly, two improve, one stops wearing, and five are steady."""
    digits = max(len(str(people)), 2)
    wearers = []
    for index in range(people):
        rng = np.random.default_rng([seed, index])
        wearer = _steady_wearer(rng, f"sim-{index + 1:0{digits}}")
        wearers.append(_with_story(rng, wearer, _STORIES[index % len(_STORIES)], max(days, 1)))
    return wearers


def _steady_wearer(rng: np.random.Generator, participant: str) -> Wearer:
    def mix(*leanings: float) -> dict[DayPattern, float]:
        return dict(zip(DayPattern, rng.dirichlet(leanings).tolist(), strict=True))

    return Wearer(
        participant=participant,
        seed=int(rng.integers(2**32)),
        age=int(rng.integers(25, 76)),
        timezone="America/New_York",
        resting_hr=int(rng.integers(55, 76)),
        usual_steps=int(rng.integers(55, 115)) * 100,
        weekend_factor=rng.uniform(0.75, 1.15),
        weekday_patterns=mix(1.2, 0.4, 1.2, 1.2),
        weekend_patterns=mix(0.8, 3, 0.8, 0.2),
        noise_sd=rng.uniform(0.28, 0.45),
        noise_correlation=rng.uniform(0.05, 0.3),
        wander_sd=WANDER_SD,
        nights_off_share=rng.beta(0.7, 0.7),
    )


def _with_story(rng: np.random.Generator, wearer: Wearer, story: Story, days: int) -> Wearer:
    if story is Story.DECLINING:
        return replace(wearer, trend_percent=-rng.uniform(50, 65), trend_days=days)
    if story is Story.IMPROVING:
        return replace(wearer, trend_percent=rng.uniform(60, 100), trend_days=days)
    if story is Story.DROP:
        return replace(wearer, drop_day=int(days * rng.uniform(0.7, 0.88)), drop_percent=rng.uniform(45, 60))
    if story is Story.STOPS_WEARING:
        return replace(wearer, stop_day=int(days * rng.uniform(0.8, 0.9)))
    return wearer
