import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.metrics import cohen_kappa_score
from sklearn.naive_bayes import GaussianNB

from pacewire.analyses.calibration import pair_folders
from pacewire.cohort.calibration.agreement import Confusion, limits_of_agreement
from pacewire.cohort.calibration.classifiers import METHODS, features_for, train
from pacewire.cohort.calibration.comparison import calibrate, choose_method
from pacewire.cohort.calibration.pairing import FEATURE_CHANNELS, pair_minutes
from pacewire.cohort.calibration.results import SCHEMES
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures.calibrated import calibrated_levels, classify
from pacewire_agent.minutes import Channel
from pacewire_agent.presets.calibration_files import load_calibration
from tests.simulated_function import both_devices
from tests.support import shared


def offsets(wearer):
    return [day.offset_minutes for day in wearer.alignments]


@pytest.mark.parametrize("ahead", [0, -1, 59, -300])
def test_the_offset_is_found_and_the_check_is_a_v(ahead):
    wearer = pair_minutes(*both_devices(0, ahead=ahead))
    assert offsets(wearer) == [ahead, ahead]
    assert [np.argmin(day.ratios) for day in wearer.alignments] == [5, 5]


def test_each_day_has_its_own_offset_and_one_with_two_is_left_out():
    ahead = np.where(np.arange(3 * 1440) < 1440 + 700, 59, 119)
    wearer = pair_minutes(*both_devices(0, days=3, ahead=ahead))
    assert offsets(wearer) == [59, None, 119]
    assert "59 and 119" in wearer.alignments[1].left_out
    assert len(wearer.days) == 2


def test_two_different_people_will_not_align():
    wearer = pair_minutes(both_devices(0)[0], both_devices(1)[1])
    assert not wearer.days
    assert [day.left_out.split(":")[0] for day in wearer.alignments] == ["will not align"] * 2


def test_only_minutes_worn_on_both_devices_in_a_valid_day_are_paired():
    fitbit, actigraph = both_devices(0)
    fitbit.channels[Channel.STEPS].values[600:700] = 0
    for series in actigraph.channels.values():
        series.values[900:1000] = series.values[1440 + 800 :] = 0
    wearer = pair_minutes(fitbit, actigraph)
    (day,) = wearer.days
    assert day.paired[np.r_[450:570, 730:870, 1030:1290]].all()
    assert not day.paired[np.r_[:420, 600:700, 900:1000, 1320:1440]].any()
    assert "under 480" in wearer.alignments[1].left_out


def test_no_actigraph_minute_is_used_twice_when_the_offset_falls():
    fitbit, actigraph = both_devices(0)
    steps = np.random.default_rng(0).integers(1, 100, 2880)
    actigraph.channels[Channel.STEPS].values[:], actigraph.channels[Channel.VECTOR_MAGNITUDE].values[:] = (
        steps,
        40 * steps,
    )
    fitbit.channels[Channel.STEPS].values[:] = np.r_[steps[60:1500], steps[1440:]]
    wearer = pair_minutes(fitbit, actigraph)
    assert offsets(wearer) == [60, 0]
    assert [day.paired.sum() for day in wearer.days] == [1440, 1380]


@pytest.fixture(scope="module")
def minutes():
    generator = np.random.default_rng(0)
    levels = generator.choice(4, 3000, p=[0.5, 0.3, 0.15, 0.05]).astype(np.int32)
    shared_noise = generator.normal(size=(3000, 1))
    return (generator.normal(size=(3000, 3)) + shared_noise) * (1 + levels[:, None] / 2) + 2 * levels[
        :, None
    ], levels


@pytest.mark.parametrize(
    ("method", "reference"),
    [
        ("naive-bayes", GaussianNB),
        ("lda", LinearDiscriminantAnalysis),
        ("qda", QuadraticDiscriminantAnalysis),
    ],
)
def test_the_classifiers_agree_with_scikit_learn(minutes, method, reference):
    ours = classify(train(method, features_for(method, FEATURE_CHANNELS), *minutes), minutes[0])
    # scikit-learn divides some covariances by n - 1, which moves a minute or two on a boundary.
    assert (ours != reference().fit(*minutes).predict(minutes[0])).sum() <= 4


def test_mahalanobis_takes_the_nearest_level(minutes):
    x, levels = minutes
    distances = []
    for rows in (x[levels == level] for level in range(4)):
        apart = x - rows.mean(axis=0)
        distances.append((apart @ np.linalg.inv(np.cov(rows.T, bias=True)) * apart).sum(axis=1))
    model = train("mahalanobis", features_for("mahalanobis", FEATURE_CHANNELS), x, levels)
    assert np.array_equal(classify(model, x), np.argmin(distances, axis=0))


def test_the_neighbour_model_finds_as_much_mvpa_as_it_was_shown(minutes):
    found = classify(train("neighbours", features_for("lda", FEATURE_CHANNELS), *minutes), minutes[0])
    assert abs((found >= 2).sum() - (minutes[1] >= 2).sum()) <= 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("present", [(1,), (0, 2), (0, 1, 2)])
def test_a_level_absent_from_training_is_never_chosen(minutes, method, present):
    x, levels = minutes
    kept = np.isin(levels, present)
    model = train(method, features_for("lda", FEATURE_CHANNELS), x[kept], levels[kept])
    assert set(classify(model, x).tolist()) == set(present)


def test_kappa_is_cohens_and_not_plain_agreement(minutes):
    levels = minutes[1]
    other = np.where(np.arange(len(levels)) % 3, levels, 0)
    confusion = Confusion.of(levels, other)
    assert confusion.kappa == pytest.approx(cohen_kappa_score(levels, other))
    assert confusion.agreement == pytest.approx(100 * (levels == other).mean())
    assert Confusion.of(0 * levels, 0 * levels).kappa is None


def test_limits_of_agreement_add_the_variance_between_people():
    # Within people the variance is 2. The mean square between them is 100, so their variance is 49.
    limits = limits_of_agreement([[-1, 1], [9, 11]])
    assert (limits.bias, limits.high) == pytest.approx((5, 5 + 1.96 * 51**0.5))
    assert limits_of_agreement([[1, 2]]) is None


def test_the_neighbour_model_is_kept_only_if_it_wins():
    def scored(right, overcalled=0):
        return Confusion(
            ((right, 500 - right, 0, 0), (0, 400 - overcalled, overcalled, 0), (0, 0, 90, 0), (0, 0, 0, 10))
        )

    paper = dict.fromkeys(METHODS, scored(300))
    assert choose_method(paper | {"neighbours": scored(400)})[0] == "neighbours"
    assert choose_method(paper)[0] == "naive-bayes"
    assert choose_method(paper | {"neighbours": scored(400), "qda": scored(450)})[0] == "naive-bayes"
    assert choose_method(paper | {"neighbours": scored(400, overcalled=20)})[0] == "naive-bayes"


def test_each_person_is_scored_by_what_an_agent_would_do_with_the_others_model():
    wearers = [pair_minutes(*both_devices(seed, days=1)) for seed in range(4)]
    others = calibrate(wearers[1:], method="neighbours").model.as_json()
    unseen = calibrate(wearers, method="neighbours").wearers[0].calibrated
    (day,) = wearers[0].days
    assert calibrated_levels(others, day.fitbit.channels, day.paired) == tuple(np.sum(unseen.counts, axis=0))


def test_too_few_people_an_empty_class_and_a_missing_channel_are_refused():
    with pytest.raises(AnalysisError, match="Too few people: 2 of 2"):
        calibrate([pair_minutes(*both_devices(seed)) for seed in range(2)])
    with pytest.raises(AnalysisError, match="vigorous class is empty"):
        fitbit, actigraph = both_devices(0)
        np.minimum(magnitude := actigraph.channels[Channel.VECTOR_MAGNITUDE].values, 6166, out=magnitude)
        calibrate([pair_minutes(fitbit, actigraph)] * 3)
    with pytest.raises(AnalysisError, match="Fitbit files of W0 have no minute METs"):
        pair_minutes(replace(fitbit, channels={Channel.STEPS: fitbit.channels[Channel.STEPS]}), actigraph)


@pytest.fixture(scope="module")
def real():
    folder = shared("data/fitbit-actigraph-concurrent")
    return calibrate(pair_folders(folder / "fitbit", folder / "actigraph"))


def test_the_four_public_wearers_have_their_known_offsets(real):
    clocks_changed = dt.date(2014, 11, 2)
    for wearer in real.wearers:
        assert len(wearer.days) >= 15
        for day in wearer.alignments:
            known = -1 if wearer.participant != "3" else 59 if day.date < clocks_changed else 119
            assert day.left_out or day.offset_minutes == known
    assert [day.date for day in real.wearers[2].alignments if day.left_out] == [clocks_changed]


def test_the_four_public_wearers_give_the_reference_results(real):
    for method, expected in {"fitbit": (70.2, 0.458, 17.5), "naive-bayes": (76.4, 0.552, 9.2)}.items():
        found = real.headline(method)
        assert (found.agreement, 100 * found.kappa, found.mvpa) == pytest.approx(
            np.multiply(expected, (1, 100, 1)), abs=0.15
        )
    kept = real.headline(real.model.method)
    assert (real.model.method, round(kept.kappa, 2)) == ("neighbours", 0.60)
    assert abs(kept.mvpa - kept.reference_mvpa) < 1
    assert (len(real.trials), len(real.subsets)) == (6 * len(SCHEMES), 7)


def test_the_preset_is_what_those_wearers_train(real):
    preset = load_calibration("flex-2014")
    assert preset["features"] == real.model.as_json()["features"]
    assert np.allclose(preset["weights"], real.model.weights, atol=0.05)
    assert np.allclose(preset["intercepts"], real.model.intercepts, atol=0.05)
