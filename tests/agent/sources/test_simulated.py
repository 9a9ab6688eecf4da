import datetime as dt
from collections import Counter

import numpy as np
import pytest

from pacewire_agent.measures import summarize
from pacewire_agent.minutes import MISSING, POSSIBLE_VALUES, Channel
from pacewire_agent.protocol.records import BoutKind
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.simulated import DayPattern, Story, Wearer, cohort, simulate, wandering_level

SETTINGS = Settings(measures=MeasureSettings(segments="off"))
FIRST_DATE = dt.date(2026, 2, 16)  # the cohort's clocks change three weeks later


def measured(wearer, days):
    simulation = simulate(wearer, FIRST_DATE, days)
    return simulation, summarize(simulation.recording, SETTINGS)


@pytest.mark.parametrize("wearer", cohort(6, 40), ids=lambda wearer: wearer.participant)
def test_the_measures_recover_every_true_bout(wearer):
    simulation, records = measured(wearer, 40)
    found = {r.date: tuple(bout for bout in r.bouts if bout.kind != BoutKind.SEDENTARY) for r in records}
    assert found == simulation.bouts
    assert {bout.kind for bouts in found.values() for bout in bouts} == {
        BoutKind.HEART_RATE,
        BoutKind.CADENCE,
    }
    assert [record.valid for record in records] == [p is not None for p in simulation.patterns.values()]
    assert Counter(record.clock.minutes for record in records) == {1440: 39, 1380: 1}


def test_some_bouts_are_whole_only_because_gaps_are_filled():
    simulation, records = measured(Wearer(), 40)
    unfilled = summarize(
        simulation.recording, Settings(measures=MeasureSettings(segments="off", max_gap_minutes=0))
    )
    assert sum(r.target_minutes or 0 for r in unfilled) < sum(r.target_minutes or 0 for r in records)


def test_without_noise_the_steps_follow_the_trend():
    wearer = Wearer(
        noise_sd=0,
        weekend_factor=1,
        days_off_share=0,
        trend_percent=50,
        trend_days=20,
        drop_day=30,
        drop_percent=60,
    )
    simulation, records = measured(wearer, 40)
    trend = list(simulation.trend.values())
    assert (trend[0], trend[20], trend[29], trend[30]) == pytest.approx((1, 1.5, 1.5, 0.6))
    assert [record.steps for record in records] == pytest.approx([8000 * factor for factor in trend], rel=0.1)


def test_the_noise_has_the_spread_and_correlation_asked_for():
    _, records = measured(Wearer(noise_correlation=0.5, weekend_factor=1, days_off_share=0), 400)
    logs = np.log([record.steps for record in records])
    assert logs.std() == pytest.approx(0.3, abs=0.04)
    assert np.corrcoef(logs[1:], logs[:-1])[0, 1] == pytest.approx(0.5, abs=0.12)


def test_a_cohort_has_the_long_memory_of_real_days():
    found = []
    for wearer in cohort(60):
        random = np.random.default_rng(wearer.seed)
        logs = wandering_level(random, 1000, wearer.wander_sd) + random.normal(0, wearer.noise_sd, 1000)
        logs[np.arange(1000) % 7 >= 5] += np.log(wearer.weekend_factor)
        found.append([np.corrcoef(logs[lag:], logs[:-lag])[0, 1] for lag in (7, 28, 56)])
    assert np.median(found, axis=0) == pytest.approx([0.28, 0.22, 0.12], abs=0.05)


def test_the_steps_follow_the_wandering_level():
    wearer = Wearer(noise_sd=0, wander_sd=0.3, weekend_factor=1, days_off_share=0)
    level = wandering_level(np.random.default_rng([0, 1]), 30, 0.3)
    assert [record.steps for record in measured(wearer, 30)[1]] == pytest.approx(
        8000 * np.exp(level), rel=0.1
    )


def test_day_patterns_show_in_the_activity_midday():
    wearer = Wearer(weekday_patterns={DayPattern.MORNING: 1}, weekend_patterns={DayPattern.EVENING: 1})
    simulation, records = measured(wearer, 28)
    for record in (record for record in records if record.valid):
        weekend = record.date.weekday() >= 5
        assert simulation.patterns[record.date] == (DayPattern.EVENING if weekend else DayPattern.MORNING)
        assert (record.midday_minute > 14 * 60) == weekend


def test_a_wearer_who_stops_has_no_steps_rather_than_zero():
    _, records = measured(Wearer(stop_day=3, days_off_share=0), 6)
    assert [record.steps is None for record in records] == [False] * 3 + [True] * 3


@pytest.mark.parametrize("usual_steps", [0, 8000, 60000])
def test_values_are_possible_and_a_longer_run_begins_with_the_same_days(usual_steps):
    short, long = (simulate(Wearer(usual_steps=usual_steps), FIRST_DATE, n).recording for n in (3, 9))
    for channel, series in long.channels.items():
        low, high = POSSIBLE_VALUES[channel]
        values = series.values[series.values != MISSING]
        assert low <= values.min() <= values.max() <= high
        assert series.values[: 3 * 1440].tolist() == short.channels[channel].values.tolist()
    assert (long.channels[Channel.HEART_RATE].values == MISSING).any()


def test_a_cohort_of_any_size():
    stories = Counter(wearer.story for wearer in cohort())
    assert [stories[story] for story in Story] == [5, 2, 2, 2, 1]
    assert cohort(0) == []
    assert cohort(3) == cohort(12)[:3] != cohort(3, seed=1)
    assert [cohort(n)[-1].participant for n in (1, 120)] == ["sim-01", "sim-120"]
    assert [len(measured(wearer, 1)[1]) for wearer in cohort(5, 1)] == [1] * 5
    assert measured(Wearer(), 0)[1] == []
