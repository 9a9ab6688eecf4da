import datetime as dt

import numpy as np
import pytest
from scipy import stats

from pacewire.trends import TrendSettings, blocks, window_trends
from pacewire.trends.simulation import MONDAY, Simulated

LONG = TrendSettings(windows=(84, 182))


def steps(seed, days):
    return Simulated(0.2, 0.3).draw(np.random.default_rng(seed), days, 0)


@pytest.mark.parametrize("seed", range(5))
def test_independent_whole_blocks_give_an_ordinary_regression(seed, monkeypatch):
    monkeypatch.setattr(blocks, "NEIGHBOUR_CORRELATION", 0)
    monkeypatch.setattr(blocks, "_MOST_CORRELATION", 0)
    values = np.random.default_rng(seed).integers(0, 30, 280) + np.arange(280) // 50.0
    expected = stats.linregress(range(10), stats.rankdata(values).reshape(10, 28).mean(axis=1))
    found = blocks.block_trend(values, np.arange(280) // 28)
    assert (found.t, found.p) == pytest.approx((expected.slope / expected.stderr, expected.pvalue))
    assert found.p == pytest.approx(2 * stats.norm.sf(abs(found.z)))


def test_a_slow_fall_shows_in_long_windows_that_use_no_later_day():
    values = steps(0, 364) * np.concatenate([np.ones(182), np.geomspace(1, 0.35, 182)])
    rows = window_trends(MONDAY, values, LONG).rows()
    last = rows[-1]
    assert last["direction"] == "falling" and last["slope_low"] < last["slope"] < last["slope_high"] < 0
    earlier = [row for row in rows if row["end"] < MONDAY + dt.timedelta(200)]
    assert window_trends(MONDAY, values[:200], LONG).rows() == earlier


@pytest.mark.parametrize(
    ("values", "reason"), [([3] * 84, "constant series"), ([1, 2] * 20 + [np.nan] * 44, "too few valid days")]
)
def test_a_long_window_that_cannot_be_tested_says_why(values, reason):
    (row,) = window_trends(MONDAY, values, LONG).rows()
    assert (row["reason"], row["z"]) == (reason, None)
