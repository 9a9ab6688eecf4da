"""One table's rows, typed and filed by person and date."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pacewire.analyses.daily.names import ALIASES, Value, find_value, wear_columns, worn_minutes
from pacewire.trends.series import Flags, Floats
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.day_rows import DAY_FIELDS
from pacewire_agent.sources.files.members import Place, path_parts
from pacewire_agent.sources.files.naming import Clue, check_ids, file_owner, rapids_id
from pacewire_agent.tables import DATE_NAMES, PARTICIPANT_NAMES, Table
from pacewire_agent.tables.dates import split_moment
from pacewire_agent.tables.names import fold, listed, means_no_value, parse_boolean

# The columns of `Rows.cells`. NaN in the last three means that the table does not say.
VALUE, STEPS, WEAR, VALID, MARKED, FINISHED = range(6)
_VALID_NAMES = ("valid", "valid_day", "is_valid")
_MARK_FLAGS = ("ill", "sick", "injured", "holiday", "vacation")


@dataclass(frozen=True, eq=False)
class Rows:
    table: Table
    value: Value
    # By the ID in the rows, which is empty where there is none: the dates, with the row of each.
    places: dict[str, list[tuple[dt.date, int]]]
    cells: Floats
    owner: Clue
    only_wear: bool = False

    @property
    def has_wear(self) -> bool:
        return not np.isnan(self.cells[:, [WEAR, VALID]]).all()


def _date_column(table: Table) -> str:
    return table.need("date", *DATE_NAMES, "sleep_day")


def is_finer_than_days(table: Table) -> bool:
    """Several times of day to a date, or a log of activities."""
    if not (date := table.find("date", *DATE_NAMES)):
        return False
    if not table.find("time", "start_time", "log_type") and not any(
        ":" in (cell or "") for cell in table.text(date)
    ):
        return False
    named = [
        table.find("participant", *PARTICIPANT_NAMES, "device_id"),
        date,
        table.find("time", "start_time"),
    ]
    stamps = set(zip(*(table.text(name) if name else [""] * len(table) for name in named), strict=True))
    days = {(person, split_moment(cell or "")[0]) for person, cell, _ in stamps}
    return len(stamps) > 1.5 * len(days) or table.find("activity_name", "log_type") is not None


def tells_wear(table: Table) -> bool:
    return bool(wear_columns(table) or table.find(*_VALID_NAMES))


def read_wear(table: Table, path: Path) -> Rows:
    rows = _read(table, path, lambda _: Value("wear", None, np.full(len(table), np.nan)))
    return replace(rows, only_wear=True)


def read_rows(table: Table, path: Path, wanted: str | None) -> Rows:
    return _read(table, path, lambda taken: find_value(table, wanted, taken))


def _read(table: Table, path: Path, value_among: Callable[[set[str | None]], Value]) -> Rows:
    place = Place("stdin", ("stdin",)) if str(path) == "-" else Place(str(path), path_parts(path), given=True)
    date_column, steps_column, wear = _date_column(table), table.find(*ALIASES["steps"]), wear_columns(table)
    person_column = table.find(
        "participant", *PARTICIPANT_NAMES, *filter(None, [rapids_id(table.columns, place)])
    )
    flags = {
        table.find(name) for name in (*_VALID_NAMES, "finished", "marked", "mark", "normal", *_MARK_FLAGS)
    }
    taken = {date_column, person_column, *wear, *flags}
    value = value_among(taken)
    read = taken | {value.name, steps_column}
    # A column of our own day rows is nobody's ID, however it steps from one value to another.
    table.check_partitions(read | DAY_FIELDS.keys(), date_column, person_column)
    if (unread := [n for n in table.columns if n and n not in read]) and not table.find("finished"):
        table.remarks.append(
            f"Did not read the columns {listed(unread, 6)}; --value or --column gives one a role."
        )
    absent = np.full(len(table), np.nan)
    steps = value.numbers if value.measure == "steps" and value.name == steps_column else None
    if steps is None:
        steps = table.numbers(steps_column, whole=True) if steps_column else absent
    cells = [
        value.numbers,
        steps,
        worn_minutes(table, wear[0]) if wear else absent,
        _flag(table, *_VALID_NAMES),
        _marked(table),
        _flag(table, "finished"),
    ]
    places = _places(table, date_column, person_column, value)
    check_ids(list(places), table.name)
    return Rows(table, value, places, np.column_stack(cells), file_owner(place))


def _flag(table: Table, *names: str) -> Floats:
    if (column := table.find(*names)) is None:
        return np.full(len(table), np.nan)
    return np.array([bool(flag) for flag in table.booleans(column)], np.float64)


def _marked(table: Table) -> Flags:
    marked = np.zeros(len(table), bool)
    if column := table.find("marked", "mark"):
        words = [word or "" for word in table.text(column)]
        marked |= np.array(
            [
                not (means_no_value(word) or fold(word) == "normal" or parse_boolean(word) is False)
                for word in words
            ],
            bool,
        )
    if column := table.find("normal", "normal_day"):
        marked |= np.array([flag is False for flag in table.booleans(column)], bool)
    for name in _MARK_FLAGS:
        marked |= _flag(table, name) == 1
    return marked


def _places(
    table: Table, date_column: str, person_column: str | None, value: Value
) -> dict[str, list[tuple[dt.date, int]]]:
    # Fitabase writes the month first, and a short file may hold no date that shows it.
    fitabase = fold(date_column) in ("activitydate", "activityday", "sleepday") or bool(
        table.find("total_minutes_wear_time")
    )
    dates = table.dates(date_column, usual_order="mdy" if fitabase else None)
    people = table.text(person_column) if person_column else [""] * len(table)
    places: dict[str, list[tuple[dt.date, int]]] = {}
    for row, (person, date) in enumerate(zip(people, dates, strict=True)):
        if person is not None and date is not None:
            places.setdefault(person, []).append((date, row))
        elif not np.isnan(value.numbers[row]):
            column = date_column if date is None else person_column
            raise table.error(
                row, f"there is a value but nothing under {column}.", "Fill it in, or remove the row."
            )
    if not places:
        raise InputError.at(
            table.name, None, "it has no days.", "Give a row for each day under the column names."
        )
    return places
