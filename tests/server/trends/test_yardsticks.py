"""The promises, on real days: data credited in docs/error-rates.md."""

import numpy as np
import pytest

from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire.trends import error_rates as er
from pacewire.trends import peers, yardsticks
from pacewire.trends.simulation import ShuffledBlocks
from tests.support import shared


def lived(source):
    people = read_daily([shared(f"data/{source}")], Choices(keep_barely_worn=True)).people.values()
    return [np.where(each.values >= 500, each.values, np.nan) for each in people]


def caught(rule, people):
    return np.isfinite(yardsticks.delays(rule, people, 0.6)).mean()


def test_an_alarm_lasts_if_the_next_eight_weeks_are_a_fifth_down():
    values = np.repeat([100.0, 5, 80], [84, 29, 56])
    assert yardsticks.lasts(values, 112) and not yardsticks.lasts(values + 1, 112)
    assert yardsticks.lasts(values[:140], 112) is yardsticks.lasts(values, 41) is None


def test_the_yardsticks_of_a_rule_that_is_known():
    def first_low_day(values):
        return np.flatnonzero(values < 70)[:1]

    steady, fallen = np.full(393, 100.0), np.repeat([100.0, 50], [200, 193])
    found = yardsticks.ringing(first_low_day, [steady, fallen])
    assert [value for value, _ in found.values()] == pytest.approx([0.5, 100, 0], abs=0.001)
    assert yardsticks.delays(first_low_day, [steady[:135]], 0.6) == [1, 1]
    assert yardsticks.delays(first_low_day, [steady[:134]], 0.75) == [np.inf]


def test_the_peers_ring_once_for_each_fall():
    values = np.repeat([100.0, 50, 100, 50], [100, 60, 150, 60])
    assert peers.mean_rule(values).tolist() == [115, 325]
    assert peers.drift_rule(values).tolist() == [110, 320]


def test_the_alarm_keeps_its_promise_and_beats_the_drift_rule():
    people = lived("daily-steps-long")
    ours, theirs = (yardsticks.ringing(rule, people) for rule in (yardsticks.alarm_days, peers.drift_rule))
    assert (
        ours[yardsticks.RATE][0] <= min(1.0, theirs[yardsticks.RATE][0]) and ours[yardsticks.LASTING][0] >= 60
    )
    assert caught(yardsticks.alarm_days, people) >= max(0.7, caught(peers.drift_rule, people))
    assert caught(yardsticks.alarm_days, lived("pmdata-daily")) >= 0.8


@pytest.mark.parametrize("budget", yardsticks.BUDGETS)
def test_the_budget_governs(budget):
    def rule(values):
        return yardsticks.alarm_days(values, false_alarms_per_person_year=budget)

    assert yardsticks.ringing(rule, lived("daily-steps-long"))[yardsticks.FALSE_ALARMS][0] <= budget


@pytest.mark.slow
def test_trends_over_months_hold_their_rate_on_shuffled_blocks():
    blocks = ShuffledBlocks("real", lived("daily-steps-long"))
    labels = [rate for rate in er.patx_rates(blocks, 300, 1) if rate.method == "valid test"]
    assert max(rate.value for rate in labels if rate.figure == er.FALSE_LABELS) <= 7
    assert min(rate.value for rate in labels if rate.figure == er.TESTED) > 95
    windows = {rate.method: rate.value for rate in er.spell_rates(blocks, 1000, 1) if rate.figure != er.POWER}
    assert max(windows["84 days"], windows["182 days"]) <= 7 < windows["28 days"]
