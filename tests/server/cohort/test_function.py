import datetime as dt
from dataclasses import replace
from itertools import combinations

import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pacewire.cohort.function.gamma import compare, gamma
from pacewire.cohort.function.model import predict, read_model
from pacewire.cohort.function.ordinal import fit_ordinal
from pacewire.cohort.function.outcome_classes import learn_classes
from pacewire.cohort.function.profiles import Activity, function_profile, weekly_profiles
from pacewire.cohort.function.training import Plan, choose_held_out, fit_function
from pacewire_agent.errors import AnalysisError, InputError
from pacewire_agent.protocol.records import Segment
from tests.simulated_function import walkers
from tests.studies import MONDAY, day
from tests.support import shared

PLAN = Plan(outcome="walk", covariates=("age", "sex"), widths=(10, 20), repeats=1)


def counted(date, *segments, **fields):
    return day(date, segments=tuple(Segment(*s) for s in segments), **{"segments_of_counts": True, **fields})


def test_a_profile_is_mean_daily_minutes_of_valid_days_in_one_unit():
    records = [
        counted(0, (600, 699, 0), (100, 700, 1400)),
        counted(1, (800, 0, 699)),
        counted(2, (500, 5000, 0), valid=False),
        counted(3, (700, 1, 1), segments_of_counts=False),
        day(4),
    ]
    profile = function_profile(records)
    assert (profile.days, profile.unit, profile.width) == (2, "counts", 700)
    assert {own.name: minutes for own, minutes in profile.minutes.items()} == {"m0_s0": 700, "m1_s2": 50}
    assert function_profile(records, 2000).minutes == {(0, 0): 750}
    assert function_profile(records[4:]) is None
    with pytest.raises(InputError):
        function_profile(records, float("nan"))


def test_weeks_begin_on_monday_and_one_with_no_valid_day_is_absent():
    records = [counted(6, (600, 0, 0)), counted(7, (700, 0, 0)), counted(14, (90, 0, 0), valid=False)]
    weeks = {monday: profile.minutes for monday, profile in weekly_profiles(records).items()}
    assert weeks == {MONDAY: {(0, 0): 600}, MONDAY + dt.timedelta(7): {(0, 0): 700}}


def test_gamma_counts_pairs_and_does_not_exist_when_all_are_tied():
    observed, predicted = np.random.default_rng(0).integers(0, 3, (2, 40))
    signs = [
        np.sign((observed[i] - observed[j]) * (predicted[i] - predicted[j]))
        for i, j in combinations(range(40), 2)
    ]
    assert gamma(observed, predicted) == pytest.approx(sum(signs) / np.count_nonzero(signs))
    assert gamma(observed, np.ones(40)) is None
    same = compare(observed, predicted, predicted, seed=0)
    assert same.with_profile.low < same.with_profile.value < same.with_profile.high
    assert -0.5 < same.gain.low < same.gain.value == 0 < same.gain.high < 0.5
    assert compare(observed, predicted, np.ones(40), seed=0).gain.value is None


def test_a_few_people_who_all_agree_leave_room_for_doubt():
    classes = [0, 0, 1, 1, 1, 1, 2, 2]
    found = compare(classes, classes, classes, seed=0).with_profile
    assert found.value == found.high == 1 and found.low < 0.5


@pytest.mark.parametrize(("people", "link"), [(8, 0), (8, 0.8), (30, 0.8)])
def test_the_intervals_cover(people, link):
    random = np.random.default_rng(people)

    def drawn(people):
        truth, error, other = random.normal(size=(3, people))
        return [np.digitize(each, [-0.67, 0.67]) for each in (truth, link * truth + 0.6 * error, other)]

    true = gamma(*drawn(1500)[:2]) if link else 0
    found = [compare(*drawn(people), seed) for seed in range(100)]
    for estimates in ([each.with_profile for each in found], [each.gain for each in found]):
        assert (
            np.mean([each.low <= true <= each.high for each in estimates if each.value is not None]) >= 0.93
        )


def test_classes_are_quartiles_or_the_outcomes_own_grades():
    quartiles = learn_classes("walk", list(map(float, range(101))))
    assert quartiles.of([-5, 25, 25.1, 74.9, 75, 900]).tolist() == [0, 0, 1, 1, 2, 2]
    assert learn_classes("grade", [0.0, 1.0, 4.0] * 5).of([0, 1, 4]).tolist() == [0, 1, 2]
    assert learn_classes("aid", ["none", "cane"] * 5, ("none", "cane")).of(["cane"]).tolist() == [1]


def test_straight_terms_give_the_weighted_maximum_likelihood_of_statsmodels():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    generator = np.random.default_rng(0)
    x = generator.integers(0, 5, 1200).astype(float)
    ranks = np.argsort(np.argsort(0.8 * x + generator.logistic(size=1200)))
    classes = np.digitize(ranks, [300, 900])
    # Counting the outer quartiles twice balances the classes.
    rows = np.r_[np.arange(1200), np.flatnonzero(classes != 1)]
    theirs = OrderedModel(classes[rows], x[rows, None], distr="logit").fit(method="bfgs", disp=False)
    ours = fit_ordinal({"x": x.tolist()}, classes).model
    assert np.allclose(ours.probabilities(ours.latent({"x": x}, 1200)), theirs.predict(x[:, None]), atol=1e-3)


def test_a_bend_is_found_where_there_is_one_and_not_where_there_is_none():
    generator = np.random.default_rng(0)
    bent, straight = generator.uniform(-2, 2, (2, 1500))
    classes = (generator.random(1500) < expit(bent**2 - 1.3 + straight)).astype(int)
    fit = fit_ordinal(
        {"bent": bent.tolist(), "straight": straight.tolist(), "constant": [1.0] * 1500}, classes
    )
    assert fit.freedom["bent"] > 3 > 2 > fit.freedom["straight"]
    curve, _ = fit.model.terms
    at = np.linspace(-1.8, 1.8, 9)
    assert np.allclose(curve.effect(at), at**2 - (bent**2).mean(), atol=0.4)
    assert curve.effect([50.0]) == curve.effect([bent.max()])


def test_a_perfect_predictor_still_gives_a_finite_model():
    values = list(map(float, range(60)))
    classes = np.digitize(values, [15, 45])
    model = fit_ordinal({"x": values}, classes).model
    assert gamma(classes, model.classes(model.latent({"x": values}, 60))) == 1


@pytest.mark.parametrize(
    ("outcome", "covariates", "latent_gammas", "class_gammas"),
    [
        ("age_class", ["male", "bmi"], (0.60, 0.11), (0.71, 0.19)),
        ("mobility_problem", ["age", "male", "bmi"], (0.55, 0.52), None),
    ],
)
def test_gamma_is_within_005_of_mgcv(outcome, covariates, latent_gammas, class_gammas):
    table = pd.read_csv(shared("keys/ordinal_model_input.csv"))
    training, test, profile = table[table.held_out == 0], table[table.held_out == 1], list(table.columns[7:])
    classes = (training[outcome] - training[outcome].min()).to_numpy()
    for index, names in enumerate((covariates + profile, covariates)):
        model = fit_ordinal(training[names].to_dict("list"), classes, shrunk=profile).model
        latent = model.latent(test[names].to_dict("list"), len(test))
        assert gamma(test[outcome], latent) == pytest.approx(latent_gammas[index], abs=0.05)
        if class_gammas:
            assert gamma(test[outcome], model.classes(latent)) == pytest.approx(class_gammas[index], abs=0.05)


@pytest.fixture(scope="module")
def fitted():
    return fit_function(*walkers(150), PLAN)


def test_a_planted_link_shows_in_held_out_people_and_in_new_ones(fitted):
    assert (sum(fitted.training_class_sizes), fitted.held_out_people) == (120, 30)
    assert fitted.latent_gamma.gain.low > 0
    # These people differ in how much they walk, so their total says as much.
    assert fitted.latent_gamma.with_total_activity.low > 0 > fitted.latent_gamma.gain_over_total_activity.low
    subjects, seconds = walkers(60, seed=1)
    predictions = predict(fitted.model, subjects)
    assert gamma(list(seconds.values()), [found.class_number for found in predictions]) > 0.8
    assert all(sum(found.probabilities) == pytest.approx(1) for found in predictions)


def test_no_held_out_person_influences_the_model(fitted):
    subjects, seconds = walkers(150)
    held_out = choose_held_out(seconds)
    strange = {
        "activity": Activity(1, "steps", (Segment(900, 300, 90),)),
        "covariates": {"age": 5.0, "sex": "other"},
    }
    subjects = [replace(s, **strange) if s.participant in held_out else s for s in reversed(subjects)]
    seconds |= {name: 9999.0 * (index % 2) for index, name in enumerate(held_out)}
    again = fit_function(subjects, seconds, PLAN)
    assert (again.model, again.tuning, again.curves) == (fitted.model, fitted.tuning, fitted.curves)
    assert again.confusion != fitted.confusion


def test_a_profile_alone_can_be_fitted():
    fit = fit_function(*walkers(60), Plan(outcome="walk", widths=(20,)))
    assert fit.class_gamma.with_profile.value > 0.5
    assert fit.class_gamma.without_profile.value is None


@pytest.mark.parametrize(
    ("people", "results", "plan", "reason"),
    [
        (39, None, {}, "Too few people: 39"),
        (80, [1.0], {}, "the same walk"),
        (80, [0.0] * 30 + [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0], {}, "is empty"),
        (80, ["slow", "fast"], {}, "--level"),
        (80, ["slow", "fast"], {"order": ("slow", "middling", "fast")}, "'middling' of walk is empty"),
        (80, ["slow", "fast"], {"order": ("slow", "slow", "fast")}, "twice"),
        (80, None, {"outcome": "age"}, "age cannot be a covariate"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(people, results, plan, reason):
    subjects, seconds = walkers(people)
    if results:
        seconds = {name: results[index % len(results)] for index, name in enumerate(seconds)}
    with pytest.raises(AnalysisError, match=reason):
        fit_function(subjects, seconds, msgspec.structs.replace(PLAN, **plan))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"activity": Activity(1, "counts", (Segment(700, 5, 5),))}, "trained on steps"),
        ({"covariates": {"sex": "male"}}, "age, which is missing"),
        ({"covariates": {"age": "old", "sex": "male"}}, "trained on numbers"),
        ({"covariates": {"age": 60.0, "sex": 1.0}}, "knows female, male"),
    ],
)
def test_another_unit_or_feature_set_is_refused(fitted, change, reason):
    with pytest.raises(AnalysisError, match=reason):
        predict(fitted.model, [replace(walkers(1)[0][0], **change)])


def test_a_model_survives_json_and_a_damaged_one_is_refused(fitted):
    content = msgspec.json.decode(msgspec.json.encode(fitted.model))
    assert read_model(content, "walk.json") == fitted.model
    unordered = content["ordinal"] | {"thresholds": [1, 0]}
    for change in (
        {"kind": "calibration"},
        {"format": 9},
        {"unit": "miles"},
        {"pattern_classes": []},
        {"ordinal": unordered},
    ):
        with pytest.raises(InputError, match=r"walk\.json"):
            read_model(content | change, "walk.json")
