"""Storing days that were computed from files, for people who may have no Pi."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import sqlalchemy as sa

from pacewire.participants.enrolment import add_participant, check_id
from pacewire.store.days import day_columns
from pacewire.store.people import Row, look_up, mark_changed, within_dates
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import IMPORTED_RANK, days, erasures, minutes, participants
from pacewire.study import Study, audit
from pacewire.study.credentials import id_digest
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.messages import date_key
from pacewire_agent.protocol.minute_codec import encode_minutes
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import Person


@dataclass(frozen=True)
class ImportedPerson:
    participant: str
    person: Person  # fills only what the study does not know yet
    records: Sequence[DayRecord]
    # Each date's channels, as `encode_minutes` takes them.
    minutes: Mapping[dt.date, Mapping[str, Sequence[int]]] = field(default_factory=dict)


@dataclass(frozen=True)
class ImportResult:
    """What became of one person's days."""

    participant: str
    created: bool = False
    stored: int = 0
    unchanged: int = 0
    kept: int = 0  # a Pi had sent the day, and its record stays
    outside: int = 0  # outside the person's dates, or they have withdrawn
    erased: bool = False  # the ID was erased, so nothing was stored


@dataclass(frozen=True)
class _Encoded:
    participant: str
    person: Person
    days: dict[dt.date, bytes]
    minutes: dict[dt.date, bytes]


def import_days(study: Study, people: Iterable[ImportedPerson], *, actor: str) -> list[ImportResult]:
    """All of them in one transaction, or none. Importing the same again changes nothing."""
    # Computing can take minutes, and ingest should not wait for that.
    encoded = [_encode(each) for each in people]
    with study.store.writing() as db:
        return [_store_person(study, db, each, actor) for each in encoded]


def _encode(imported: ImportedPerson) -> _Encoded:
    check_id(imported.participant)
    for record in imported.records:
        date_key(record.date)  # refuses a date that no record can have
    return _Encoded(
        imported.participant,
        imported.person,
        {record.date: encode_day(record) for record in imported.records},
        {date: encode_minutes(channels) for date, channels in imported.minutes.items()},
    )


def _store_person(study: Study, db: sa.Connection, new: _Encoded, actor: str) -> ImportResult:
    row = look_up(db, new.participant, lock=True)
    created = row is None
    if row is None:
        digest = id_digest(study.secret, new.participant)
        if db.scalar(sa.select(erasures.c.id).where(erasures.c.id_digest == digest).limit(1)):
            return ImportResult(new.participant, erased=True)
        row = add_participant(db, new.participant, new.person)
    else:
        given = msgspec.structs.asdict(new.person)
        unknown = [name for name in ("age", "resting_hr", "timezone") if getattr(row, name) is None]
        if facts := {name: given[name] for name in unknown if given[name] is not None}:
            db.execute(sa.update(participants).where(participants.c.id == row.id).values(facts))
    fates = _store_bodies(db, days, row, new.days, lambda date, body: day_columns(decode_day(date, body)))
    own_minutes = {date: body for date, body in new.minutes.items() if fates.get(date) != "kept"}
    minute_fates = _store_bodies(db, minutes, row, own_minutes, lambda *_: {})
    counts = Counter(fates.values())
    if created or counts["stored"] or "stored" in minute_fates.values():
        mark_changed(db, [row.id])
        audit.record(db, actor, "import", row.id, f"{counts['stored']} days")
    return ImportResult(
        new.participant, created, counts["stored"], counts["unchanged"], counts["kept"], counts["outside"]
    )


def _store_bodies(
    db: sa.Connection,
    table: sa.Table,
    person: Row,
    bodies: dict[dt.date, bytes],
    read_columns: Callable[[dt.date, bytes], dict[str, Any]],
) -> dict[dt.date, str]:
    """Returns each date's fate, as a field of `ImportResult`."""
    if not bodies:
        return {}
    query = sa.select(table.c.date, table.c.store_rank, table.c.revision, table.c.body)
    held = {row.date: row for row in db.execute(query.where(table.c.participant_id == person.id))}
    common = {"participant_id": person.id, "store_rank": IMPORTED_RANK, "declined": False}
    fates, rows, now = {}, [], utc_now()
    for date, body in bodies.items():
        old = held.get(date)
        if person.withdrawn_at or not within_dates(person, date):
            fates[date] = "outside"
        elif old and old.store_rank != IMPORTED_RANK:
            fates[date] = "kept"
        elif old and old.body == body:
            fates[date] = "unchanged"
        else:
            fates[date] = "stored"
            item = {
                "date": date,
                "revision": old.revision + 1 if old else 1,
                "received_at": now,
                "body": body,
            }
            rows.append(common | item | read_columns(date, body))
    upsert(db, table, rows)
    return fates
