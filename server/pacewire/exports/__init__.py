"""The tables that a study can export. Each module in `tables` lists its own in `EXPORTS`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from pacewire.store.people import find_participant
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError

__all__ = ["Export", "Rows", "exported_rows", "find_table", "table_names"]

Rows = Iterable[Mapping[str, Any]]


@dataclass(frozen=True)
class Export:
    name: str
    description: str
    columns: Mapping[str, str]  # each with its meaning, in order
    rows: Callable[[Study, str | None], Rows]  # streams one participant's, or with None everybody's


@cache
def _registry() -> dict[str, Export]:
    # Imported here, as each of them needs `Export`.
    from pacewire.exports.tables import alerts, cohort, findings, function, logs, people, records

    modules = (
        alerts,
        cohort,
        findings,
        function,
        logs,
        people,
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


def exported_rows(study: Study, table: Export, participant: str | None = None, *, actor: str) -> Rows:
    """The table's rows, for an export that the audit log should show."""
    with study.store.writing() as db:
        participant_id = None if participant is None else find_participant(db, participant).id
        audit.record(db, actor, "export", participant_id, table.name)
    return table.rows(study, participant)
