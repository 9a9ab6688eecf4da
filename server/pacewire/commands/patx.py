"""`patx` and its two validations, `patx-fillers` and `patx-device` (Faust et al. 2019)."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from pacewire.commands.daily_options import Span, alpha_option, daily_options, overridden, say_all
from pacewire.trends import columns
from pacewire.trends.notes import PATX_WARNING
from pacewire.trends.settings import PAPER_COMPLIANT_MINUTES, PatxSettings
from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.errors import AnalysisError
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings
from pacewire_agent.tables import ReadOptions

if TYPE_CHECKING:
    from pacewire.analyses.daily.reading import Choices, Daily

_minute_paths = click.argument(
    "paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)
)


class _SettingsFile(msgspec.Struct):
    patx: PatxSettings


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
def patx(
    paths: tuple[Path, ...],
    choices: "Choices",
    style: str,
    table: str,
    settings_path: Path | None,
    **given: Any,
) -> None:
    """Label each person's long-term trend as rising, falling or none.

    FILE is a study, or a table as for `trend`. The measure is target minutes, or steps where most people
    have too few of those. `direction` comes from a valid test and `paper_direction` from the paper's.
    """
    from pacewire.trends import compliance
    from pacewire.trends.patx import label_cohort

    daily, settings = _read(paths, choices, settings_path, given)
    say_all(daily.remarks())
    if table == "sweep":
        write_rows(compliance.wear_sweep(daily.people, settings), columns.SWEEP_COLUMNS, style)
    elif table == "months":
        write_rows(_month_rows(daily, settings), ["participant", *columns.MONTH_COLUMNS], style)
    elif table == "compliance":
        rows = list(compliance.compliance_check(daily.people, label_cohort(daily.people, settings), settings))
        write_rows(rows, columns.COMPLIANCE_COLUMNS, style)
    else:
        write_rows(_label_rows(daily, settings), ["participant", *columns.LABEL_COLUMNS, "p_adjusted"], style)


def _read(
    paths: tuple[Path, ...], choices: "Choices", settings_path: Path | None, given: dict[str, Any]
) -> tuple["Daily", PatxSettings]:
    from pacewire.analyses.daily.names import NoSuchValue
    from pacewire.analyses.daily.reading import read_daily
    from pacewire.trends.patx import steps_if_too_few

    settings = overridden(_saved_settings(paths[0], settings_path), **given)
    unchosen = choices.value is None and settings.measure == PatxSettings().measure
    daily = read_daily(
        paths, dataclasses.replace(choices, value=choices.value or settings.measure, or_default=unchosen)
    )
    # Standard input cannot be read a second time.
    if (
        unchosen
        and daily.measure == settings.measure
        and Path("-") not in paths
        and steps_if_too_few(daily.people, settings)
    ):
        with suppress(NoSuchValue):
            daily = read_daily(paths, dataclasses.replace(choices, value="steps"))
            say("Most people have too few compliant days of target minutes; --value can insist on them.")
    # A column that is no known measure is treated as steps are.
    return daily, overridden(settings, measure=daily.measure or "steps")


def _saved_settings(source: Path, settings_path: Path | None) -> PatxSettings:
    from pacewire.analyses.daily.reading import is_study
    from pacewire_agent.tables import read_settings

    if settings_path:
        return read_settings(settings_path, _SettingsFile, other_sections=True).patx
    if is_study(source):
        from pacewire.study import Study

        with Study.open(source) as study:
            return study.settings.patx
    return PatxSettings()


def _label_rows(daily: "Daily", settings: PatxSettings) -> list[dict[str, Any]]:
    from pacewire.trends.adjust import adjust_p
    from pacewire.trends.patx import days_needed, label_cohort

    labels = label_cohort(daily.people, settings)
    if settings.least_wear_minutes and any(each.wear_minutes is not None for each in daily.people.values()):
        say(f"A compliant day has {settings.least_wear_minutes} worn minutes; see --table sweep.")
    if needed := days_needed(daily.people, settings):
        selected = sum(label.least_term_days >= needed for label in labels.values())
        say(f"Selected {selected} of {len(labels)}, with {needed} compliant days in every term.")
    say(PATX_WARNING)
    adjusted = adjust_p([float("nan") if label.p is None else label.p for label in labels.values()])
    return [
        {"participant": participant, **dataclasses.asdict(label), "p_adjusted": p}
        for (participant, label), p in zip(labels.items(), adjusted, strict=True)
    ]


def _month_rows(daily: "Daily", settings: PatxSettings) -> Iterator[dict[str, Any]]:
    from pacewire.trends.months import compliant_values, monthly_series
    from pacewire.trends.patx import smoothed_trend

    for participant, series in daily.people.items():
        months = monthly_series(series.dates, compliant_values(series, settings), settings)
        smoothed = smoothed_trend(months, settings)
        for place, month in enumerate(months.first_days):
            yield {
                "participant": participant,
                "month": month,
                "compliant_days": months.compliant_days[place],
                "value": months.values[place],
                "trend": smoothed[1][place] if smoothed else None,
            }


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
    import heapq

    import numpy as np

    from pacewire.trends.validations import compare_fillers
    from pacewire_agent.minutes import MISSING, Channel
    from pacewire_agent.sources.files import open_recordings

    with open_recordings(paths, reading) as found:
        say_all(found.report.lines())
        every_day = (day.channels.get(Channel.HEART_RATE) for recording in found for day in recording.days())
        compliant = (
            np.where(minutes == MISSING, np.nan, minutes)
            for minutes in every_day
            if minutes is not None and np.sum(minutes != MISSING) >= PAPER_COMPLIANT_MINUTES
        )
        chosen = heapq.nsmallest(days, compliant, key=lambda day: np.isnan(day).sum() - len(day))
    if not chosen:
        raise AnalysisError(
            "No day has heart rate in 80% of its minutes.", "Give files from round-the-clock wear."
        )
    say(f"Fitting {len(chosen)} days, the least complete with {np.sum(~np.isnan(chosen[-1])):,} minutes.")
    write_rows(list(compare_fillers(chosen, blocks, seed)), columns.FILLER_COLUMNS, style)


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
    import numpy as np

    from pacewire.analyses.daily import device_figures
    from pacewire.trends.validations import compare_with_device
    from pacewire_agent import measures
    from pacewire_agent.sources.files import open_recordings

    settings = Settings(person=overridden(Person(), **person), measures=MeasureSettings(segments="off"))
    with open_recordings(paths, reading) as found:
        say_all(found.report.lines())
        only_person = found.participants[0] if len(found) == 1 else None
        days = {
            (recording.participant, record.date): device_figures.own_levels_only(record, recording)
            for recording in found
            for record in measures.summarize(recording, settings)
            if record.finished
            and record.target_minutes is not None
            and (record.heart_rate_minutes or 0) >= compliant_minutes
        }
    if not days:
        raise AnalysisError(
            f"No day has both target minutes and {compliant_minutes} minutes of heart rate.",
            "Give --age, or a lower --compliant-minutes.",
        )
    figures = device_figures.minute_figures(days)
    if only_person and not reading.participant:
        figures |= device_figures.takeout_figures(paths, only_person)
    for path in tables:
        figures |= device_figures.table_figures(path, reading, only_person)
    if not figures:
        raise AnalysisError(
            "The files hold none of the device's own figures.", "Give a daily table with --device."
        )
    target_minutes = np.array([record.target_minutes for record in days.values()], np.float64)
    rows = compare_with_device(target_minutes, device_figures.as_columns(figures, list(days), target_minutes))
    write_rows(rows, columns.AGREEMENT_COLUMNS, style)


COMMANDS = [patx, patx_fillers, patx_device]
