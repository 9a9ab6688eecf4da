"""Day patterns, signatures, the choice of K, and publishing the model."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacewire.cohort import columns
from pacewire.commands.cohort_options import fit_options, with_changes
from pacewire.commands.options import filter_options, study_argument
from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

if TYPE_CHECKING:
    from pacewire.analyses.patterns import Clustering
    from pacewire_agent.tables import ReadOptions


_published_option = click.option(
    "--published", is_flag=True, help="Use the model that the agents have, and fit nothing."
)


def _clustering(
    folder: Path, changes: dict[str, Any], published: bool, total_only: bool = False
) -> "Clustering":
    from pacewire.analyses.pattern_tables import study_clustering

    only = changes.pop("only")
    if published and (total_only or any(value is not None for value in changes.values())):
        raise click.UsageError("--published fits nothing, so it cannot go with options that change the fit.")
    return study_clustering(folder, say, published=published, total_only=total_only, only=only, **changes)


@click.command()
@study_argument
@click.option(
    "--table",
    type=click.Choice(["summary", "bic", "curves", "days"]),
    default="summary",
    show_default=True,
    help="A row for each pattern, each mixture tried, each minute of the mean curves, or each day.",
)
@click.option("--total-only", is_flag=True, help="Cluster on the day's total alone, for comparison.")
@_published_option
@fit_options
@filter_options
@format_option
def patterns(folder: Path, table: str, total_only: bool, published: bool, style: str, **changes: Any) -> None:
    """Group the study's valid days into patterns.

    Fits a Gaussian mixture to each day's total steps and quantiles, and chooses its size and covariance form
    by BIC. Patterns are numbered from the least active. The same days and seed give the same result.
    """
    from pacewire.analyses.pattern_tables import pattern_table

    write_rows(*pattern_table(_clustering(folder, changes, published, total_only), table), style)


@click.command()
@study_argument
@_published_option
@fit_options
@filter_options
@format_option
def signatures(folder: Path, published: bool, style: str, **changes: Any) -> None:
    """Each person's share of days in each pattern, on weekdays and at weekends."""
    from pacewire.analyses.pattern_tables import pattern_table

    write_rows(*pattern_table(_clustering(folder, changes, published), "signatures"), style)


@click.command("publish-patterns")
@study_argument
@click.option("--withdraw", is_flag=True, help="Take the model back, so that the agents assign no patterns.")
@fit_options
@format_option
def publish_patterns(folder: Path, withdraw: bool, style: str, **changes: Any) -> None:
    """Fit the patterns and send the model to the agents.

    Each agent gets it at its next contact, and then labels its finished days with a pattern and the model's
    version. A pattern's number has a meaning only within one version.
    """
    from pacewire.analyses.pattern_tables import pattern_table
    from pacewire.analyses.patterns import publish
    from pacewire.participants.remote import publish_model
    from pacewire.study import Study
    from pacewire.study.audit import command_line_actor

    with Study.open(folder) as study:
        if withdraw:
            publish_model(study, "patterns", None, actor=command_line_actor())
            say("The pattern model is withdrawn.")
            return
        clustering = publish(study, with_changes(study, changes), say, actor=command_line_actor())
    say(" ".join(clustering.remarks()))
    write_rows(*pattern_table(clustering, "summary"), style)


@click.command("choose-k")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@recording_options
@format_option
def choose_k(paths: tuple[Path, ...], reading: "ReadOptions", style: str) -> None:
    """Show how well K = 0 to 39 quantiles keep the mean day.

    PATH is a study whose minutes are on the server, or recordings of minute steps. Every whole day of 1440
    minutes with steps counts, valid or not. Set your K as `quantiles` under [measures] in study.toml.
    """
    from pacewire.analyses.coarseness import recorded_step_days, stored_step_days
    from pacewire.cohort.coarseness import error_table
    from pacewire.study import SETTINGS_FILE, Study
    from pacewire_agent.sources.files import read_recordings

    if len(paths) == 1 and (paths[0] / SETTINGS_FILE).is_file():
        with Study.open(paths[0]) as study:
            errors = error_table(steps for _, _, steps in stored_step_days(study, say))
    else:
        errors = error_table(
            steps for _, _, steps in recorded_step_days(read_recordings(paths, reading), say)
        )
    write_rows(map(asdict, errors), columns.ERROR_COLUMNS, style)


COMMANDS = [patterns, signatures, publish_patterns, choose_k]
