"""What a study can change about patterns, associations and outcomes."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from pacewire_agent.protocol.settings import about, whole

Adjustment = Literal["holm", "fdr"]


class CohortSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Day patterns, their associations, and outcomes by trend group."""

    patterns: Annotated[int, whole(0, 30, "The number of day patterns; 0 lets BIC choose.")] = 0
    max_patterns: Annotated[int, whole(1, 30, "The most patterns that BIC may choose.")] = 10
    covariance: Annotated[
        Literal["auto", "full", "tied", "diagonal"], about("The covariance form; `auto` lets BIC choose.")
    ] = "auto"
    seed: Annotated[int, whole(0, 2**31 - 1, "The same days and seed give the same patterns.")] = 0
    adjust: Annotated[
        Adjustment,
        about("How p-values allow for the number of tests: `holm`, or `fdr` for Benjamini-Hochberg."),
    ] = "holm"
    alpha: Annotated[
        float, Meta(gt=0, lt=1, description="The significance level; intervals cover one minus this.")
    ] = 0.05
    strongest_ties: Annotated[int, whole(1, 100, "How many of each person's ties count.")] = 5
