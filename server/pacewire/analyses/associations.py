"""A study's patterns against its imported characteristics."""

from pacewire.analyses.inputs import characteristics
from pacewire.analyses.patterns import fit_patterns
from pacewire.cohort.associations import Association, associate
from pacewire.cohort.progress import Progress, silent
from pacewire.cohort.settings import CohortSettings
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError


def study_associations(
    study: Study,
    settings: CohortSettings | None = None,
    progress: Progress = silent,
    *,
    total_only: bool = False,
) -> list[Association]:
    settings = settings or study.settings.cohort
    if not (imported := characteristics(study)):
        raise AnalysisError(
            "The study has no participant characteristics.",
            "Import a table of them with `pacewire import-characteristics`.",
        )
    clustering = fit_patterns(study, settings, progress, total_only=total_only)
    return associate(clustering.days, clustering.patterns, imported, settings, progress)
