import csv
import datetime as dt

import numpy as np
import pymannkendall
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pacewire.trends import TrendSettings, adjust_p, series_trend, trend_test, window_trends
from pacewire.trends.simulation import MONDAY, Simulated
from pacewire_agent.errors import InputError
from tests.server.trends import plain_loops
from tests.support import shared

METHODS = ("calibrated", "plain", "yue-wang", "lingg")


def steps(seed, days, correlation=0.3):
    return Simulated(correlation).draw(np.random.default_rng(seed), days, 0)


def whole(values, method, **settings):
    return series_trend(MONDAY, values, TrendSettings(method=method, **settings))


@pytest.mark.parametrize(("method", "prefix"), [("plain", ""), ("yue-wang", "yue_wang_")])
def test_equals_the_r_package_on_real_steps(method, prefix):
    key = list(csv.DictReader(shared("keys/mann_kendall.csv").read_text().splitlines()))
    ours = {}
    for person in {row["person"] for row in key}:
        values = np.loadtxt(
            shared(f"data/pmdata-daily/{person}_daily.csv"), delimiter=",", skiprows=1, usecols=1
        )
        for row in window_trends(MONDAY, values, TrendSettings(method=method)).rows():
            ours[person, (row["start"] - MONDAY).days + 1, row["days"]] = row
    assert len(ours) == len(key)
    for expected in key:
        row = ours[expected["person"], int(expected["first_row"]), int(expected["days"])]
        if float(expected["var_s"]) == 0:
            assert (row["direction"], row["reason"]) == ("untested", "constant series")
            continue
        found = row["z"], row["p"], row["slope"], row["tau"], row["variance"] / row["factor"]
        names = f"{prefix}z", f"{prefix}p", "sen_slope", "tau", "var_s"
        assert found == pytest.approx([float(expected[name]) for name in names], abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_plain_loops_and_scipy_through_gaps_and_ties(seed):
    values = np.round(steps(seed, 20 + seed), -3 if seed % 2 else 0)
    days, kept = zip(*plain_loops.present(values), strict=True)
    plain, corrected = (
        whole(values, method, alpha=0.1, min_valid_share=0.1) for method in ("plain", "yue-wang")
    )
    assert (plain["s"], plain["variance"]) == pytest.approx(plain_loops.s_and_variance(values))
    slope, _, low, high = stats.theilslopes(kept, days, alpha=0.9)
    assert (plain["slope"], plain["slope_low"], plain["slope_high"]) == pytest.approx((slope, low, high))
    residuals = values - slope * np.arange(len(values))
    assert corrected["factor"] == pytest.approx(plain_loops.yue_wang_factor(residuals))
    for row, yue_wang in ((plain, False), (corrected, True)):
        alone = trend_test(values, yue_wang=yue_wang, alpha=0.1)._asdict()
        assert alone == pytest.approx({name: row[name] for name in alone})


def test_agrees_with_pymannkendall():
    values = np.random.default_rng(0).lognormal(9, 0.5, 28)
    assert whole(values, "yue-wang")["z"] == pytest.approx(pymannkendall.yue_wang_modification_test(values).z)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        ("line", lambda t: 50 * t),
        ("sqrt", lambda t: 900 * np.sqrt(t) - 2000),
        ("log", lambda t: 900 * np.log(t) - 500),
        ("power", lambda t: 20 * t**1.8),
    ],
)
def test_lingg_removes_the_model_that_made_the_series(model, shape):
    t = np.arange(1.0, 29)
    values = shape(t) * (1 + np.random.default_rng(1).normal(0, 0.002, 28)) - (model == "line") * 400
    row = whole(values, "lingg")
    fitted = {
        "line": row["slope"] * t,
        "sqrt": np.polyval(np.polyfit(np.sqrt(t), values, 1), np.sqrt(t)),
        "log": np.polyval(np.polyfit(np.log(t), values, 1), np.log(t)),
        "power": np.exp(np.polyval(np.polyfit(np.log(t), np.log(np.abs(values)), 1), np.log(t))),
    }
    assert (row["model"], row["direction"]) == (model, "rising")
    assert row["factor"] == pytest.approx(plain_loops.yue_wang_factor(values - fitted[model]))


@pytest.mark.parametrize(
    ("days", "counts"), [(51, [6, 5, 4]), (119, [16, 15, 14]), (13, [0, 0, 0]), (0, [0, 0, 0])]
)
@pytest.mark.parametrize("method", METHODS)
def test_windows_are_laid_out_as_in_the_paper(days, counts, method):
    windows = window_trends(MONDAY, steps(0, 119)[:days], TrendSettings(method=method))
    assert [int(np.sum(windows.days == length)) for length in (14, 21, 28)] == counts


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([], "too few valid days"),
        ([1, 2, 3, 4], "too few valid days"),
        ([np.nan] * 28, "too few valid days"),
        ([*range(9), *[np.nan] * 5], "too few valid days"),
        ([0] * 28, "constant series"),
        ([0.1] * 27 + [np.inf], "constant series"),
    ],
)
def test_what_cannot_be_tested_says_why(values, reason, method):
    row = whole(values, method)
    assert (row["direction"], row["reason"]) == ("untested", reason)
    assert {row[name] for name in ("s", "z", "p", "slope", "factor", "model", "tau", "correlation")} == {None}


def test_a_perfect_line_leaves_yue_wang_no_variance():
    line = 0.1 * np.arange(28) + 7
    assert [whole(line, method)["reason"] for method in METHODS] == [
        None,
        None,
        *["non-positive variance"] * 2,
    ]
    assert trend_test(line, yue_wang=True).reason == "non-positive variance"
    assert whole(line[:14], "calibrated")["direction"] == "rising"


def test_one_sided_tests_halve_p_and_ignore_the_other_direction():
    values = steps(3, 28) * np.geomspace(1, 0.1, 28)
    both, falling, rising = (whole(values, "plain", sided=sided) for sided in ("both", "falling", "rising"))
    assert falling["p"] == pytest.approx(both["p"] / 2) == pytest.approx(1 - rising["p"])
    assert [row["direction"] for row in (both, falling, rising)] == ["falling", "falling", "none"]


def test_a_window_depends_on_no_later_day():
    values = steps(4, 400)
    cut = MONDAY + dt.timedelta(200)
    earlier = [row for row in window_trends(MONDAY, values).rows() if row["end"] < cut]
    assert window_trends(MONDAY, values[:200]).rows() == earlier


@pytest.mark.parametrize(
    "settings", [{"windows": (3,)}, {"alpha": 1.5}, {"method": "other"}, {"step_days": 0}]
)
def test_settings_made_in_python_are_checked(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        window_trends(MONDAY, steps(0, 30), TrendSettings(**settings))


@pytest.mark.parametrize(("ours", "theirs"), [("fdr", "fdr_bh"), ("fdr-any", "fdr_by"), ("holm", "holm")])
def test_adjustment_agrees_with_statsmodels_and_skips_the_untested(ours, theirs):
    p = np.round(np.random.default_rng(0).random(60) ** 3, 3)
    adjusted = adjust_p([np.nan, *p], ours)
    assert np.isnan(adjusted[0])
    assert adjusted[1:] == pytest.approx(multipletests(p, method=theirs)[1])
