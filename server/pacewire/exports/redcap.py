"""Days and bouts as a REDCap import file, and the rows that add their two forms to a data dictionary."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from pacewire.exports import find_table
from pacewire.exports.chunks import text_chunks
from pacewire.exports.column_types import ColumnType, column_types
from pacewire.exports.diaries import Diary
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.day_rows import DAY_FIELDS, bout_rows, day_row

FORMS = {"days": "activity_day", "bouts": "activity_bout"}
DICTIONARY_HEADINGS = (
    *("Variable / Field Name", "Form Name", "Section Header", "Field Type", "Field Label"),
    *("Choices, Calculations, OR Slider Labels", "Field Note", "Text Validation Type OR Show Slider Number"),
    *("Text Validation Min", "Text Validation Max", "Identifier?"),
    *("Branching Logic (Show field only if...)", "Required Field?", "Custom Alignment"),
    *("Question Number (surveys only)", "Matrix Group Name", "Matrix Ranking?", "Field Annotation"),
)
# Field names are shared by a whole project, and REDCap advises at most 26 characters.
_PREFIXES = {"days": "pw_", "bouts": "pw_bout_"}
_LONGEST_NAME = 26
_LEFT_OUT = ("participant", "record_bytes")
# All that is said of a day that is unfinished or was not worn. REDCap's reports would average the rest.
_ABOUT_THE_DAY = (
    "date",
    "day_minutes",
    "received_minutes",
    "finished",
    "valid",
    "settings_version",
    "marked",
    "source",
)
_INCOMPLETE, _COMPLETE = 0, 2
_NAME = re.compile(r"[a-z][a-z0-9_]{0,99}")
_EVENT = re.compile(r"[a-z0-9_]{1,100}")
_VALIDATIONS = {
    ColumnType.INTEGER: "integer",
    ColumnType.NUMBER: "number",
    ColumnType.DATE: "date_ymd",
    ColumnType.WALL_TIME: "datetime_ymd",
}


@dataclass(frozen=True)
class _Field:
    name: str
    column: str
    kind: ColumnType
    label: str
    place: int | None = None  # which member of the column's list

    def cell(self, row: Mapping[str, Any]) -> Any:
        value = row.get(self.column)
        if value is None or self.place is not None:
            return value and value[self.place]
        if isinstance(value, dt.datetime):
            return value.replace(tzinfo=None).isoformat(" ", "minutes")
        return int(value) if isinstance(value, bool) else value


@cache
def _fields(table: str) -> list[_Field]:
    export, prefix, fields = find_table(table), _PREFIXES[table], []
    for column, kind in column_types(export).items():
        declared = DAY_FIELDS.get(column)
        if declared and declared.members:
            for place, (name, label) in enumerate(declared.members.items()):
                fields.append(_Field(prefix + name, column, ColumnType.INTEGER, label, place))
        elif kind is ColumnType.WALL_TIME and not declared:
            fields.append(_Field(prefix + column, column, kind, f"The {column}, on the participant's clock."))
        elif column not in _LEFT_OUT:
            label = export.columns[column].replace("Null", "Blank").replace("`", "")
            name = prefix + column
            name = name.replace("_minutes", "_min") if len(name) > _LONGEST_NAME else name
            fields.append(_Field(name, column, kind, label))
    return fields


def _columns(tables: Collection[str], record_field: str, event: str | None) -> list[str]:
    columns = ["redcap_event_name"] * (event is not None) + [
        "redcap_repeat_instrument",
        "redcap_repeat_instance",
    ]
    for table in tables:
        columns += [*(field.name for field in _fields(table)), f"{FORMS[table]}_complete"]
    if not _NAME.fullmatch(record_field) or record_field in columns:
        raise InputError(
            f"{record_field!r} cannot be the record ID field.",
            "Give the name of the first field in the project's data dictionary, such as record_id.",
        )
    if event is not None and not _EVENT.fullmatch(event):
        raise InputError(f"{event!r} is not a unique event name.", "Give one such as baseline_arm_1.")
    return [record_field, *columns]


def record_name(participant: str) -> str:
    """REDCap refuses a plus sign. No study ID has brackets, so no two people get one name."""
    return participant.replace("+", "(plus)")


def redcap_chunks(
    diaries: Iterable[Diary], tables: Collection[str], record_field: str, event: str | None
) -> Iterator[bytes]:
    columns = _columns(tables, record_field, event)
    blank = dict.fromkeys(columns) | {"redcap_event_name": event}
    rows = (
        blank | {record_field: record_name(diary.participant)} | form
        for diary in diaries
        for table in tables
        for form in (_days(diary) if table == "days" else _bouts(diary))
    )
    return text_chunks(rows, columns, "csv")


def _form(table: str, instance: int, row: Mapping[str, Any], status: int) -> dict[str, Any]:
    form = FORMS[table]
    key = {"redcap_repeat_instrument": form, "redcap_repeat_instance": instance, f"{form}_complete": status}
    return key | {field.name: field.cell(row) for field in _fields(table)}


def _days(diary: Diary) -> Iterator[dict[str, Any]]:
    """The instance is the day of the study, so a second import updates the first."""
    for record in diary.records:
        row = day_row(diary.participant, record) | {"marked": diary.marks.get(record.date)}
        row["source"] = diary.sources.get(record.date)
        if not (record.finished and record.wear_minutes):
            wear = ("wear_rule", "wear_minutes") if record.finished else ()
            row = {name: row[name] for name in (*_ABOUT_THE_DAY, *wear)}
        study_day = (record.date - diary.first_date).days + 1
        yield _form("days", study_day, row, _COMPLETE if record.finished else _INCOMPLETE)


def _bouts(diary: Diary) -> Iterator[dict[str, Any]]:
    rows = (
        row for record in diary.records if record.finished for row in bout_rows(diary.participant, record)
    )
    # A bout keeps its number in an export of fewer days, or it would overwrite another.
    before = sum(
        len(list(bout_rows(diary.participant, record))) for record in diary.earlier if record.finished
    )
    return (_form("bouts", number, row, _COMPLETE) for number, row in enumerate(rows, before + 1))


def dictionary_chunks(tables: Collection[str]) -> Iterator[bytes]:
    """With no heading row: uploaded alone, a dictionary would replace all of a project's forms."""
    rows = (
        dict.fromkeys(DICTIONARY_HEADINGS)
        | {
            "Variable / Field Name": field.name,
            "Form Name": FORMS[table],
            "Field Type": "yesno" if field.kind is ColumnType.BOOLEAN else "text",
            "Field Label": field.label,
            "Text Validation Type OR Show Slider Number": _VALIDATIONS.get(field.kind),
        }
        for table in tables
        for field in _fields(table)
    )
    return text_chunks(rows, DICTIONARY_HEADINGS, "csv", header=False)
