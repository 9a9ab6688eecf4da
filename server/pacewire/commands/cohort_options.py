"""Options that change a study's [cohort] settings for one run."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pacewire.cohort.settings import CohortSettings

if TYPE_CHECKING:
    from pacewire.study import Study

Command = TypeVar("Command", bound=Callable[..., Any])

adjust_option = click.option(
    "--adjust",
    type=click.Choice(["holm", "fdr"]),
    help="Adjust p-values by Holm's method, or by Benjamini and Hochberg's.  [default: the study's]",
)


def fit_options(command: Command) -> Command:
    forms = click.Choice(["auto", "full", "tied", "diagonal"])
    for option in (
        click.option(
            "--seed", type=click.IntRange(0, 2**31 - 1), metavar="N", help="The seed of the starts."
        ),
        click.option("--covariance", type=forms, help="The covariance form; auto lets BIC choose."),
        click.option(
            "--max-patterns", type=click.IntRange(1, 30), metavar="N", help="The most that BIC may choose."
        ),
        click.option(
            "--patterns", type=click.IntRange(1, 30), metavar="N", help="Fit exactly this many patterns."
        ),
    ):
        command = option(command)
    return command


def with_changes(study: "Study", changes: dict[str, Any]) -> CohortSettings:
    from pacewire_agent.tables.overriding import overridden

    return overridden(study.settings.cohort, **changes)
