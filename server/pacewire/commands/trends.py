"""`trend`, `alarms`, `control-chart` and `diagnostics`, on a table of days or a study."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from pacewire.commands.daily_options import (
    Number,
    daily_options,
    wear_share_option,
    window_options,
)
from pacewire.trends.settings import LEAST_BUDGET, MOST_BUDGET, Adjustment, Method, Sided
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

if TYPE_CHECKING:
    from pacewire.analyses.daily.reading import Choices

# What fits across a terminal. CSV and JSON lines have every column.
_SHOWN_TREND_COLUMNS = (
    "participant", "start", "end", "days", "valid_days", "method", "z", "p", "p_adjusted", "slope",
    "slope_low", "slope_high", "direction", "reason",
)  # fmt: skip


@click.command()
@click.option(
    "--method",
    type=click.Choice(get_args(Method), case_sensitive=False),
    help="The test. The default, calibrated, is the only one that holds its error rate on daily activity.",
)
@window_options
@click.option(
    "--sided", type=click.Choice(get_args(Sided)), help="Two-sided (both, the default), or one-sided."
)
@click.option(
    "--adjust",
    type=click.Choice(get_args(Adjustment)),
    help="How p_adjusted is made: Benjamini-Hochberg (fdr, the default), Benjamini-Yekutieli (fdr-any) "
    "or holm.",
)
@format_option
@daily_options
def trend(paths: tuple[Path, ...], choices: "Choices", style: str, **given: Any) -> None:
    """Test each person's days for trends, in overlapping windows.

    FILE is a table with a date, a value (steps by default) and optionally a participant; or FHIR
    Observations, a folder of daily tables, or a study. Zero days are missing unless you give --keep-zeros.

    To match R's modifiedmk or pymannkendall on the same column, give --keep-zeros with --method plain or
    yue-wang. --format csv adds S, its variance, tau and the Yue-Wang factor.
    """
    from pacewire.analyses.trends import find_trends

    rows, columns = find_trends(paths, choices, say, **given)
    write_rows(rows, _SHOWN_TREND_COLUMNS if style == "table" else columns, style)


@click.command()
@click.option(
    "--false-alarms-per-person-year",
    "--budget",
    "false_alarms_per_person_year",
    type=Number(LEAST_BUDGET, MOST_BUDGET),
    metavar="N",
    help="The most alarms per person-year that no lasting fall follows; 0.5 by default.",
)
@click.option(
    "--watch",
    type=click.Choice(["fall", "rise"]),
    help="What to watch for. By default a rise in resting heart rate or sedentary time, and a fall in "
    "anything else.",
)
@click.option(
    "--baseline-days",
    type=click.IntRange(56, 365),
    metavar="N",
    help="The days in the baseline, of which the latest count most; 140 by default.",
)
@click.option(
    "--without-shared",
    is_flag=True,
    help="Take out a change that ten or more people share, such as a lockdown, so that it is one notice.",
)
@wear_share_option
@format_option
@daily_options
def alarms(paths: tuple[Path, ...], choices: "Choices", style: str, **given: Any) -> None:
    """Find each lasting decline from a person's own baseline, as it would have been seen day by day.

    FILE is as for `trend`. There is one row for each episode, with its onset, its present size and how it
    closed. Zero days are missing unless you give --keep-zeros.
    """
    from pacewire.analyses.trends import find_declines

    write_rows(*find_declines(paths, choices, say, **given), style)


@click.command("control-chart")
@click.option(
    "--baseline-days",
    type=click.IntRange(2, 365),
    default=21,
    show_default=True,
    metavar="N",
    help="Normal days in the baseline.",
)
@click.option(
    "--least-normal-days",
    type=click.IntRange(2, 365),
    metavar="N",
    help="Take the first span of --baseline-days calendar days that has this many normal days (16 in the "
    "paper).",
)
@click.option("--target", type=float, metavar="N", help="Centre the chart on this daily target.")
@click.option(
    "--table", type=click.Choice(["days", "limits"]), default="days", show_default=True, help="What to print."
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Also draw it, as PNG, SVG or PDF.",
)
@format_option
@daily_options
def control_chart(
    paths: tuple[Path, ...], choices: "Choices", style: str, table: str, plot: Path | None, **given: Any
) -> None:
    """Place each day on a Shewhart chart, with warning limits at two SDs and action limits at three.

    FILE is as for `trend`. Marked days stay out of the baseline, but are charted.
    """
    from pacewire.analyses.trends import chart_days

    write_rows(*chart_days(paths, choices, say, table, plot, **given), style)


@click.command()
@window_options
@click.option(
    "--table",
    type=click.Choice(["windows", "counts"]),
    default="windows",
    show_default=True,
    help="Each window, or counts by length.",
)
@format_option
@daily_options
def diagnostics(paths: tuple[Path, ...], choices: "Choices", style: str, table: str, **given: Any) -> None:
    """Check each window for normality, serial correlation, outliers and its best trend model.

    FILE is as for `trend`. These are the checks of Lingg et al. 2023.
    """
    from pacewire.analyses.trends import diagnose

    write_rows(*diagnose(paths, choices, say, table, **given), style)


COMMANDS = [trend, alarms, control_chart, diagnostics]
