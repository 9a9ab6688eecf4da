"""`periods` and `compare-arms`."""

import datetime as dt
from pathlib import Path
from typing import Any

import click

from pacewire.commands.options import filter_options, opened, span_options, study_argument
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows


@click.command()
@study_argument
@click.option(
    "--by",
    type=click.Choice(["study", "visit", "week", "month"]),
    default="study",
    show_default=True,
    help="Weeks count from each person's start. Months are the calendar's.",
)
@click.option("--participant", metavar="ID", help="This person's rows alone.")
@click.option("--value", metavar="MEASURE", help="This measure's means alone, such as sleep_minutes.")
@click.option(
    "--min-valid-days", type=int, metavar="N", help="Valid days that a mean needs, if not the study's."
)
@span_options
@filter_options
@format_option
def periods(
    folder: Path,
    by: str,
    participant: str | None,
    value: str | None,
    min_valid_days: int | None,
    first: dt.date | None,
    last: dt.date | None,
    only: dict[str, Any],
    style: str,
) -> None:
    """Give a row for each person and period: days expected and valid, and each measure's means.

    The table shows steps. CSV and JSON lines have every measure, and the rhythm. DIR may also be a file
    with a row for each person and day.
    """
    from pacewire.analyses.periods import PeriodChoice, find_periods

    choice = PeriodChoice(by=by, first=first, last=last, min_valid_days=min_valid_days)
    value = value or ("steps" if style == "table" and folder.is_dir() else None)
    write_rows(*find_periods(folder, choice, say, participant=participant, only=only, value=value), style)


@click.command("compare-arms")
@study_argument
@click.option("--visit", metavar="NAME", help="By default, the last. The first visit is the baseline.")
@click.option(
    "--value",
    default="steps",
    show_default=True,
    metavar="MEAN",
    help="A mean of `periods`, such as steps_weighted.",
)
@click.option(
    "--reference", metavar="ARM", help="By default, the arm named like a control, or else the first."
)
@click.option("--alpha", type=float, help="Intervals cover one minus this. By default, the study's 0.05.")
@filter_options
@format_option
def compare_arms(folder: Path, only: dict[str, Any], style: str, **choices: Any) -> None:
    """Compare the arms at a visit, adjusted for the baseline, and say who was left out."""
    from pacewire.analyses import arms

    with opened(folder) as (study, _):
        write_rows(*arms.compare_arms(study.only(**only), say, **choices), style)


COMMANDS = [periods, compare_arms]
