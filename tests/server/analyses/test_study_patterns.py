import numpy as np
import pytest

from pacewire.analyses import patterns
from pacewire.analyses.patterns import fit_patterns, publish, published_patterns, stored_signature
from pacewire.cohort.patterns import Signature
from pacewire.cohort.settings import CohortSettings
from pacewire.participants.lifecycle import mark_days
from pacewire.participants.remote import change_settings
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures.patterns import assign_pattern
from tests.cohorts import day_of_kind, known_cohort, pairs
from tests.studies import ACTOR, MONDAY, Pi, day, fill

COHORT = known_cohort(6, 14)


@pytest.fixture
def filled(study):
    change_settings(study, {"cohort": {"patterns": 3, "covariance": "tied"}}, actor=ACTOR)
    fill(study, COHORT)
    return study


def fits_again(study):
    heard = []
    fit_patterns(study, progress=heard.append)
    return bool(heard)


def test_a_fit_is_kept_until_the_days_change(filled):
    assert fits_again(filled)
    assert not fits_again(filled)
    mark_days(filled, "P0", MONDAY, MONDAY, "ill", actor=ACTOR)
    assert fits_again(filled)
    assert len(fit_patterns(filled).days) == 6 * 14 - 1


def test_too_few_days_are_explained_by_those_left_out(study):
    fill(study, {"P0": [day(date) for date in range(50)]})
    with pytest.raises(AnalysisError, match=r"there are 0\. Left out 50 days without minute steps"):
        fit_patterns(study)


def test_a_signature_comes_from_the_last_fit_under_the_studys_own_settings(filled):
    assert stored_signature(filled, "P1") is None
    fit_patterns(filled)
    fit_patterns(filled, CohortSettings(patterns=2, covariance="tied"))
    assert stored_signature(filled, "P1") == Signature((0, 1, 0), (0, 0, 1), 10, 4)


def test_an_agent_assigns_every_day_as_the_server_does(filled):
    pi = Pi(filled, "new")
    on_server = publish(filled, CohortSettings(patterns=5, covariance="diagonal"), actor=ACTOR)
    model = pi.status().settings.patterns
    assert model["version"] == on_server.mixture.model.version == 1
    on_agent = [assign_pattern(model, one.steps, one.quantile_minutes) for _, one in pairs(COHORT)]
    assert on_agent == on_server.patterns.tolist() == published_patterns(filled).patterns.tolist()


def test_only_a_changed_model_gets_a_new_version(filled):
    assert [publish(filled, actor=ACTOR).mixture.model.version for _ in range(2)] == [1, 1]
    fill(filled, {"P0": [day_of_kind(np.random.default_rng(1), 20, 0)]})
    assert publish(filled, actor=ACTOR).mixture.model.version == 2


def test_a_model_that_agents_could_not_use_is_not_published(filled, monkeypatch):
    monkeypatch.setattr(patterns, "MAX_MODEL_BYTES", 100)
    with pytest.raises(AnalysisError, match="an agent can be sent 100"):
        publish(filled, actor=ACTOR)
    change_settings(filled, {"measures": {"quantiles": 9}}, actor=ACTOR)
    with pytest.raises(AnalysisError, match="agents now compute 9"):
        publish(filled, actor=ACTOR)
    with pytest.raises(AnalysisError, match="No pattern model is published"):
        published_patterns(filled)
