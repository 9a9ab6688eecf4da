"""Trend tests, alarms, control charts and diagnostics of a table of days or a study.

`given` overrides the study's settings, and `tell` hears what was read and what was left out.
"""

import dataclasses
import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire.analyses.results import Result, tell_all
from pacewire.cohort.progress import Progress
from pacewire.trends import columns, shared, shewhart
from pacewire.trends.adjust import adjust_p
from pacewire.trends.alarms import FEWEST_DAYS, Alarm, find_alarms
from pacewire.trends.notes import method_warning
from pacewire.trends.series import DailySeries
from pacewire.trends.settings import TrendSettings
from pacewire.trends.windows import window_trends
from pacewire_agent.errors import InputError
from pacewire_agent.tables.names import listed
from pacewire_agent.tables.overriding import overridden

TREND_COLUMNS = ("participant", *columns.WINDOW_COLUMNS, "p_participant", "p_adjusted")


def find_trends(paths: Sequence[Path], choices: Choices, tell: Progress, **given: Any) -> Result:
    # The papers' tests take every day above zero as it stands.
    of_a_paper = given.get("method") not in (None, "calibrated")
    daily = read_daily(paths, dataclasses.replace(choices, keep_barely_worn=of_a_paper))
    settings = overridden(daily.trends, **given)
    people = daily.testable(settings.min_wear_share)
    tell_all(tell, [*daily.remarks(), method_warning(settings.method)])
    return Result(_trend_rows(people, settings, daily.measure or ""), TREND_COLUMNS)


def _trend_rows(
    people: dict[str, DailySeries], settings: TrendSettings, measure: str
) -> Iterator[dict[str, Any]]:
    found = {
        who: window_trends(each.first_date, each.values, settings, measure) for who, each in people.items()
    }
    everybody = iter(adjust_p(np.concatenate([windows.p for windows in found.values()]), settings.adjust))
    for participant, windows in found.items():
        for row, own in zip(windows.rows(), adjust_p(windows.p, settings.adjust), strict=True):
            yield {"participant": participant, **row, "p_participant": own, "p_adjusted": next(everybody)}
        if not len(windows):
            series = people[participant]
            yield dict.fromkeys(TREND_COLUMNS) | {
                "participant": participant,
                "start": series.first_date,
                "end": series.first_date + dt.timedelta(len(series.values) - 1),
                "days": len(series.values),
                "valid_days": np.count_nonzero(~np.isnan(series.values)),
                "method": settings.method,
                "direction": "untested",
                "reason": f"too few days for a window of {min(settings.windows)}",
            }


def find_declines(
    paths: Sequence[Path],
    choices: Choices,
    tell: Progress,
    watch: str | None = None,
    min_wear_share: float | None = None,
    without_shared: bool = False,
    **given: Any,
) -> Result:
    if watch not in (None, "fall", "rise"):
        raise InputError(f"{watch!r} is not something to watch for.", "Use fall or rise.")
    daily = read_daily(paths, choices)
    settings, rising = overridden(daily.alarms, **given), None if watch is None else watch == "rise"
    people = daily.testable(overridden(daily.trends, min_wear_share=min_wear_share).min_wear_share)
    tell_all(tell, daily.remarks())
    cohort = shared.cohort_level(people)
    changes = find_alarms(cohort.first_date, cohort.values, settings, daily.measure or "", rising=rising)
    tell_all(tell, [_shared_in_words(change, taken_out=without_shared) for change in changes])
    if changes and without_shared:
        people = {who: shared.without_shared(series, cohort, changes) for who, series in people.items()}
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
        tell(f"Untested, with under {FEWEST_DAYS} valid days: {listed(unwatched)}.")
    tell(
        f"Alarms: {len(rows):,}, at a budget of {settings.false_alarms_per_person_year:g} false alarms "
        "per person-year."
    )
    return Result(rows, ["participant", *columns.ALARM_COLUMNS])


def _shared_in_words(change: Alarm, *, taken_out: bool) -> str:
    then = "Each person's days are given without it." if taken_out else "--without-shared takes it out."
    return f"The cohort's median changed by {change.change_percent or 0:+.0f}% from {change.onset}. {then}"


def chart_days(
    paths: Sequence[Path], choices: Choices, tell: Progress, table: str, plot: Path | None, **given: Any
) -> Result:
    daily = read_daily(paths, choices)
    charts = {
        who: shewhart.control_chart(each.first_date, each.normal_values, **given)
        for who, each in daily.people.items()
    }
    tell_all(tell, daily.remarks())
    if blind := sum(chart.lower_action is not None and chart.lower_action < 0 for chart in charts.values()):
        tell(
            f"In {blind} of {len(charts)} charts the lower action limit is below zero, where no day can "
            "reach it. Use `alarms` to find declines."
        )
    if plot:
        from pacewire.analyses.daily.figures import draw_charts

        draw_charts(daily.people, charts, daily.name, plot)
    if table == "limits":
        rows = [{"participant": who, **dataclasses.asdict(chart)} for who, chart in charts.items()]
        return Result(rows, ["participant", *columns.CHART_LIMIT_COLUMNS])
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
    return Result(days, ["participant", *columns.CHART_DAY_COLUMNS, *limits])


def diagnose(paths: Sequence[Path], choices: Choices, tell: Progress, table: str, **given: Any) -> Result:
    from pacewire.trends.diagnostics import diagnose_windows, diagnostic_counts

    daily = read_daily(paths, dataclasses.replace(choices, keep_barely_worn=True))
    settings = overridden(daily.trends, **given)
    people = daily.testable(settings.min_wear_share)
    tell_all(tell, daily.remarks())
    rows = [
        {"participant": participant, **row}
        for participant, series in people.items()
        for row in diagnose_windows(series.first_date, series.values, settings)
    ]
    if not rows:
        tell(f"Nobody has enough days for a window of {min(settings.windows)}.")
    if table == "counts":
        return Result(diagnostic_counts(rows), columns.DIAGNOSTIC_COUNT_COLUMNS)
    return Result(rows, ["participant", *columns.DIAGNOSTIC_COLUMNS])
