"""The cohort's function profiles, and each model that was fitted on them."""

from pacewire.analyses.function import stored_fits
from pacewire.analyses.profiles import NO_SEGMENTS, cohort_profiles
from pacewire.report.blocks import Block, Heading, Progress, Text
from pacewire.report.sections.function import blocks as function
from pacewire.store.sight import names_an_arm
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError

TITLE = function.TITLE


def build(study: Study, progress: Progress) -> list[Block]:
    blocks = [
        block for cohort in cohort_profiles(study).values() for block in function.profile_blocks(cohort)
    ]
    fits = {
        outcome: stored
        for outcome, stored in stored_fits(study).items()
        if not (study.sight.blinded and any(map(names_an_arm, (outcome, *stored[0].plan.covariates))))
    }
    if not blocks and not fits:
        raise AnalysisError(*NO_SEGMENTS)
    if not fits:
        blocks.append(
            Text("To predict a clinical result, run `pacewire import-clinical` and `pacewire fit-function`.")
        )
    for outcome, (fit, fitted_at) in fits.items():
        blocks += [
            Heading(f"Predicting {outcome}, as fitted on {fitted_at:%Y-%m-%d}"),
            *function.fit_blocks(study, fit),
        ]
    return blocks
