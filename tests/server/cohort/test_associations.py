import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from pacewire.cohort.associations import associate
from pacewire.cohort.days import collect_days
from pacewire.cohort.mixed_model import fit_mixed_model
from pacewire.cohort.settings import CohortSettings
from pacewire_agent.errors import AnalysisError
from tests.studies import day
from tests.support import shared

SETTINGS = CohortSettings()
# For many runs. statsmodels collects garbage in Holm's method, which takes longer than the fits.
QUICK = CohortSettings(adjust="fdr")


def cohort_days(people, days=42):
    records = [day(date, quantile_minutes=()) for date in range(days)]
    return collect_days((f"P{person:02}", record) for person in range(people) for record in records)


def draw_patterns(rng, days, log_odds=0.0):
    """Pattern 2 has these log odds for each person, plus both random effects."""
    people = len(days.participants)
    own = (log_odds + rng.normal(0, 0.6, people))[days.person]
    own += rng.normal(0, 0.3, 2 * people)[2 * days.person + days.weekend]
    return 1 + (rng.logistic(size=len(days)) < own)


DAYS = cohort_days(30)


def by_person(values, days=DAYS):
    return dict(zip(days.participants, values, strict=False))


@pytest.mark.parametrize("predictor", ["age", "male"])
def test_the_mixed_model_agrees_with_lme4(predictor):
    days = pd.read_csv(shared("keys/mixed_model_input.csv"))
    key = pd.read_csv(shared("keys/mixed_model.csv"), index_col="predictor").loc[predictor]
    late, weekend = days.late_day.to_numpy(bool), days.weekend.to_numpy(bool)
    fit = fit_mixed_model(late, days.SEQN.to_numpy(), weekend, days[[predictor]].to_numpy(float))
    found = [*fit.log_odds, *fit.se, *fit.p_wald, fit.sd_weekend_in_person, fit.sd_person, fit.log_likelihood]
    assert found == pytest.approx(key.tolist(), rel=0.002)


def test_a_known_odds_ratio_is_recovered_per_unit():
    days, age = cohort_days(600, 14), np.linspace(20, 70, 600)
    patterns = draw_patterns(np.random.default_rng(0), days, 0.06 * (age - 45))
    found = associate(days, patterns, {"age": by_person(age, days)}, SETTINGS)[1]
    assert 1.05 < found.low < np.exp(0.06) < found.high < 1.075


def test_groups_are_held_against_the_largest_and_p_is_adjusted_over_all(capfd):
    rng = np.random.default_rng(0)
    age, job = (
        np.linspace(20, 70, 30),
        rng.permutation(["desk"] * 14 + ["field"] * 8 + ["home"] * 7 + ["sea"]),
    )
    patterns = draw_patterns(rng, DAYS, 0.06 * (age - 45))
    found = associate(DAYS, patterns, {"age": by_person(age), "job": by_person(job.tolist())}, SETTINGS)
    rows = {(row.characteristic, row.level): row for row in found if row.pattern == 2}
    age = rows["age", None]
    assert 1 < age.low < age.odds_ratio < age.high
    assert age.p_wald < age.p < age.p_adjusted < 0.001
    assert found[0].odds_ratio == pytest.approx(1 / age.odds_ratio, rel=1e-4)
    assert (rows["job", "field"].reference, rows["job", "field"].people) == ("desk", 29)
    assert (rows["job", "sea"].odds_ratio, rows["job", "sea"].note[:12]) == (None, "Fewer than 3")
    tested = [row for row in found if row.p is not None]
    assert [r.p_adjusted for r in tested] == list(multipletests([r.p for r in tested], method="holm")[1])
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("values", "note"),
    [
        ([5.0] * 30, "Everyone has the same value"),
        (["a"] * 30, "Everyone has the same value"),
        ([1.0, 2.0, 3.0], "Only 3 people"),
        ([0.0] * 29 + [1.0], "differ from the commonest"),
        ([f"name {n}" for n in range(30)], "Too few people share a value"),
        ([n * 1e-9 for n in range(30)], "smaller unit"),
    ],
)
def test_a_characteristic_that_cannot_be_used_gets_a_note_and_no_number(values, note):
    found = associate(DAYS, draw_patterns(np.random.default_rng(0), DAYS), {"x": by_person(values)}, SETTINGS)
    assert [(row.odds_ratio, row.p_adjusted, note in row.note) for row in found] == [(None, None, True)] * 2


def test_an_estimate_that_runs_off_to_infinity_gets_a_note_and_no_number():
    separated = 1 + (DAYS.person >= 15)
    characteristics = {"group": by_person(["a"] * 15 + ["b"] * 15), "rank": by_person(np.arange(30.0))}
    found = associate(DAYS, separated, characteristics, SETTINGS)
    assert [row.odds_ratio for row in found] == [None] * 4
    assert "not finite" in found[0].note
    assert "did not converge" in found[2].note


def test_a_rare_pattern_too_few_people_and_one_pattern_are_named():
    age = {"age": by_person(np.arange(30.0))}
    rare = 1 + (np.arange(len(DAYS)) < 5)
    assert "Too few days or people in this pattern" in associate(DAYS, rare, age, SETTINGS)[1].note
    with pytest.raises(AnalysisError, match="one pattern"):
        associate(DAYS, np.ones(len(DAYS), int), age, SETTINGS)
    with pytest.raises(AnalysisError, match="at least 8 people"):
        associate(cohort_days(7), rare[: 7 * 42], age, SETTINGS)


def test_a_study_with_no_weekend_days_still_gets_an_estimate():
    days, rng = cohort_days(30, 5), np.random.default_rng(0)
    found = associate(days, draw_patterns(rng, days), {"x": by_person(rng.normal(size=30), days)}, SETTINGS)
    assert found[1].low < 1 < found[1].high


@pytest.mark.slow
def test_with_thirty_people_the_interval_covers_the_true_odds_ratio_as_often_as_it_says():
    age, rng, runs = np.linspace(20, 70, 30), np.random.default_rng(0), 400
    rows = [
        associate(DAYS, draw_patterns(rng, DAYS, 0.06 * (age - 45)), {"age": by_person(age)}, QUICK)[1]
        for _ in range(runs)
    ]
    covered = np.mean([row.low < np.exp(0.06) < row.high for row in rows])
    by_wald = np.mean([abs(row.log_odds - 0.06) < 1.96 * row.se for row in rows])
    print(f"Covered: {covered:.1%}; by Wald's interval: {by_wald:.1%}")
    assert covered == pytest.approx(0.95, abs=2.5 * np.sqrt(0.95 * 0.05 / runs))


@pytest.mark.slow
def test_with_a_dozen_people_the_t_test_keeps_nearer_its_level_than_the_wald_test():
    days, rng = cohort_days(12, 84), np.random.default_rng(0)
    rows = [
        associate(days, draw_patterns(rng, days), {"x": by_person(rng.normal(size=12), days)}, QUICK)[1]
        for _ in range(120)
    ]
    false_share = np.mean([row.p < 0.05 for row in rows])
    by_wald = np.mean([row.p_wald < 0.05 for row in rows])
    print(f"False positives: {false_share:.1%}; by Wald's test: {by_wald:.1%}")
    assert false_share < 0.09  # two standard errors above 0.05
    assert false_share < by_wald
