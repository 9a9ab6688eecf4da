"""Long-term trends (Faust et al. 2019) of a table of days or a study."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from pacewire.analyses.daily.names import NoSuchValue
from pacewire.analyses.daily.reading import Choices, Daily, is_study, read_daily
from pacewire.analyses.results import Result, chosen_table, tell_all
from pacewire.cohort.progress import Progress
from pacewire.study import Study
from pacewire.trends import columns, compliance
from pacewire.trends.adjust import adjust_p
from pacewire.trends.months import compliant_values, monthly_series
from pacewire.trends.notes import PATX_WARNING
from pacewire.trends.patx import days_needed, label_cohort, smoothed_trend, steps_if_too_few
from pacewire.trends.settings import PatxSettings
from pacewire_agent.tables import read_settings
from pacewire_agent.tables.overriding import overridden


class _SettingsFile(msgspec.Struct):
    patx: PatxSettings


def label_people(
    paths: Sequence[Path],
    choices: Choices,
    tell: Progress,
    table: str = "labels",
    settings_path: Path | None = None,
    **given: Any,
) -> Result:
    make = chosen_table(
        {"labels": _labels, "months": _months, "sweep": _sweep, "compliance": _compliance}, table
    )
    daily, settings = _read(paths, choices, settings_path, given, tell)
    tell_all(tell, daily.remarks())
    return make(daily, settings, tell)


def _read(
    paths: Sequence[Path], choices: Choices, settings_path: Path | None, given: dict[str, Any], tell: Progress
) -> tuple[Daily, PatxSettings]:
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
            tell("Most people have too few compliant days of target minutes; --value can insist on them.")
    # A column that is no known measure is treated as steps are.
    return daily, overridden(settings, measure=daily.measure or "steps")


def _saved_settings(source: Path, settings_path: Path | None) -> PatxSettings:
    if settings_path:
        return read_settings(settings_path, _SettingsFile, other_sections=True).patx
    if is_study(source):
        with Study.open(source) as study:
            return study.settings.patx
    return PatxSettings()


def _labels(daily: Daily, settings: PatxSettings, tell: Progress) -> Result:
    labels = label_cohort(daily.people, settings)
    if settings.least_wear_minutes and any(each.wear_minutes is not None for each in daily.people.values()):
        tell(f"A compliant day has {settings.least_wear_minutes} worn minutes; see --table sweep.")
    if needed := days_needed(daily.people, settings):
        selected = sum(label.least_term_days >= needed for label in labels.values())
        tell(f"Selected {selected} of {len(labels)}, with {needed} compliant days in every term.")
    tell(PATX_WARNING)
    adjusted = adjust_p([float("nan") if label.p is None else label.p for label in labels.values()])
    rows = [
        {"participant": participant, **dataclasses.asdict(label), "p_adjusted": p}
        for (participant, label), p in zip(labels.items(), adjusted, strict=True)
    ]
    return Result(rows, ["participant", *columns.LABEL_COLUMNS, "p_adjusted"])


def _month_rows(daily: Daily, settings: PatxSettings) -> Iterator[dict[str, Any]]:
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


def _months(daily: Daily, settings: PatxSettings, _: Progress) -> Result:
    return Result(_month_rows(daily, settings), ["participant", *columns.MONTH_COLUMNS])


def _sweep(daily: Daily, settings: PatxSettings, _: Progress) -> Result:
    return Result(compliance.wear_sweep(daily.people, settings), columns.SWEEP_COLUMNS)


def _compliance(daily: Daily, settings: PatxSettings, _: Progress) -> Result:
    labels = label_cohort(daily.people, settings)
    return Result(
        list(compliance.compliance_check(daily.people, labels, settings)), columns.COMPLIANCE_COLUMNS
    )
