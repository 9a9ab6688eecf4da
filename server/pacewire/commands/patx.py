"""`patx` and its two validations, `patx-fillers` and `patx-device` (Faust et al. 2019)."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacewire.commands.daily_options import Span, alpha_option, daily_options
from pacewire.trends.settings import PAPER_COMPLIANT_MINUTES
from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.tables import ReadOptions

if TYPE_CHECKING:
    from pacewire.analyses.daily.reading import Choices

_minute_paths = click.argument(
    "paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)
)


@click.command()
@click.option(
    "--table",
    type=click.Choice(["labels", "months", "sweep", "compliance"]),
    default="labels",
    show_default=True,
    help="Each person's label, their monthly series, the wear-threshold sweep, or the Kruskal-Wallis check "
    "that compliance does not explain the labels.",
)
@click.option(
    "--term", "terms", type=Span(), multiple=True, metavar="FIRST:LAST", help="A study term. Can be repeated."
)
@click.option(
    "--break",
    "breaks",
    type=Span(),
    multiple=True,
    metavar="FIRST:LAST",
    help="A break to leave out. Can be repeated.",
)
@click.option(
    "--compliant-minutes",
    type=click.IntRange(0, 1440),
    metavar="N",
    help="Worn minutes that make a compliant day: 1152 for target minutes, and any valid day for other "
    "measures.",
)
@click.option(
    "--min-compliant-days",
    type=click.IntRange(0, 3660),
    metavar="N",
    help="Compliant days needed in the least compliant term; by default the cohort's median, if terms "
    "are given.",
)
@click.option(
    "--period",
    "period_months",
    type=click.IntRange(0, 24),
    metavar="MONTHS",
    help="The seasonal cycle, or 0 for none; by default the calendar months left in a year.",
)
@click.option(
    "--decomposition",
    type=click.Choice(["classical", "stl"]),
    help="For the paper's test; classical by default.",
)
@alpha_option
@click.option(
    "--settings",
    "settings_path",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="A TOML file with a [patx] section. A study's own is the default.",
)
@format_option
@daily_options
def patx(paths: tuple[Path, ...], choices: "Choices", style: str, **given: Any) -> None:
    """Label each person's long-term trend as rising, falling or none.

    FILE is a study, or a table as for `trend`. The measure is target minutes, or steps where most people
    have too few of those. `direction` comes from a valid test and `paper_direction` from the paper's.
    """
    from pacewire.analyses.patx import label_people

    write_rows(*label_people(paths, choices, say, **given), style)


@click.command("patx-fillers")
@_minute_paths
@click.option(
    "--days",
    type=click.IntRange(1),
    default=10,
    show_default=True,
    metavar="N",
    help="How many of the most complete days to use.",
)
@click.option(
    "--block",
    "blocks",
    type=click.IntRange(1, 300),
    multiple=True,
    default=(25, 50, 150),
    show_default=True,
    metavar="MINUTES",
    help="A block length. Can be repeated.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, metavar="N", help="Chooses the blocks."
)
@recording_options
@format_option
def patx_fillers(
    paths: tuple[Path, ...], days: int, blocks: tuple[int, ...], seed: int, reading: ReadOptions, style: str
) -> None:
    """Compare linear, Kalman ARIMA and Kalman structural filling of heart-rate gaps.

    A PATH holds heart rate by minute, as for `pacewire-agent summarize`. A fifth of each day is removed in
    blocks, filled in, and compared with what was measured. Each day takes a few seconds.
    """
    from pacewire.analyses.patx_checks import check_fillers

    write_rows(*check_fillers(paths, reading, say, days, blocks, seed), style)


@click.command("patx-device")
@_minute_paths
@click.option(
    "--age", type=click.IntRange(1, 120), metavar="N", help="Age in years, for the heart-rate zone."
)
@click.option(
    "--resting-hr",
    type=click.IntRange(25, 150),
    metavar="N",
    help="Resting heart rate, in place of the files'.",
)
@click.option(
    "--device",
    "tables",
    type=click.Path(dir_okay=False, path_type=Path),
    multiple=True,
    metavar="FILE",
    help="A table of the device's daily figures, such as cardio_minutes and peak_minutes. Can be repeated.",
)
@click.option(
    "--compliant-minutes",
    type=click.IntRange(1, 1440),
    default=PAPER_COMPLIANT_MINUTES,
    show_default=True,
    metavar="N",
    help="Minutes with a heart rate that make a day count.",
)
@recording_options
@format_option
def patx_device(
    paths: tuple[Path, ...],
    tables: tuple[Path, ...],
    compliant_minutes: int,
    reading: ReadOptions,
    style: str,
    **person: int | None,
) -> None:
    """Compare target minutes with the device's own daily figures.

    A PATH holds heart rate by minute. The figures are the steps and intensity levels in those files, the
    zones and levels in a Fitbit account export, and any --device table.
    """
    from pacewire.analyses.patx_checks import check_against_device

    write_rows(*check_against_device(paths, reading, say, tables, compliant_minutes, **person), style)


COMMANDS = [patx, patx_fillers, patx_device]
