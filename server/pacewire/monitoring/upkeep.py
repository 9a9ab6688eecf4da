"""Finding the people whose days have changed, and storing what is worked out for them."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import sqlalchemy as sa

from pacewire import __version__
from pacewire.monitoring.adherence import refresh_adherence
from pacewire.monitoring.windows import adjustment_steps, packed
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.people import mark_changed
from pacewire.store.schema import upsert
from pacewire.store.tables import participants
from pacewire.store.trend_tables import alarms, summaries, windows
from pacewire.study import Study
from pacewire.study.settings import StudySettings

if TYPE_CHECKING:
    from pacewire.monitoring.findings import Findings

# Few enough that ingest never waits long for the database.
_PEOPLE_PER_COMMIT = 100
_METHODS_FACT = "monitoring-methods"


def refresh(study: Study, stop: threading.Event | None = None) -> int:
    """Bring everybody up to date with the days stored before this call. Returns how many were behind.

    Safe beside ingest and beside another refresh, in this process or another.
    """
    study, settings = study.whole, study.settings
    refresh_adherence(study, stop)
    _notice_new_methods(study, settings)
    with study.store.reading() as db:
        behind = participants.c.analysed < participants.c.changes
        stale = db.scalars(sa.select(participants.c.id).where(behind).order_by(participants.c.id)).all()
    for start in range(0, len(stale), _PEOPLE_PER_COMMIT):
        if stop and stop.is_set():
            break
        _refresh_people(study, settings, stale[start : start + _PEOPLE_PER_COMMIT])
    if stale:
        for measure in settings.trends.measures:
            adjustment_steps(study, measure)
    return len(stale)


def _methods(settings: StudySettings) -> str:
    return msgspec.json.encode([__version__, settings.trends, settings.alarms]).decode()


def _notice_new_methods(study: Study, settings: StudySettings) -> None:
    with study.store.reading() as db:
        unchanged = read_fact(db, _METHODS_FACT) == _methods(settings)
    if not unchanged:
        with study.store.writing() as db:
            mark_changed(db)
            write_fact(db, _METHODS_FACT, _methods(settings))


def _refresh_people(study: Study, settings: StudySettings, ids: Sequence[int]) -> None:
    from pacewire.monitoring.findings import days_query, examine  # loads numba, which most calls never need

    query, these = days_query(settings), participants.c.id.in_(ids)
    with study.store.reading() as db:
        # Counted before the days are read, so a day that arrives in between leaves its person stale.
        behind = sa.select(participants.c.id, participants.c.changes).where(
            these, participants.c.analysed < participants.c.changes
        )
        seen = {row.id: row.changes for row in db.execute(behind)}
        found = {person: examine(db.execute(query, {"person": person}).all(), settings) for person in seen}
    with study.store.writing() as db:
        locked = (
            sa.select(participants.c.id, participants.c.analysed).where(these).order_by(participants.c.id)
        )
        # Leaves out anyone erased meanwhile, or taken further by another refresh.
        ours = [person for person, done in db.execute(locked.with_for_update()) if done < seen.get(person, 0)]
        if ours and read_fact(db, _METHODS_FACT) == _methods(settings):
            _store(db, {person: found[person] for person in ours})
            done = sa.update(participants).where(participants.c.id == sa.bindparam("person"))
            db.execute(done, [{"person": person, "analysed": seen[person]} for person in ours])


def _store(db: sa.Connection, found: dict[int, "Findings"]) -> None:
    for table in (summaries, alarms):
        db.execute(sa.delete(table).where(table.c.participant_id.in_(found)))
    upsert(db, summaries, [{"participant_id": p, **of.summary} for p, of in found.items() if of.summary])
    upsert(db, alarms, [{"participant_id": p, **alarm} for p, of in found.items() for alarm in of.alarms])

    # A window ends once a week, so most days leave a person's row as it was.
    query = sa.select(windows.c.participant_id, windows.c.measure, windows.c.checksum)
    held = {
        (p, m): checksum for p, m, checksum in db.execute(query.where(windows.c.participant_id.in_(found)))
    }
    changed: list[dict[str, Any]] = []
    for person, findings in found.items():
        for measure, rows in findings.windows.items():
            if (row := packed(rows))["checksum"] != held.pop((person, measure), None):
                changed.append({"participant_id": person, "measure": measure, **row})
    upsert(db, windows, changed)
    for person, measure in held:
        db.execute(sa.delete(windows).where(windows.c.participant_id == person, windows.c.measure == measure))
