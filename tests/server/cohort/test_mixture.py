import msgspec
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pacewire.cohort import mixture
from pacewire.cohort.days import collect_days
from pacewire.cohort.mixture import fit_mixture
from pacewire.cohort.settings import CohortSettings
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures.patterns import assign_patterns
from tests.cohorts import fitabase_features, known_cohort, pairs
from tests.support import shared

DAYS = collect_days(pairs(known_cohort()))
TRUTH = np.where(DAYS.weekend, 2, DAYS.person % 3) + 1


def test_bic_finds_the_true_patterns_and_orders_them_by_activity():
    heard = []
    fit = fit_mixture(DAYS.features, CohortSettings(max_patterns=4), heard.append)
    assert (fit.model.patterns, fit.model.form) == (3, "tied")
    assert (assign_patterns(fit.model, DAYS.features) == TRUTH).all()
    assert len(fit.candidates) == 12
    assert len(heard) == 4


def test_a_seed_gives_the_same_model_again():
    settings = CohortSettings(patterns=5, covariance="diagonal", seed=3)
    assert fit_mixture(DAYS.features, settings) == fit_mixture(DAYS.features, settings)


def test_starts_on_a_sample_find_the_same_patterns(monkeypatch):
    monkeypatch.setattr(mixture, "_START_DAYS", 100)
    model = fit_mixture(DAYS.features, CohortSettings(patterns=3, covariance="tied")).model
    assert (assign_patterns(model, DAYS.features) == TRUTH).all()


@pytest.mark.parametrize(("form", "covariances"), [("full", 630), ("tied", 210), ("diagonal", 60)])
def test_the_published_numbers_are_the_mixture_whose_bic_is_reported(form, covariances):
    fit = fit_mixture(DAYS.features, CohortSettings(patterns=3, covariance=form))
    model, densities = fit.model, []
    for index in range(3):
        factor = np.zeros((20, 20))
        cells = np.diag_indices(20) if form == "diagonal" else np.tril_indices(20)
        factor[cells] = np.array(model.factors[index % len(model.factors)]) / 1000
        log_weight = model.offsets[index] / 1000 - np.log(np.diag(factor)).sum()
        covariance = np.linalg.inv(factor.T @ factor) * np.outer(model.scales, model.scales)
        mean = np.array(model.means[index]) / 1000 * model.scales
        densities.append(log_weight + stats.multivariate_normal(mean, covariance).logpdf(DAYS.features))
    bic = -2 * special.logsumexp(densities, axis=0).sum() + (2 + 60 + covariances) * np.log(len(DAYS))
    assert fit.bic == pytest.approx(bic, abs=2)
    assert (np.argmax(densities, axis=0) + 1 == assign_patterns(model, DAYS.features)).all()
    assert len(msgspec.msgpack.encode(model)) < 3000


def test_too_few_days_and_a_constant_feature_are_named():
    with pytest.raises(AnalysisError, match=r"at least 40 valid days .* there are 39"):
        fit_mixture(DAYS.features[:39], CohortSettings())
    constant = DAYS.features.copy()
    constant[:, 0] = 5000
    with pytest.raises(AnalysisError, match="The total is 5000 on every day"):
        fit_mixture(constant, CohortSettings())


def test_an_unsound_fit_gives_a_message_and_no_bic(monkeypatch):
    with pytest.raises(AnalysisError, match="a pattern has too few days"):
        fit_mixture(DAYS.features[:50], CohortSettings(patterns=3, covariance="full"))
    with pytest.raises(AnalysisError, match="singular"):
        fit_mixture(np.tile(DAYS.features[:5], (20, 1)), CohortSettings(patterns=1, covariance="full"))
    monkeypatch.setattr(mixture, "_MAX_ITERATIONS", 1)
    monkeypatch.setattr(mixture, "_TOLERANCE", 0)
    with pytest.raises(AnalysisError, match="did not converge"):
        fit_mixture(DAYS.features, CohortSettings(patterns=2, covariance="tied"))


@pytest.mark.slow
def test_bic_on_real_days_is_within_half_a_percent_of_mclust_or_better():
    key = pd.read_csv(shared("keys/mixture_bic.csv"), index_col="clusters").stack().dropna()
    found = {
        (c.patterns, c.form): c.bic for c in fit_mixture(fitabase_features(), CohortSettings()).candidates
    }
    assert len(key) == 25
    assert max(found[size_and_form] / bic for size_and_form, bic in key.items()) < 1.005
    assert found[1, "full"] == pytest.approx(key[1, "full"], rel=1e-6)
