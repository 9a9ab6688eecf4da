"""`trend`, `alarms`, `control-chart` and `diagnostics`, on a table of days or a study."""

import dataclasses
import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from pacewire.commands.daily_options import (
    Number,
    daily_options,
    overridden,
    say_all,
    wear_share_option,
    window_options,
)
from pacewire.trends import columns
from pacewire.trends.notes import method_warning
from pacewire.trends.settings import LEAST_BUDGET, MOST_BUDGET, Adjustment, Method, Sided, TrendSettings
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

if TYPE_CHECKING:
    from pacewire.analyses.daily.reading import Choices
    from pacewire.trends.series import DailySeries

_ALL_TREND_COLUMNS = ("participant", *columns.WINDOW_COLUMNS, "p_participant", "p_adjusted")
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
    from pacewire.analyses.daily.reading import read_daily

    # The papers' tests take every day above zero as it stands.
    daily = read_daily(
        paths, dataclasses.replace(choices, keep_barely_worn=given["method"] not in (None, "calibrated"))
    )
    settings = overridden(daily.trends, **given)
    people = daily.testable(settings.min_wear_share)
    say_all([*daily.remarks(), method_warning(settings.method)])
    rows = _trend_rows(people, settings, daily.measure or "")
    write_rows(rows, _SHOWN_TREND_COLUMNS if style == "table" else _ALL_TREND_COLUMNS, style)


def _trend_rows(
    people: dict[str, "DailySeries"], settings: TrendSettings, measure: str
) -> Iterator[dict[str, Any]]:
    import numpy as np

    from pacewire.trends.adjust import adjust_p
    from pacewire.trends.windows import window_trends

    found = {
        who: window_trends(each.first_date, each.values, settings, measure) for who, each in people.items()
    }
    everybody = iter(adjust_p(np.concatenate([windows.p for windows in found.values()]), settings.adjust))
    for participant, windows in found.items():
        for row, own in zip(windows.rows(), adjust_p(windows.p, settings.adjust), strict=True):
            yield {"participant": participant, **row, "p_participant": own, "p_adjusted": next(everybody)}
        if not len(windows):
            series = people[participant]
            yield dict.fromkeys(_ALL_TREND_COLUMNS) | {
                "participant": participant,
                "start": series.first_date,
                "end": series.first_date + dt.timedelta(len(series.values) - 1),
                "days": len(series.values),
                "valid_days": np.count_nonzero(~np.isnan(series.values)),
                "method": settings.method,
                "direction": "untested",
                "reason": f"too few days for a window of {min(settings.windows)}",
            }


@click.command()
@click.option(
    "--false-alarms-per-person-year",
    "--budget",
    "false_alarms_per_person_year",
    type=Number(LEAST_BUDGET, MOST_BUDGET),
    metavar="N",
    help="The most false alarms per person-year; 0.5 by default.",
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
    help="The most valid days in the baseline; 140 by default.",
)
@wear_share_option
@format_option
@daily_options
def alarms(
    paths: tuple[Path, ...],
    choices: "Choices",
    style: str,
    watch: str | None,
    min_wear_share: float | None,
    **given: Any,
) -> None:
    """Find each lasting decline from a person's own baseline, as it would have been seen day by day.

    FILE is as for `trend`. There is one row for each episode, with its onset, its size and its recovery.
    Zero days are missing unless you give --keep-zeros.
    """
    import numpy as np

    from pacewire.analyses.daily.reading import read_daily
    from pacewire.trends.alarms import FEWEST_DAYS, find_alarms
    from pacewire_agent.tables.names import listed

    daily = read_daily(paths, choices)
    settings, rising = overridden(daily.alarms, **given), None if watch is None else watch == "rise"
    people = daily.testable(overridden(daily.trends, min_wear_share=min_wear_share).min_wear_share)
    say_all(daily.remarks())
    rows = [
        {"participant": participant, **dataclasses.asdict(alarm)}
        for participant, series in people.items()
        for alarm in find_alarms(
            series.first_date, series.values, settings, daily.measure or "", rising=rising
        )
    ]
    unwatched = [
        who for who, series in people.items() if np.count_nonzero(~np.isnan(series.values)) < FEWEST_DAYS
    ]
    if unwatched:
        say(f"Untested, with under {FEWEST_DAYS} valid days: {listed(unwatched)}.")
    say(
        f"Alarms: {len(rows):,}, at a budget of {settings.false_alarms_per_person_year:g} false alarms "
        "per person-year."
    )
    write_rows(rows, ["participant", *columns.ALARM_COLUMNS], style)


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
    from pacewire.analyses.daily.reading import read_daily
    from pacewire.trends import shewhart

    daily = read_daily(paths, choices)
    charts = {
        who: shewhart.control_chart(each.first_date, each.normal_values, **given)
        for who, each in daily.people.items()
    }
    say_all(daily.remarks())
    if blind := sum(chart.lower_action is not None and chart.lower_action < 0 for chart in charts.values()):
        say(
            f"In {blind} of {len(charts)} charts the lower action limit is below zero, where no day can "
            "reach it. Use `alarms` to find declines."
        )
    if plot:
        from pacewire.analyses.daily.figures import draw_charts

        draw_charts(daily.people, charts, daily.name, plot)
    if table == "limits":
        rows = [{"participant": who, **dataclasses.asdict(chart)} for who, chart in charts.items()]
        write_rows(rows, ["participant", *columns.CHART_LIMIT_COLUMNS], style)
        return
    days = (
        {
            "participant": who,
            "date": date,
            "value": value,
            "status": charts[who].status(date, value),
            **vars(charts[who]),
        }
        for who, series in daily.people.items()
        for date, value in zip(series.dates.tolist(), series.values.tolist(), strict=True)
    )
    limits = ["centre", "lower_action", "lower_warning", "upper_warning", "upper_action", "reason"]
    write_rows(days, ["participant", *columns.CHART_DAY_COLUMNS, *limits], style)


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
    from pacewire.analyses.daily.reading import read_daily
    from pacewire.trends.diagnostics import diagnose_windows, diagnostic_counts

    daily = read_daily(paths, dataclasses.replace(choices, keep_barely_worn=True))
    settings = overridden(daily.trends, **given)
    people = daily.testable(settings.min_wear_share)
    say_all(daily.remarks())
    rows = [
        {"participant": participant, **row}
        for participant, series in people.items()
        for row in diagnose_windows(series.first_date, series.values, settings)
    ]
    if not rows:
        say(f"Nobody has enough days for a window of {min(settings.windows)}.")
    if table == "counts":
        write_rows(diagnostic_counts(rows), columns.DIAGNOSTIC_COUNT_COLUMNS, style)
    else:
        write_rows(rows, ["participant", *columns.DIAGNOSTIC_COLUMNS], style)


COMMANDS = [trend, alarms, control_chart, diagnostics]
