"""The tables that a study can export. Each module in `tables` lists its own in `EXPORTS`."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pacewire.participants.lifecycle import check_span
from pacewire.store.people import find_participant
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.day_fields import ColumnType

__all__ = ["Export", "Rows", "exported_rows", "find_table", "table_names"]

Rows = Iterable[Mapping[str, Any]]
_DATED_BY = ("date", "end", "week", "since", "written_at", "at", "received_at", "queued_at", "created_at")


@dataclass(frozen=True)
class Export:
    name: str
    description: str
    columns: Mapping[str, str]  # each with its meaning, in order
    rows: Callable[[Study, str | None], Rows]  # streams one participant's, or with None everybody's
    # The same for a span of days, where that is more than leaving rows out.
    rows_between: Callable[[Study, str | None, dt.date | None, dt.date | None], Rows] | None = None
    types: Mapping[str, ColumnType] = field(default_factory=dict)  # where they are not the usual ones

    @property
    def date_column(self) -> str | None:
        """What a span of days applies to."""
        return next((name for name in _DATED_BY if name in self.columns), None)


@cache
def _registry() -> dict[str, Export]:
    # Imported here, as each of them needs `Export`.
    from pacewire.exports.tables import alerts, cohort, findings, function, logs, people, periods, records

    modules = (
        alerts,
        cohort,
        findings,
        function,
        logs,
        people,
        periods,
        records,
    )
    found = (export for module in modules for export in module.EXPORTS)
    return {export.name: export for export in sorted(found, key=lambda export: export.name)}


def table_names() -> list[str]:
    return list(_registry())


def find_table(name: str) -> Export:
    if name not in _registry():
        raise InputError(f"There is no table {name!r}.", f"Choose from {', '.join(table_names())}.")
    return _registry()[name]


def exported_rows(
    study: Study,
    table: Export,
    participant: str | None = None,
    *,
    actor: str,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> Rows:
    """The table's rows, for an export that the audit log should show."""
    if (first or last) and not table.date_column:
        raise InputError(f"The table {table.name} has no dates.", "Leave the dates empty for it.")
    note_export(study, table.name, participant, first, last, actor)
    if not (table.date_column and (first or last)):
        return table.rows(study, participant)
    if table.rows_between:
        return table.rows_between(study, participant, first, last)
    return (row for row in table.rows(study, participant) if _within(row[table.date_column], first, last))


def note_export(
    study: Study, what: str, participant: str | None, first: dt.date | None, last: dt.date | None, actor: str
) -> None:
    check_span(first, last)
    ends = [f"{word} {date}" for word, date in (("from", first), ("to", last)) if date]
    detail = ", ".join(filter(None, [what, study.sight.words, *ends]))
    with study.store.writing() as db:
        participant_id = None if participant is None else find_participant(db, participant).id
        audit.record(db, actor, "export", participant_id, detail)


def _within(when: dt.date | None, first: dt.date | None, last: dt.date | None) -> bool:
    date = when.date() if isinstance(when, dt.datetime) else when
    return date is not None and (first or date) <= date <= (last or date)
