"""One person's valid days in a period, as the means that a paper reports."""

import datetime as dt
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from pacewire.cohort.schedule import Period, Schedule, VisitState

COUNT_COLUMNS = {
    "participant": "The study ID.",
    "period": "study, the visit's name, the week counted from their start, or the calendar month.",
    "start": "Its first day.",
    "end": "Its last day. Unless it is a visit, it is cut to the person's dates and to yesterday.",
    "expected_days": "Days owed, up to yesterday. Excused days, and any with no wear asked for, are not.",
    "valid_days": "Those of them that are valid.",
    "excused_days": "Days marked ill, holiday or two-pis. They enter no mean, even if the wearable was on.",
    "weekend_days": "The valid days that are a Saturday or Sunday.",
    "enough_days": "Whether the valid days reach the study's minimum. If not, every mean is null.",
    "finished": "Whether the period is over, so that no more days will fall due.",
}
# Each mean's ending, heading and meaning.
MEANS = {
    "": ("Mean", "the mean of the valid days that have it, if those reach the minimum."),
    "_weekday": ("Weekday", "the mean on Mondays to Fridays."),
    "_weekend": ("Weekend", "the mean on Saturdays and Sundays."),
    "_weighted": ("Weighted 5:2", "(5 x weekday + 2 x weekend) / 7. Null without both."),
}


def mean_columns(name: str, title: str) -> dict[str, str]:
    return {name + ending: f"{title}: {meaning}" for ending, (_, meaning) in MEANS.items()}


def periods_between(schedule: Schedule, by: str, first: dt.date | None, last: dt.date | None) -> list[Period]:
    """Each cut to this span."""
    cut = (
        period._replace(
            start=max(period.start, first or dt.date.min), end=min(period.end, last or dt.date.max)
        )
        for period in schedule.periods(by)
    )
    return [period for period in cut if period.start <= period.end]


def counts(
    schedule: Schedule, by: str, period: Period, valid: Sequence[dt.date], fewest_days: int
) -> dict[str, Any]:
    """`COUNT_COLUMNS` but the first. `valid` holds the period's owed days that are valid."""
    return {
        "period": period.name,
        "start": period.start,
        "end": period.end,
        **schedule.tally(set(valid), period.start, period.end)._asdict(),
        "weekend_days": sum(map(_is_weekend, valid)),
        "enough_days": len(valid) >= fewest_days,
        "finished": _is_over(schedule, by, period, len(valid)),
    }


def _is_over(schedule: Schedule, by: str, period: Period, valid_days: int) -> bool:
    if by == "visit":
        return schedule.visit_state(period, valid_days) not in (VisitState.OPEN, VisitState.AHEAD)
    if period.end < schedule.last or period.end == schedule.end:
        return True
    new_week = (schedule.today - schedule.start).days % 7 == 0
    return {"study": False, "week": new_week, "month": schedule.today.day == 1}[by]


def _is_weekend(date: dt.date) -> bool:
    return date.weekday() >= 5


def means(name: str, values: Mapping[dt.date, float], fewest_days: int) -> dict[str, float | None]:
    if len(values) < fewest_days:
        return {name + ending: None for ending in MEANS}
    weekday, weekend = (
        _mean([value for date, value in values.items() if _is_weekend(date) == wanted])
        for wanted in (False, True)
    )
    weighted = None if weekday is None or weekend is None else (5 * weekday + 2 * weekend) / 7
    found = fmean(values.values()), weekday, weekend, weighted
    return {name + ending: mean for ending, mean in zip(MEANS, found, strict=True)}


def _mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None
