"""Comparing arms at a visit by analysis of covariance: outcome ~ baseline + arm, by least squares."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pacewire_agent.errors import AnalysisError

ARM_COLUMNS = {
    "visit": "The visit at which the arms are compared.",
    "measure": "The column of `periods` that is compared.",
    "arm": "The arm.",
    "reference": "The arm that the others are compared with.",
    "people": "Its people with a value at both the baseline and the visit.",
    "left_out": "Its other people.",
    "baseline_mean": "The mean of the analysed people at the baseline.",
    "visit_mean": "Their mean at the visit.",
    "adjusted_mean": "The model's mean for the arm, at the mean baseline of all arms.",
    "difference": "The adjusted mean less the reference's. Null for the reference.",
    "standard_error": "Of the difference.",
    "low": "The lower end of its confidence interval.",
    "high": "The upper end.",
    "df": "The residual degrees of freedom.",
    "p": "Two-sided, from Student's t. It does not allow for other arms, visits or measures.",
}
_CONTROL_WORDS = ("control", "usual", "placebo", "sham", "wait", "standard")
_FEWEST_IN_AN_ARM = 2


class Pair(NamedTuple):
    arm: str
    baseline: float
    outcome: float


def usual_reference(arms: Sequence[str]) -> str:
    """The arm that is named like a control, or else the first in the alphabet."""
    ordered = sorted(arms, key=str.casefold)
    return next((arm for word in _CONTROL_WORDS for arm in ordered if word in arm.casefold()), ordered[0])


def ancova(pairs: Sequence[Pair], arms: Sequence[str], alpha: float = 0.05) -> list[dict[str, Any]]:
    """A row for each of `arms`, of which the first is the reference. One with nobody has no estimate."""
    from statsmodels.regression.linear_model import OLS

    arm_of = np.array([pair.arm for pair in pairs], dtype=object)
    baseline, outcome = (np.array([pair[place] for pair in pairs], np.float64) for place in (1, 2))
    sizes = {arm: int(np.sum(arm_of == arm)) for arm in arms}
    fitted = [arm for arm in arms if sizes[arm]]
    if (
        sizes[arms[0]] < _FEWEST_IN_AN_ARM
        or max(map(sizes.__getitem__, arms[1:]), default=0) < _FEWEST_IN_AN_ARM
    ):
        held = ", ".join(f"{size} in {arm}" for arm, size in sizes.items())
        raise AnalysisError(f"Too few people have a value at both visits to compare the arms: {held}.")
    columns = [np.ones(len(pairs)), baseline - baseline.mean(), *(arm_of == arm for arm in fitted[1:])]
    design = np.column_stack(columns).astype(np.float64)
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise AnalysisError(
            "The baseline is the same for everybody in each arm, so it cannot be adjusted for."
        )
    fit = OLS(outcome, design).fit()
    if fit.ssr <= 1e-20 * float(outcome @ outcome):
        raise AnalysisError("The baseline and the arm give the outcome exactly, so there is no interval.")
    rows = {
        arm: dict.fromkeys(ARM_COLUMNS) | {"arm": arm, "reference": arms[0], "people": sizes[arm]}
        for arm in arms
    }
    for place, arm in enumerate(fitted, 1):
        theirs, difference = arm_of == arm, float(fit.params[place]) if place > 1 else 0.0
        rows[arm] |= {
            "baseline_mean": float(baseline[theirs].mean()),
            "visit_mean": float(outcome[theirs].mean()),
        }
        rows[arm] |= {"adjusted_mean": float(fit.params[0]) + difference}
        if place > 1:
            low, high = fit.conf_int(alpha)[place].tolist()
            rows[arm] |= {
                "difference": difference,
                "standard_error": float(fit.bse[place]),
                "low": low,
                "high": high,
            }
            rows[arm] |= {"df": int(fit.df_resid), "p": float(fit.pvalues[place])}
    return list(rows.values())
