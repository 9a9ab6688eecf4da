import datetime as dt

import numpy as np
import pytest

from pacewire.trends import AlarmSettings, find_alarms, levels, without_barely_worn, without_short_wear
from pacewire.trends.alarms import latest_change, priority
from pacewire.trends.simulation import MONDAY, Simulated
from tests.server.trends import plain_loops


def steps(seed, days, *changes, log_sd=0.25):
    values = Simulated(0.2, log_sd).draw(np.random.default_rng(seed), days, 0)
    for first, end, factor in changes:
        values[first:end] *= factor
    return values


def day(date):
    return date and (date - MONDAY).days


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(8))
def test_the_kernels_agree_with_plain_loops(seed, sign):
    onset = 20 + 25 * seed
    values = steps(
        seed, 260, (onset, onset + 30, (0.05 if seed % 3 else 0.5) ** sign), log_sd=0.15 + seed / 20
    )
    values -= 9000 * (seed == 4)
    values[seed :: 2 + seed] = np.nan
    before = levels.weigh_baseline(values, 0, 200, 140, sign)
    assert before == pytest.approx(plain_loops.baseline(values[:200], sign=sign))
    assert levels.shortfall(values, 200, 228, before, sign, False) == pytest.approx(
        plain_loops.shortfall(values[200:228], before, sign, False)
    )
    assert levels.first_fall(values, 0, 260, 0, 140, sign, 2.0)[0] == plain_loops.first_fall(
        values, 2.0, sign
    )
    before = levels.weigh_baseline(values, 0, max(onset, 45), 140, 1)
    assert levels.first_recovery(
        values, onset + 14, 260, onset, before, 1, 2.0
    ) == plain_loops.first_recovery(values, onset + 14, onset, before, 2.0)


def test_a_lasting_drop_is_one_alarm_and_then_the_baseline():
    found = [find_alarms(MONDAY, steps(seed, 400, (120, None, 0.5))) for seed in range(40)]
    found = [alarms for alarms in found if [alarm.outcome for alarm in alarms] == ["new baseline"]]
    assert len(found) >= 38
    dates, onsets, sizes = np.array([(day(a.date), day(a.onset), a.change_percent) for (a,) in found]).T
    assert dates.min() > 120 and dates.max() < 148
    assert np.percentile(onsets, [10, 90]) == pytest.approx([120, 120], abs=3)
    assert np.percentile(sizes, [10, 90]) == pytest.approx([-50, -50], abs=8)
    assert all((a.recovered - a.onset).days == 84 and a.change_low < -50 < a.change_high for (a,) in found)


def test_the_size_follows_the_present_level():
    values = np.repeat([10_000.0, 3000, 6000], [100, 20, 40])
    sizes = [find_alarms(MONDAY, values[:days])[0] for days in (120, 134, 160)]
    assert [alarm.change_percent for alarm in sizes] == pytest.approx([-70, -55, -40])
    assert [(day(alarm.as_of), alarm.recovered) for alarm in sizes] == [(119, None), (133, None), (159, None)]


def test_each_episode_has_its_own_alarm_and_recovery():
    first, second = find_alarms(MONDAY, steps(1, 450, (100, 150, 0.5), (280, 330, 0.5)))
    assert day(first.date) < 128 < 150 < day(first.recovered) < 184
    assert 280 < day(second.date) < 308 < 330 < day(second.recovered) < 364
    assert first.outcome == second.outcome == "recovered" and first.change_percent < -25


@pytest.mark.parametrize(("again", "outcome", "size"), [(140, "worsened", -75), (250, "new baseline", -50)])
def test_a_further_fall_is_a_new_alarm_against_the_last_level_that_settled(again, outcome, size):
    first, second = find_alarms(MONDAY, steps(2, 400, (100, None, 0.5), (again, None, 0.5)))
    assert (day(first.onset), day(second.onset)) == pytest.approx((100, again), abs=7)
    assert first.outcome == outcome and first.recovered <= second.date
    assert second.change_percent == pytest.approx(size, abs=10)
    assert (second.baseline == first.baseline) == (outcome == "worsened")


def test_an_episode_with_no_more_days_lapses():
    (alarm,) = find_alarms(MONDAY, steps(1, 300, (100, None, 0.4), (130, None, np.nan)))
    assert alarm.outcome == "lapsed" and day(alarm.as_of) < 130 and alarm.change_percent < -50


def test_a_collapse_is_found_within_twelve_days():
    assert day(find_alarms(MONDAY, steps(3, 130, (100, None, 0.05)))[-1].date) < 112


@pytest.mark.parametrize("seed", range(4))
def test_no_later_day_changes_when_an_alarm_rang_or_closed(seed):
    values = steps(seed, 330, (90, 130, 0.6), (200, None, 0.5), (250, None, 0.3))
    loud = AlarmSettings(false_alarms_per_person_year=3)
    final = find_alarms(MONDAY, values, loud)
    assert len(final) > 2
    for days in range(0, 330, 3):
        known, rung = find_alarms(MONDAY, values[:days], loud), [a for a in final if day(a.date) < days]
        assert [(a.date, a.onset, a.baseline, a.z) for a in known] == [
            (a.date, a.onset, a.baseline, a.z) for a in rung
        ]
        assert [a for a in known if a.recovered] == [
            a for a in rung if a.recovered and day(a.recovered) < days
        ]


@pytest.mark.parametrize("seed", range(30))
def test_any_series_gives_episodes_in_order_that_end(seed):
    random = np.random.default_rng(seed)
    spells = random.integers(3, 130, 14)
    values = random.gamma(0.2 + seed % 5, np.repeat(random.choice([0, 1, 30, 900], 14), spells)) - seed % 3
    values[random.random(len(values)) < np.repeat(random.choice([0, 0, 0.5, 1], 14), spells)] = np.nan
    settings = AlarmSettings(false_alarms_per_person_year=4, baseline_days=56 + 10 * seed)
    found = find_alarms(MONDAY, values, settings, rising=bool(seed % 2))
    for alarm, following in zip(found, [*found[1:], None], strict=False):
        assert alarm.onset <= alarm.date <= alarm.as_of and np.isfinite([alarm.baseline, alarm.level]).all()
        assert (day(alarm.recovered) or len(values) - 1) - day(alarm.onset) <= 84
        assert following is None or alarm.recovered <= following.date
        assert alarm.change_percent is None or alarm.change_low <= alarm.change_percent <= alarm.change_high


def test_resting_heart_rate_is_watched_for_a_rise():
    rate = np.round(60 + np.random.default_rng(0).normal(0, 1.5, 200) + 7 * (np.arange(200) >= 140))
    (alarm,) = find_alarms(MONDAY, rate, measure="resting_hr")
    assert (day(alarm.onset), alarm.change_percent) == pytest.approx((140, 11), abs=3)
    assert alarm.z > 0
    assert not find_alarms(MONDAY, rate, measure="resting_hr", rising=False)


def test_someone_who_trains_twice_a_week_is_called_when_they_stop():
    minutes = 45.0 * (np.random.default_rng(0).random(730) < 2 / 7)
    assert len(find_alarms(MONDAY, minutes, measure="target_minutes")) <= 2
    minutes[700:] = 0
    assert day(find_alarms(MONDAY, minutes, measure="target_minutes")[-1].date) > 700


@pytest.mark.parametrize(
    "values", [[], [5], [np.nan] * 99, [0] * 200, [7000] * 200, [7000] * 100 + [np.nan] * 99]
)
def test_nothing_to_go_on_raises_nothing(values):
    assert find_alarms(MONDAY, values) == []


def test_a_drop_from_a_constant_baseline_is_found():
    (alarm,) = find_alarms(MONDAY, [8000] * 60 + [4000] * 60)
    assert (alarm.onset, alarm.change_percent, alarm.recovered) == (MONDAY + dt.timedelta(60), -50, None)


@pytest.mark.parametrize("days", [1, 2, 4])
def test_a_few_low_days_in_a_constant_series_are_no_lasting_fall(days):
    assert find_alarms(MONDAY, [8000] * 100 + [2000] * days + [8000] * 40) == []


def test_the_end_of_a_walking_holiday_is_no_fall():
    assert find_alarms(MONDAY, steps(7, 260, (130, 140, 4))) == []


def test_the_remnants_of_fading_wear_raise_no_alarm():
    values = steps(6, 300, (120, None, 0.5))
    values[120:][np.arange(180) % 3 > 0] = np.nan
    assert not find_alarms(MONDAY, values)


def test_someone_who_always_wore_it_half_the_time_is_still_watched():
    values = steps(6, 300, (200, None, 0.4))
    values[::2] = np.nan
    assert 200 < day(find_alarms(MONDAY, values)[-1].date) < 230


def test_measures_share_the_budget():
    two, half = AlarmSettings(watch_resting_hr=True), AlarmSettings(false_alarms_per_person_year=0.25)
    values = steps(0, 200, (100, None, 0.6))
    assert (
        find_alarms(MONDAY, values, two) == find_alarms(MONDAY, values, half) != find_alarms(MONDAY, values)
    )


def test_the_latest_change_needs_enough_days_on_both_sides():
    change = latest_change([8000] * 100 + [7000] * 28)
    assert (change.baseline, change.level, change.change_percent) == (8000, 7000, -12.5)
    assert latest_change([8000] * 27) is latest_change([8000] * 100 + [np.nan] * 20) is None


def test_a_large_fall_comes_before_a_small_one_and_a_new_before_an_old():
    small, old, new = (
        find_alarms(MONDAY, [8000] * onset + [level] * (160 - onset))[0]
        for onset, level in ((130, 6500), (90, 4000), (130, 4000))
    )
    assert priority(small) < priority(old) < priority(new)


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
