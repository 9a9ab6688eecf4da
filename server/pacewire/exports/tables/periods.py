"""Periods, and every day that was expected."""

import datetime as dt
from functools import partial

from pacewire.analyses import periods
from pacewire.cohort.rhythm import RHYTHM_TYPES
from pacewire.cohort.schedule import PERIOD_KINDS, DayState, arrived_state
from pacewire.exports import Export, Rows
from pacewire.study import Study
from pacewire_agent.protocol.day_fields import ColumnType
from pacewire_agent.protocol.day_rows import DAY_COLUMNS, day_row

PERIOD_TYPES = (
    dict.fromkeys(periods.PERIOD_COLUMNS, ColumnType.NUMBER)
    | dict.fromkeys(("participant", "period", "arm", "site"), ColumnType.TEXT)
    | dict.fromkeys(periods.SOURCE_COLUMNS.values(), ColumnType.TEXT)
    | dict.fromkeys(("start", "end"), ColumnType.DATE)
    | dict.fromkeys(("expected_days", "valid_days", "excused_days", "weekend_days"), ColumnType.INTEGER)
    | dict.fromkeys(("enough_days", "finished"), ColumnType.BOOLEAN)
    | RHYTHM_TYPES
)
_ROW_OF = {
    "study": "each person, with their means over the whole study",
    "visit": "each person and visit, with its means",
    "week": "each person and week since their start, with its means",
    "month": "each person and calendar month, with the valid days to pay for",
}
_WHY_MISSING = {
    DayState.MISSING: "not received",
    DayState.UNWORN: "not worn",
    DayState.SHORT: "worn too little",
    DayState.UNFINISHED: "partly received",
}
_EXPECTED = {
    **{name: DAY_COLUMNS[name] for name in ("participant", "date")},
    **periods.GROUP_COLUMNS,
    "study_day": "Days since their start, which is day 0.",
    "visit": "The visit whose window holds the day, if any.",
    "expected": "False for a day that is excused.",
    "missing_reason": f"Null if it counts. Else {', '.join(_WHY_MISSING.values())}, or its mark.",
    **DAY_COLUMNS,
}
_EXPECTED_TYPES = {"study_day": ColumnType.INTEGER, "expected": ColumnType.BOOLEAN} | dict.fromkeys(
    ("visit", "missing_reason"), ColumnType.TEXT
)


def _periods(
    by: str, study: Study, participant: str | None, first: dt.date | None = None, last: dt.date | None = None
) -> Rows:
    choice = periods.PeriodChoice(by=by, first=first, last=last)
    return periods.period_rows(study, periods.chosen_people(study, participant), choice)


def _expected_days(
    study: Study, participant: str | None, first: dt.date | None = None, last: dt.date | None = None
) -> Rows:
    for person, schedule in periods.with_schedules(study, periods.chosen_people(study, participant)):
        due = schedule.due(first or dt.date.min, last or dt.date.max)
        with study.store.reading() as db:
            records = periods.records_between(db, person, due[0], due[-1]) if due else {}
        for date in due:
            row, state = dict.fromkeys(DAY_COLUMNS), DayState.MISSING
            if record := records.get(date):
                row = day_row(person.study_id, record)
                state = arrived_state(record.finished, record.valid, record.wear_minutes)
            yield row | {
                "participant": person.study_id,
                "date": date,
                "arm": person.arm,
                "site": person.site,
                "study_day": (date - schedule.start).days,
                "visit": next(
                    (visit.name for visit in schedule.visits if visit.start <= date <= visit.end), None
                ),
                "expected": date not in schedule.marks,
                "missing_reason": schedule.marks.get(date) or _WHY_MISSING.get(state),
            }


def table_name(by: str) -> str:
    return "periods" if by == "study" else f"periods-by-{by}"


def _period_export(by: str) -> Export:
    rows = partial(_periods, by)
    return Export(
        table_name(by), f"One row for {_ROW_OF[by]}.", periods.PERIOD_COLUMNS, rows, rows, PERIOD_TYPES
    )


EXPORTS = [
    *map(_period_export, PERIOD_KINDS),
    Export(
        "expected-days",
        "One row for every day that was due, arrived or not, with the reason if it is missing.",
        _EXPECTED,
        _expected_days,
        _expected_days,
        _EXPECTED_TYPES,
    ),
]
