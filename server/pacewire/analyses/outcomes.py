"""A study's survey answers among its rising and falling participants."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from pacewire.analyses import inputs
from pacewire.cohort.outcomes import Outcome, outcomes_by_ties, outcomes_by_trend
from pacewire.cohort.settings import CohortSettings
from pacewire.cohort.surveys import Surveys
from pacewire.cohort.ties import Tie
from pacewire.monitoring.study_series import study_series
from pacewire.study import Study
from pacewire.trends.patx import label_cohort, steps_if_too_few
from pacewire_agent.errors import AnalysisError


class TrendGroups(NamedTuple):
    directions: dict[str, str]  # by participant
    measure: str

    def remark(self) -> str:
        counts = Counter(self.directions.values())
        return (
            f"Participants by their long-term trend in {self.measure.replace('_', ' ')}: "
            f"{counts['rising']} rising, {counts['falling']} falling, {counts['none']} with none and "
            f"{counts['untested']} untested."
        )


def trend_groups(study: Study) -> TrendGroups:
    """By the test whose error rate holds. Steps stand in where most people have too few target minutes."""
    settings = study.settings.patx
    if instead := steps_if_too_few(people := study_series(study, settings.measure), settings):
        people, settings = study_series(study, instead.measure), instead
    labels = label_cohort(people, settings)
    return TrendGroups({person: label.direction for person, label in labels.items()}, settings.measure)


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
        trends = trend_groups(study).directions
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
