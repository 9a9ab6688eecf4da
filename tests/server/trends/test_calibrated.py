import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from pacewire.trends import TrendSettings, calibrated, habits, serial, window_trends
from pacewire.trends import error_rates as er
from pacewire.trends.simulation import MONDAY, Simulated
from tests.server.trends import plain_loops


@pytest.mark.parametrize("correlation", [-0.2, 0.0, 0.5, 0.9])
def test_exact_variance_equals_the_sum_over_pairs_of_pairs(correlation):
    assert serial.exact_variance(9, correlation) == pytest.approx(
        plain_loops.variance_under_ar1(range(9), correlation)
    )


@pytest.mark.parametrize("seed", range(4))
def test_variance_with_missing_days_is_near_the_exact_one(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=14)
    values[random.choice(14, 3, replace=False)] = np.nan
    windows = window_trends(MONDAY, values, correlation=0.5)
    exact = plain_loops.variance_under_ar1(np.flatnonzero(~np.isnan(values)), 0.5)
    assert windows.variance[0] == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_history_and_s_agree_with_plain_loops(seed):
    values = Simulated(0.2).draw(np.random.default_rng(seed), 112, 0)
    values[seed % 7 :: 7] *= 1 + seed / 4
    scores, pattern = np.full(112, np.nan), np.zeros(7)
    habits.score_days(values, habits.rank_order(values), 0, 112, habits.NORMAL_SCORES, scores)
    assert scores == pytest.approx(plain_loops.normal_scores(values), abs=0.02, nan_ok=True)
    correlation, _ = habits.learn_habits(scores, 0, 112, seed % 7, pattern, np.zeros(112))
    expected_pattern, expected = plain_loops.habits(scores, seed % 7)
    assert (correlation, *pattern) == pytest.approx((expected, *expected_pattern), abs=1e-6)

    ends, adjusted = np.array([112]), scores - pattern[(seed + np.arange(112)) % 7]
    s = calibrated.calibrate(values, calibrated.learn_history(values, seed % 7, ends, 28, 0.6), ends, 21)[0]
    pairs = [(i, j) for j in range(91, 112) for i in range(91, j) if values[i] != values[j]]
    assert s[0] == np.nansum([np.sign(adjusted[j] - adjusted[i]) for i, j in pairs])


# None of these is the generator that `error-rates` uses.
SHAPES = {
    "gamma with quiet weekends": lambda x, day: (
        stats.gamma.ppf(stats.norm.cdf(x), 2) * np.where(day >= 5, 0.5, 1)
    ),
    "mostly zero with a training day": lambda x, day: np.round(np.maximum(x - 0.3 + (day == 2), 0) * 40, -1),
    "a few whole numbers": lambda x, day: np.round(3 * np.exp(0.5 * x + 0.3 * (day >= 5))),
}


@pytest.mark.parametrize("correlation", [0, 0.5])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_error_rate_holds_on_other_kinds_of_series(shape, correlation):
    random = np.random.default_rng(11)
    x = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.normal(size=(400, 244)))[:, 20:]
    series = np.where(random.random(x.shape) < 0.15, np.nan, SHAPES[shape](x, np.arange(224) % 7))
    results = [window_trends(MONDAY, values) for values in series]
    p, early = np.array([result.p for result in results]), results[0].start < np.datetime64(MONDAY) + 84
    for days in TrendSettings().windows:
        for chosen, most in ((early, 0.09), (~early, 0.065)):
            tested = p[:, chosen & (results[0].days == days)]
            assert 0.01 < np.sum(tested < 0.05) / np.isfinite(tested).sum() <= most


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.5])
def test_power_is_within_five_points_of_knowing_the_correlation(correlation):
    random, fall = np.random.default_rng(5), np.concatenate([np.ones(84), np.geomspace(1, 0.3, 28)])
    series = [Simulated(correlation).draw(random, 112, 0) * fall for _ in range(1500)]
    ours, known = (
        np.mean(
            [window_trends(MONDAY, values, correlation=given).direction[-1] == "falling" for values in series]
        )
        for given in (None, correlation)
    )
    assert ours > max(known - 0.05, 0.3)


def test_yue_wang_mostly_reports_noise():
    rates = {(r.method, r.figure): r.value for r in er.window_rates(Simulated(0), 30, 1)}
    figure = er.FALSE_TRENDS.format(days=28, history=er.LATER)
    assert min(rates["yue-wang", figure], rates["lingg", figure]) > 30 > 12 > rates["calibrated", figure]
