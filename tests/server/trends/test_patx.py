import datetime as dt

import numpy as np
import pymannkendall
import pytest
from scipy import stats
from statsmodels.tsa.seasonal import seasonal_decompose

from pacewire.trends import DailySeries, PatxSettings, Period, label_cohort, label_person
from pacewire.trends import error_rates as er
from pacewire.trends.compliance import compliance_check, wear_sweep
from pacewire.trends.months import compliant_values, monthly_series
from pacewire.trends.patx import seasonal_mann_kendall
from pacewire.trends.simulation import Simulated
from pacewire.trends.validations import compare_fillers, compare_with_device, removed_blocks

FIRST, DAYS = dt.date(2015, 8, 1), 639
TERMS = (
    Period(start=FIRST, end=dt.date(2016, 4, 30)),
    Period(start=dt.date(2016, 8, 1), end=dt.date(2017, 4, 30)),
)
PAPER = PatxSettings(terms=TERMS, breaks=(Period(start=dt.date(2015, 12, 19), end=dt.date(2016, 1, 10)),))


def minutes(seed, factor=1.0, days=DAYS):
    random = np.random.default_rng(seed)
    return np.round(random.gamma(4, 8, days) * np.geomspace(1, factor, days))


def test_months_leave_out_breaks_and_days_that_are_not_compliant():
    values, wear = minutes(0), np.full(DAYS, 1152.0)
    wear[:10] = 1151
    series = DailySeries(FIRST, values, wear, marked=np.arange(DAYS) == 10)
    months = monthly_series(series.dates, compliant_values(series, PAPER), PAPER)
    assert [month.month for month in months.first_days] == [8, 9, 10, 11, 12, 1, 2, 3, 4] * 2
    assert months.compliant_days[:6].tolist() == [20, 30, 31, 30, 18, 21]
    assert months.values[0] == pytest.approx(values[11:31].mean())


def test_both_labels_agree_with_other_programs():
    series = DailySeries(FIRST, minutes(1, 0.8))
    months = monthly_series(series.dates, compliant_values(series, PAPER), PAPER).values
    label = label_person(FIRST, series.values, PAPER)
    assert (label.test, label.smoother) == ("seasonal", "classical")
    assert label.slope * 9 == pytest.approx(pymannkendall.seasonal_test(months, period=9).slope)
    seasonal = seasonal_mann_kendall(months, np.arange(18) % 9, 0.05)
    assert seasonal["p"] == pytest.approx(pymannkendall.seasonal_test(months, period=9).p)
    trend = seasonal_decompose(months, period=9).trend
    assert label.paper_p == pytest.approx(pymannkendall.original_test(trend[~np.isnan(trend)]).p)


@pytest.mark.parametrize(("days", "test"), [(182, "monthly"), (400, "monthly"), (800, "seasonal")])
@pytest.mark.parametrize(("factor", "direction"), [(0.4, "falling"), (1, "none"), (2.5, "rising")])
def test_the_test_suits_the_length_of_the_study(days, test, factor, direction):
    label = label_person(FIRST, minutes(2, factor, days))
    assert (label.test, label.direction) == (test, direction)


@pytest.mark.parametrize("late", [3, 12, 35])
def test_a_late_start_does_not_switch_the_test(late):
    values = minutes(1, 0.5)
    whole, later = (label_person(FIRST + dt.timedelta(days), values[days:], PAPER) for days in (0, late))
    assert (later.test, later.smoother, later.direction) == (whole.test, whole.smoother, "falling")


def test_a_short_study_is_untested_with_the_reason():
    label = label_person(FIRST, minutes(0, 0.2, 70))
    assert label.direction == "untested" and "under 4 months" in label.reason


@pytest.mark.parametrize("days", [250, 368])
def test_a_term_that_has_hardly_begun_selects_nobody_out(days):
    people = {
        str(seed): DailySeries(FIRST, minutes(seed, 0.3, days - 3 * seed * (days > 366))) for seed in range(2)
    }
    assert [label.direction for label in label_cohort(people, PAPER).values()] == ["falling"] * 2


def test_a_season_that_repeats_is_not_a_trend():
    sawtooth = minutes(3) * (3 - (np.arange(DAYS) % 366) / 140)
    assert label_person(FIRST, sawtooth, PAPER).direction == "none"


@pytest.mark.parametrize("days", [182, 400, 800])
def test_a_constant_series_is_untested(days):
    label = label_person(FIRST, [0.1] * days)
    assert (label.direction, label.paper_direction, label.reason) == (
        "untested",
        "untested",
        "constant series",
    )


@pytest.mark.parametrize("values", [[], [np.nan] * 400, [5, 9] * 13])
def test_too_few_days_are_untested(values):
    assert label_person(FIRST, values).reason == "too few compliant days"


def test_only_the_valid_test_holds_its_error_rate():
    false_labels = [
        rate for rate in er.patx_rates(Simulated(0.3), 60, 1, designs=2) if rate.figure == er.FALSE_LABELS
    ]
    assert np.mean([rate.value for rate in false_labels if rate.method == "valid test"]) < 9
    assert min(rate.value for rate in false_labels[:6] if rate.method == "paper's test") > 30


def worn_for(days_in_second_term, seed, factor=1.0):
    wear = np.where(np.arange(DAYS) < 366 + days_in_second_term, 1300.0, 700.0)
    return DailySeries(FIRST, minutes(seed, factor), wear)


def test_the_cohort_is_those_at_or_above_the_median_of_people_who_stayed():
    people = {str(days): worn_for(days, days) for days in (0, 0, 30, 49, 200)}
    labels = label_cohort(people, PAPER)
    assert [label.least_term_days for label in labels.values()] == [0, 30, 49, 200]
    assert [label.reason for label in labels.values()] == [
        "not selected: under 49 compliant days in a term"
    ] * 2 + [None] * 2


def test_the_sweep_counts_days_at_each_threshold_and_finds_the_elbow():
    wear = np.array([0] + [1440] * 10 + [1300] * 30 + [1152] * 40 + [800] * 10 + [100] * 10, float)
    rows = wear_sweep({"a": DailySeries(FIRST, wear, wear)}, PatxSettings())
    assert [row["eligible_percent"] for row in rows] == [10, 40, 80, 80, 80, 90, 90, 90, 90, 90, 100]
    assert [row["wear_minutes"] for row in rows if row["elbow"]] == [1152]


def test_the_check_notices_when_those_who_fall_also_wear_less():
    people = {f"f{n}": worn_for(150 + n, n, 0.2) for n in range(6)} | {
        f"r{n}": worn_for(268 + n, n, 5) for n in range(6)
    }
    settings = PatxSettings(terms=TERMS, min_compliant_days=0, period_months=0)
    overall, august, *_ = compliance_check(people, label_cohort(people, settings), settings)
    assert overall["p"] == pytest.approx(stats.kruskal(range(6), range(6, 12)).pvalue)
    assert (august["p"], august["reason"]) == (None, "everybody has the same number of days")


@pytest.mark.parametrize("block", [25, 50, 150])
def test_about_a_fifth_of_a_day_is_removed_and_never_its_ends(block):
    gaps = removed_blocks(np.ones(1440), block, np.random.default_rng(0))
    assert (gaps.sum(), gaps[0], gaps[-1]) == (300, False, False)


def test_every_filler_follows_a_slow_wave():
    day = np.round(80 + 25 * np.sin(np.arange(400) / 60) + np.random.default_rng(0).normal(0, 2, 400))
    rows = list(compare_fillers([day], blocks=[25]))
    assert [row["filler"] for row in rows] == ["linear", "kalman-arima", "kalman-structural"]
    assert all(1.5 < row["rmse"] < 4 and row["minutes"] == 75 for row in rows)


def test_agreement_with_the_device():
    target = np.array([0, 12, 30, 45, np.nan])
    cardio, steps = compare_with_device(
        target, {"cardio_minutes": np.array([2, 6, 20, 45, 9.0]), "steps": np.ones(5)}
    )
    assert (cardio["days"], cardio["mean_absolute_error"], cardio["mean_difference"]) == (4, 4.5, 3.5)
    assert cardio["spearman"] == pytest.approx(1)
    assert (steps["spearman"], steps["mean_absolute_error"], steps["reason"]) == (
        None,
        None,
        "constant series",
    )
