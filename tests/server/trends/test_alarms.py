import dataclasses
import datetime as dt

import numpy as np
import pytest
from scipy import stats

from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire.trends import AlarmSettings, cusum, find_alarms, without_barely_worn, without_short_wear
from pacewire.trends.simulation import MONDAY, Resampled, Simulated
from tests.server.trends import plain_loops
from tests.support import shared

QUIET = AlarmSettings(false_alarms_per_person_year=0.02)


def steps(seed, days, *changes, log_sd=0.25):
    values = Simulated(0.2, log_sd).draw(np.random.default_rng(seed), days, 0)
    for first, end, factor in changes:
        values[first:end] *= factor
    return values


def day(date):
    return date and (date - MONDAY).days


@pytest.mark.parametrize("seed", range(10))
def test_the_scan_agrees_with_the_plain_loop(seed):
    scores = np.log(steps(seed, 60 + 8 * seed, (-5 * seed - 3, None, 0.8)))
    scores[-1], correlation = 8.5, seed / 12
    expected = plain_loops.run_scores(scores, correlation, 14)
    back, z, alarming = cusum._scan(scores, len(scores), correlation, 14, 0.0, np.full(56, 2.0))
    assert (len(scores) - 1 - back, z) == (
        max(expected, key=expected.get),
        pytest.approx(max(expected.values())),
    )
    low = scores < np.nanmean(scores) - 0.25
    assert alarming == any(z > 2 and low[start:].sum() >= 5 for start, z in list(expected.items())[:28])


@pytest.mark.parametrize("seed", range(10))
def test_poor_days_are_a_skew_below_a_half(seed):
    logs = np.log(np.random.default_rng(seed).gamma(2 + 2 * seed, size=80))
    assert cusum._has_poor_days(np.append(logs, np.nan), 5, 81) == (stats.skew(logs[5:]) < -0.5)


def test_a_lasting_drop_is_one_alarm_with_its_onset_and_size():
    found = [find_alarms(MONDAY, steps(seed, 400, (120, None, 0.5)), QUIET) for seed in range(40)]
    assert all(len(alarms) == 1 and alarms[0].recovered is None for alarms in found)
    dates, onsets, sizes = np.array([(day(a.date), day(a.onset), a.change_percent) for (a,) in found]).T
    assert dates.min() > 120 and dates.max() < 148
    assert np.percentile(onsets, [10, 90]) == pytest.approx([120, 120], abs=3)
    assert np.percentile(sizes, [10, 90]) == pytest.approx([-50, -50], abs=10)


def test_a_drop_in_a_very_smooth_series_is_found_in_a_week():
    (alarm,) = find_alarms(MONDAY, [(9000 if n < 70 else 4000) + n * 37 % 900 for n in range(95)])
    assert (day(alarm.onset), day(alarm.date)) == (70, 76)


@pytest.mark.parametrize("factor", [0.1, 0.3, 0.45, 0.6])
def test_falling_clear_agrees_with_the_plain_rule(factor):
    values = steps(0, 90, log_sd=0.05)
    days = np.flatnonzero(~np.isnan(values))
    values[days[-7:]] *= factor
    earlier, week = values[days[:-7]], values[days[-7:]]
    clear = earlier.min() - week.max() > np.ptp(earlier)
    assert cusum._fell_clear(values, 0, 89, 7, 1.0, 28) == (days[-7] if clear else -1)


def test_each_episode_has_its_own_alarm_and_recovery():
    first, second = find_alarms(MONDAY, steps(1, 450, (100, 160, 0.5), (280, 340, 0.5)), QUIET)
    assert day(first.date) < 128 < 160 < day(first.recovered) < 200
    assert 280 < day(second.date) < 308 < 340 < day(second.recovered) < 380


def test_a_further_fall_during_an_episode_is_a_new_alarm():
    first, second = find_alarms(MONDAY, steps(2, 400, (100, None, 0.6), (250, None, 0.4)))[-2:]
    assert (day(first.onset), day(second.onset)) == pytest.approx((100, 250), abs=7)
    assert second.change_percent == pytest.approx(-60, abs=12)


def test_a_collapse_is_found_within_ten_days():
    assert day(find_alarms(MONDAY, steps(3, 130, (100, None, 0.05)))[-1].date) < 110


@pytest.mark.parametrize("seed", range(4))
def test_no_later_day_changes_an_alarm(seed):
    values, loud = (
        steps(seed, 330, (90, 130, 0.6), (200, None, 0.5), (290, None, 0.3)),
        AlarmSettings(false_alarms_per_person_year=3),
    )
    final = find_alarms(MONDAY, values, loud)
    for days in range(0, 330, 6):
        known = [
            alarm
            if alarm.recovered and day(alarm.recovered) < days
            else dataclasses.replace(alarm, recovered=None)
            for alarm in final
            if day(alarm.date) < days
        ]
        assert find_alarms(MONDAY, values[:days], loud) == known


def test_days_revised_upward_take_the_alarm_back():
    assert find_alarms(MONDAY, steps(5, 125, (100, None, 0.3)), QUIET)
    assert not find_alarms(MONDAY, steps(5, 125), QUIET)


def test_resting_heart_rate_is_watched_for_a_rise():
    rate = np.round(60 + np.random.default_rng(0).normal(0, 1.5, 200) + 6 * (np.arange(200) >= 140))
    (alarm,) = find_alarms(MONDAY, rate, QUIET, "resting_hr")
    assert (day(alarm.onset), alarm.change_percent) == pytest.approx((140, 10), abs=3)
    assert alarm.z > 0
    assert not find_alarms(MONDAY, rate, QUIET, "resting_hr", rising=False)


@pytest.mark.parametrize(
    "values", [[], [5], [np.nan] * 99, [0] * 200, [7000] * 200, [7000] * 100 + [np.nan] * 99]
)
def test_nothing_to_go_on_raises_nothing(values):
    assert find_alarms(MONDAY, values) == []


def test_a_drop_from_a_constant_baseline_is_found():
    (alarm,) = find_alarms(MONDAY, [8000] * 60 + [4000] * 60)
    assert (alarm.onset, alarm.change_percent, alarm.recovered) == (MONDAY + dt.timedelta(60), -50, None)


def test_the_remnants_of_fading_wear_raise_no_alarm():
    values = steps(6, 300, (120, None, 0.5))
    values[120:][np.arange(180) % 3 > 0] = np.nan
    assert not find_alarms(MONDAY, values, QUIET)


def test_no_lasting_fall_is_called_between_long_gaps_in_wear():
    values = steps(6, 175, (140, None, 0.8))
    assert day(find_alarms(MONDAY, values)[-1].date) > 140
    values[115:140] = np.nan
    assert not find_alarms(MONDAY, values)


def test_the_latest_valid_shares_count_from_the_first_valid_day():
    values = np.concatenate([[np.nan] * 9, [1], steps(0, 120)])
    expected = [0] * 9 + [np.mean(~np.isnan(values[max(end - 56, 9) : end])) for end in range(10, 131)]
    assert cusum.latest_valid_shares(values) == pytest.approx(expected)


@pytest.mark.parametrize("days", [1, 2, 4])
def test_a_few_low_days_in_a_constant_series_are_no_lasting_fall(days):
    assert find_alarms(MONDAY, [8000] * 100 + [2000] * days + [8000] * 40) == []


def test_a_clean_dip_recovers():
    (alarm,) = find_alarms(MONDAY, [9000] * 70 + [4000] * 30 + [9000] * 21)
    assert day(alarm.onset) == 70 and day(alarm.recovered) > 100


def test_a_steady_slide_is_one_alarm():
    (alarm,) = find_alarms(MONDAY, 12000 - 60 * np.arange(130))
    assert alarm.change_percent < -20 and alarm.recovered is None


def test_someone_who_always_wore_it_half_the_time_is_still_watched():
    values = steps(6, 300, (200, None, 0.4))
    values[::2] = np.nan
    assert 200 < day(find_alarms(MONDAY, values)[-1].date) < 230


def false_alarms(scenario, years, settings):
    random = np.random.default_rng(21)
    return (
        sum(len(find_alarms(MONDAY, scenario.draw(random, 393, run), settings)) for run in range(years))
        / years
    )


@pytest.mark.parametrize(("correlation", "budget"), [(0.5, 0.5), (0.2, 2), (0, 0.1)])
def test_the_budget_holds(correlation, budget):
    assert (
        budget / 4
        < false_alarms(Simulated(correlation), 400, AlarmSettings(false_alarms_per_person_year=budget))
        <= budget
    )


@pytest.mark.slow
def test_most_drops_are_caught_in_correlated_days():
    random, fall = np.random.default_rng(23), np.where(np.arange(112) < 84, 1, 0.6)
    found = [find_alarms(MONDAY, Simulated(0.3).draw(random, 112, 0) * fall) for _ in range(3000)]
    assert np.mean([any(day(alarm.date) >= 84 for alarm in alarms) for alarms in found]) > 0.59


def test_measures_share_the_budget():
    two, half = AlarmSettings(watch_resting_hr=True), AlarmSettings(false_alarms_per_person_year=0.25)
    values = steps(0, 200, (100, None, 0.8))
    assert (
        find_alarms(MONDAY, values, two) == find_alarms(MONDAY, values, half) != find_alarms(MONDAY, values)
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", ["pmdata-daily", "lifesnaps-daily"])
def test_the_promise_holds_on_real_days(source):
    everybody = read_daily([shared(f"data/{source}")], Choices(keep_barely_worn=True)).people.values()
    people = [days for series in everybody if len(days := series.values[series.values > 0]) >= 28]
    scenario, random = Resampled(source, people), np.random.default_rng(22)
    assert false_alarms(scenario, 960, AlarmSettings()) <= 0.5
    dropped = [
        scenario.draw(random, 140, run) * np.where(np.arange(140) < 112, 1, 0.6) for run in range(1920)
    ]
    assert (
        np.mean([any(day(a.date) >= 112 for a in find_alarms(MONDAY, values)) for values in dropped]) >= 0.85
    )


@pytest.mark.parametrize("seed", range(10))
def test_wear_rules_agree_with_the_plain_loop(seed):
    random = np.random.default_rng(seed)
    values = steps(seed, 200) * np.where(random.random(200) < 0.3, random.random(200) / 6, 1)
    wear = np.where(np.isnan(values), np.nan, random.integers(480, 1100, 200))
    barely, short = (
        plain_loops.far_below_usual(values, 0.1, 500),
        plain_loops.far_below_usual(np.minimum(wear, 900), 0.75, np.inf),
    )
    assert barely.any() and short.any()
    np.testing.assert_equal(without_barely_worn(values), np.where(barely, np.nan, values))
    np.testing.assert_equal(without_short_wear(values, wear), np.where(short, np.nan, values))


def test_a_night_off_the_wrist_is_not_short_wear():
    kept = without_short_wear([8000] * 22, [1440] * 20 + [780, 610])
    assert np.isnan(kept).tolist() == [False] * 21 + [True]
