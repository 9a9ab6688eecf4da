"""Associations, outcomes, ties and the report."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from pacewire.cohort import columns
from pacewire.commands.cohort_options import adjust_option, fit_options, with_changes
from pacewire.commands.options import filter_options, study_argument
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

_ties_option = click.option(
    "--strongest-ties",
    type=click.IntRange(1, 100),
    metavar="N",
    help="How many of each person's ties count.  [default: the study's]",
)


@click.command()
@study_argument
@click.option("--total-only", is_flag=True, help="Use clusters on the day's total alone, for comparison.")
@adjust_option
@fit_options
@filter_options
@format_option
def associations(folder: Path, total_only: bool, only: dict[str, Any], style: str, **changes: Any) -> None:
    """Odds ratios of each pattern for each imported characteristic.

    Each comes from its own logit mixed model, with a random effect for the person and one for weekend or
    weekday within the person. CSV and JSON lines also have the coefficients and the random effects' SDs.
    """
    from pacewire.analyses.associations import study_associations
    from pacewire.study import Study

    with Study.open(folder) as whole:
        study = whole.only(**only)
        found = study_associations(study, with_changes(study, changes), say, total_only=total_only)
    details = {} if style == "table" else columns.ASSOCIATION_DETAIL_COLUMNS
    write_rows(map(asdict, found), columns.ASSOCIATION_COLUMNS | details, style)


@click.command()
@study_argument
@click.option("--by-ties", is_flag=True, help="Divide each group by whether a close tie has the same trend.")
@_ties_option
@adjust_option
@filter_options
@format_option
def outcomes(folder: Path, by_ties: bool, only: dict[str, Any], style: str, **changes: Any) -> None:
    """How survey answers change among people whose activity is rising or falling.

    A missing answer repeats the one before. Two waves are compared by Wilcoxon's signed-rank test, and more
    by Friedman's. The groups are the long-term trends, under [patx] in study.toml.
    """
    from pacewire.analyses.outcomes import study_outcomes, study_surveys, trend_groups
    from pacewire.study import Study

    with Study.open(folder) as whole:
        study = whole.only(**only)
        study_surveys(study)  # says that there are none before the trends are waited for
        groups = trend_groups(study)
        say(groups.remark())
        found = study_outcomes(study, with_changes(study, changes), by_ties=by_ties, trends=groups.directions)
    rows = [asdict(row) | {"means": row.means or None} for row in found]
    # The lists would make a table too wide to read.
    hidden = {"waves", "means"} if style == "table" else set()
    write_rows(rows, [name for name in columns.OUTCOME_COLUMNS if name not in hidden], style)


@click.command()
@study_argument
@_ties_option
@format_option
def ties(folder: Path, style: str, **changes: Any) -> None:
    """Each person's strongest ties, by days in contact."""
    from pacewire.analyses.outcomes import study_ties
    from pacewire.cohort.ties import strongest_ties
    from pacewire.study import Study

    with Study.open(folder) as study:
        strongest = strongest_ties(study_ties(study), with_changes(study, changes).strongest_ties)
    write_rows((tie._asdict() for own in strongest.values() for tie in own), columns.TIE_COLUMNS, style)


@click.command()
@study_argument
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Where to write it.  [default: DIR/report.html]",
)
@click.option("--section", "names", metavar="NAME", multiple=True, help="Only this section. Can be repeated.")
@filter_options
def report(folder: Path, out: Path | None, names: tuple[str, ...], only: dict[str, Any]) -> None:
    """Write the study's analyses as one self-contained HTML file, and print its path.

    It opens with the study's progress, and lists what does not apply at its end. It names participants.
    """
    from pacewire.report.frame import build_report, section_names
    from pacewire.report.html import report_html
    from pacewire.study import Study
    from pacewire.study.audit import command_line_actor, record
    from pacewire_agent.errors import InputError
    from pacewire_agent.host.private_files import write_private

    out = out or folder / "report.html"
    with Study.open(folder) as study:
        if unknown := [name for name in names if name not in section_names()]:
            raise InputError(
                f"There is no section {unknown[0]!r}.", f"Choose from {', '.join(section_names())}."
            )
        if not out.parent.is_dir():
            raise InputError.at(out.parent, None, "there is no such folder.", "Check --out.")
        made = build_report(study.only(**only), say, names)
        write_private(out, report_html(made).encode())
        with study.store.writing() as db:
            record(db, command_line_actor(), "report")
    for section in made.sections:
        if section.problem:
            say(f"{section.title}: {section.problem}")
    click.echo(out)
    if any(section.failed for section in made.sections):
        raise click.exceptions.Exit(1)


COMMANDS = [associations, outcomes, ties, report]
