"""A study's survey answers among its rising and falling participants."""

from collections.abc import Mapping

from pacewire.analyses import inputs
from pacewire.cohort.outcomes import Outcome, outcomes_by_ties, outcomes_by_trend
from pacewire.cohort.settings import CohortSettings
from pacewire.cohort.surveys import Surveys
from pacewire.cohort.ties import Tie
from pacewire.study import Study
from pacewire.study_series import patx_labels
from pacewire_agent.errors import AnalysisError


def study_outcomes(
    study: Study,
    settings: CohortSettings | None = None,
    *,
    by_ties: bool = False,
    trends: Mapping[str, str] | None = None,
) -> list[Outcome]:
    """`trends` has each participant's direction; by default, their long-term trend."""
    settings = settings or study.settings.cohort
    surveys = study_surveys(study)
    if trends is None:
        trends = patx_labels(study.folder)
    if by_ties:
        return outcomes_by_ties(surveys, trends, study_ties(study), settings)
    return outcomes_by_trend(surveys, trends, settings)


def study_surveys(study: Study) -> Surveys:
    surveys = inputs.surveys(study)
    if not surveys.answers:
        raise AnalysisError("The study has no survey answers.", "Import them with `pacewire import-surveys`.")
    return surveys


def study_ties(study: Study) -> list[Tie]:
    if not (ties := inputs.ties(study)):
        raise AnalysisError(
            "The study has no ties.",
            "Import a contact list or a message log with `pacewire import-contacts`.",
        )
    return ties
