import datetime as dt

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf

from pacewire.trends import TrendSettings, control_chart, diagnose_windows
from pacewire.trends.diagnostics import significant_lags
from pacewire.trends.simulation import MONDAY

LATER = MONDAY + dt.timedelta(99)


def test_limits_come_from_the_first_normal_days():
    chart = control_chart(MONDAY, [np.nan, 90, np.nan, 100, 110, 5000], 3)
    assert (chart.baseline_start.day, chart.baseline_end.day) == (MONDAY.day + 1, MONDAY.day + 4)
    assert (chart.lower_action, chart.lower_warning, chart.upper_warning, chart.upper_action) == (
        70,
        80,
        120,
        130,
    )
    statuses = [chart.status(LATER, value) for value in (69, 79, 80, 125, 131, np.nan)]
    assert statuses == ["low action", "low warning", "within", "high warning", "high action", "missing"]
    assert chart.status(chart.baseline_end, 110) == "baseline"


def test_the_baseline_can_be_the_first_span_with_enough_normal_days():
    chart = control_chart(
        MONDAY, [1, np.nan, np.nan, np.nan, 90, 100, np.nan, 110, 7], 4, least_normal_days=3, target=150
    )
    assert (chart.centre, chart.sd, chart.lower_action) == (150, 10, 120)


@pytest.mark.parametrize(
    ("values", "reason"), [([1, 2], "too few normal days"), ([4] * 30, "constant baseline")]
)
def test_a_chart_without_limits_says_why(values, reason):
    chart = control_chart(MONDAY, values)
    assert (chart.reason, chart.centre, chart.status(LATER, 1)) == (reason, None, "untested")


def test_diagnostics_find_outliers_and_skip_what_cannot_be_tested():
    calm = stats.norm.ppf((np.random.default_rng(0).permutation(28) + 0.5) / 28, 8000, 500)
    wild = np.where(np.arange(28) % 14 == 3, 30000, calm)
    settings = TrendSettings(windows=(28,), step_days=28)
    first, second, third = diagnose_windows(MONDAY, [*calm, *wild, *[np.nan] * 28], settings)
    assert (first["normal"], first["outliers"], second["normal"], second["outliers"]) == (True, 0, False, 2)
    assert second["shapiro_p"] == pytest.approx(stats.shapiro(wild).pvalue)
    assert second["significant_lags"] == [14]
    assert (third["reason"], third["normal"]) == ("too few valid days", None)


def test_significant_lags_agree_with_statsmodels():
    values = np.sin(np.arange(28)) + np.random.default_rng(0).normal(0, 0.5, 28)
    expected = np.flatnonzero(np.abs(acf(values, nlags=27)) > 1.96 / np.sqrt(28))[1:]
    assert significant_lags(values, 0.05) == expected.tolist() != []
