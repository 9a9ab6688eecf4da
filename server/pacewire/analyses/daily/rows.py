"""One table's rows, typed and filed by person and date."""

import datetime as dt
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pacewire.analyses.daily.names import ALIASES, WEAR_NAMES, Value, find_value
from pacewire.trends.series import Flags, Floats
from pacewire_agent.errors import InputError
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import file_owner
from pacewire_agent.tables import DATE_NAMES, PARTICIPANT_NAMES, Table
from pacewire_agent.tables.names import fold, means_no_value, parse_boolean

# The columns of `Rows.cells`. NaN in the last three means that the table does not say.
VALUE, STEPS, WEAR, VALID, MARKED, FINISHED = range(6)
_MARK_FLAGS = ("ill", "sick", "injured", "holiday", "vacation")


@dataclass(frozen=True, eq=False)
class Rows:
    table: Table
    value: Value
    places: dict[str, list[tuple[dt.date, int]]]  # each person's dates, with the row of each
    cells: Floats


def read_rows(table: Table, path: Path, wanted: str | None) -> Rows:
    date_column = table.need("date", *DATE_NAMES, "sleep_day")
    person_column = table.find("participant", *PARTICIPANT_NAMES)
    steps_column, wear_column = table.find(*ALIASES["steps"]), table.find(*WEAR_NAMES)
    flags = {table.find(name) for name in ("valid", "finished", "marked", "normal", *_MARK_FLAGS)}
    value = find_value(table, wanted, {date_column, person_column, wear_column, *flags})
    absent = np.full(len(table), np.nan)
    cells = [
        value.numbers,
        table.numbers(steps_column, whole=True) if steps_column else absent,
        table.numbers(wear_column) if wear_column else absent,
        _flag(table, "valid", "valid_day", "is_valid"),
        _marked(table),
        _flag(table, "finished"),
    ]
    return Rows(table, value, _places(table, path, date_column, person_column, value), np.column_stack(cells))


def _flag(table: Table, *names: str) -> Floats:
    if (column := table.find(*names)) is None:
        return np.full(len(table), np.nan)
    return np.array([bool(flag) for flag in table.booleans(column)], np.float64)


def _marked(table: Table) -> Flags:
    marked = np.zeros(len(table), bool)
    if column := table.find("marked", "mark"):
        words = [word or "" for word in table.text(column)]
        marked |= [
            not (means_no_value(word) or fold(word) == "normal" or parse_boolean(word) is False)
            for word in words
        ]
    if column := table.find("normal", "normal_day"):
        marked |= [flag is False for flag in table.booleans(column)]
    for name in _MARK_FLAGS:
        marked |= _flag(table, name) == 1
    return marked


def _places(
    table: Table, path: Path, date_column: str, person_column: str | None, value: Value
) -> dict[str, list[tuple[dt.date, int]]]:
    # Fitabase writes the month first, and a short file may hold no date that shows it.
    fitabase = fold(date_column) in ("activitydate", "activityday", "sleepday")
    dates = table.dates(date_column, usual_order="mdy" if fitabase else None)
    people = table.text(person_column) if person_column else [_owner(path)] * len(table)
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


def _owner(path: Path) -> str:
    if str(path) == "-":
        return "stdin"
    return file_owner(Place(str(path), Path(os.path.normpath(path.absolute())).parts[1:], given=True))
