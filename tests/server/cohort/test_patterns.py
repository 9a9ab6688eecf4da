import numpy as np
import pytest

from pacewire.cohort.coarseness import PAPER_K, error_table
from pacewire.cohort.days import collect_days
from pacewire.cohort.patterns import (
    PatternSummary,
    Signature,
    explained_share,
    mean_curves,
    signatures,
    summarise,
)
from pacewire_agent.errors import AnalysisError
from pacewire_agent.protocol.records import DayClock
from tests.cohorts import fitabase_minutes
from tests.studies import day


def short(date, steps, midday, **fields):
    return day(date, steps, quantile_minutes=(midday,), midday_minute=midday, **fields)


DAYS = collect_days(
    [
        ("B", short(0, 9000, 720)),
        ("A", short(5, 3000, 840, pa_minutes=30)),
        ("A", short(0, 1000, 600, pa_minutes=10)),
        ("A", short(1, 7000, 720)),
    ]
)
PATTERNS = np.array([1, 2, 1, 2])


def test_only_valid_days_with_steps_and_the_common_k_are_collected():
    records = [short(0, 100, 600), short(1, 100, 600), short(2, 100, 600, valid=False), day(3, 0)]
    records += [short(4, None, 600, counts=9000), day(5, quantile_minutes=(1, 2, 3))]
    days = collect_days(("A", record) for record in records)
    assert (len(days), days.quantiles) == (2, 1)
    assert list(days.left_out.values()) == [1, 2, 1]
    assert len(collect_days([])) == 0


def test_times_are_on_the_wall_clock_even_when_it_goes_back():
    spring = day(0, quantile_minutes=(60, 600), midday_minute=600, clock=DayClock(1380, 0, ((120, 60),)))
    autumn = day(1, quantile_minutes=(110, 130), clock=DayClock(1500, 0, ((120, -60),)))
    days = collect_days([("A", spring), ("A", autumn)])
    assert days.features[:, 1:].tolist() == [[60, 660], [110, 70]]
    assert days.midday_minute[0] == 660
    assert mean_curves(days, np.array([1, 1]), 1).sum() == pytest.approx(8000)


def test_the_table_has_means_and_nulls_where_nothing_is_known():
    first, second, empty = summarise(DAYS, PATTERNS, 3)
    assert (first.days, first.people, first.steps, first.midday_minute) == (2, 1, 2000, 720)
    assert (first.pa_minutes, first.weekend_share, first.steps_sd) == (
        20,
        0.5,
        pytest.approx(1414.2, abs=0.1),
    )
    assert (second.people, second.pa_minutes, second.weekend_share) == (2, None, 0)
    assert empty == PatternSummary(3, 0, 0, *[None] * 7)


def test_a_signature_keeps_weekends_apart_and_is_null_with_none():
    assert signatures(DAYS, PATTERNS, 2) == {
        "A": Signature((0.5, 0.5), (1, 0), 2, 1),
        "B": Signature((0, 1), None, 1, 0),
    }


def test_mean_curves_keep_each_patterns_mean_total():
    curves = mean_curves(DAYS, PATTERNS, 3)
    assert curves[:2].sum(axis=1) == pytest.approx([2000, 8000])
    assert np.isnan(curves[2]).all()


def test_the_explained_share_is_between_over_total_variance():
    assert explained_share(DAYS.steps, PATTERNS) == pytest.approx(36 / 40)
    assert explained_share(np.ones(4), PATTERNS) is None


def test_the_error_table_takes_only_whole_days_with_steps():
    afternoon = np.repeat([0, 2], 720)
    k0, k1 = error_table([afternoon, np.zeros(1440), np.ones(900)], (0, 1))
    assert (k0.days, k0.error, k0.percent_of_k0) == (1, 1440, 100)
    assert k1.error == pytest.approx(720 * (2 / 3) ** 2 + 360 * (4 / 3) ** 2)
    with pytest.raises(AnalysisError, match="no whole day"):
        error_table([np.ones(900)])


@pytest.mark.slow
def test_the_error_table_of_real_days_equals_the_reference():
    table = error_table(fitabase_minutes(), PAPER_K)
    assert table[0].days == 827
    assert [round(row.error, 1) for row in table] == [21565.1, 8935.7, 2143.7, 786.9, 366.5]
