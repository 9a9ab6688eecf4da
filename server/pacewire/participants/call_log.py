"""What staff have said and written about a person: calls, notes and marks, as one timeline."""

import datetime as dt
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from pacewire.store.alert_tables import alerts
from pacewire.store.people import Row, find_participant
from pacewire.store.schema import utc_now
from pacewire.store.sight import HIDDEN_TEXT, Blinded
from pacewire.store.sources import TWO_PIS
from pacewire.store.tables import marks, notes
from pacewire.store.trial_tables import calls
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError

OUTCOMES = {
    "reached": "Reached them",
    "no-answer": "No answer",
    "left-message": "Left a message",
    "wrote": "Wrote to them",
    "no-call": "No call needed",
}
MAX_NOTE_LENGTH = 10_000
_SHOWN = 200
_TABLES = {"note": notes, "call": calls}
# The same words by the same author this soon are a double click.
_DOUBLE_CLICK = dt.timedelta(seconds=5)


@dataclass(frozen=True, kw_only=True)
class Entry:
    kind: str  # note, call or mark
    written_at: dt.datetime | None  # None for a mark from before they had one
    author: str | None
    text: str | None
    id: int | None = None
    corrected_at: dt.datetime | None = None
    corrected_by: str | None = None
    # Of a call.
    outcome: str | None = None
    action: str | None = None
    snoozed_until: dt.datetime | None = None
    cause: str | None = None
    # Of a mark.
    reason: str | None = None
    first: dt.date | None = None
    last: dt.date | None = None

    @property
    def hidden(self) -> bool:
        return self.text == HIDDEN_TEXT


def tidied(text: str, longest: int = MAX_NOTE_LENGTH) -> str:
    text = text.replace("\0", "").encode(errors="replace").decode().strip()
    if len(text) > longest:
        raise InputError(f"The note has {len(text)} characters.", f"Write up to {longest}.")
    return text


def add_entry(db: sa.Connection, table: sa.Table, person: int, actor: str, **values: Any) -> bool:
    """False for a repeat of the person's last entry, which is not stored again."""
    row, now = {"participant_id": person, "author": actor, **values}, utc_now()
    last = db.execute(sa.select(table).filter_by(participant_id=person).order_by(table.c.id.desc())).first()
    if last and abs(now - last.written_at) <= _DOUBLE_CLICK:
        held = last._asdict()
        if all(_alike(held[name], value) for name, value in row.items()):
            return False
    db.execute(sa.insert(table), row | {"written_at": now})
    return True


def _alike(held: Any, new: Any) -> bool:
    if isinstance(held, dt.datetime) and isinstance(new, dt.datetime):
        return abs(held - new) <= _DOUBLE_CLICK
    return bool(held == new)


def checked_outcome(outcome: str | None) -> str | None:
    if outcome and outcome not in OUTCOMES:
        raise InputError(f"{outcome[:40]!r} is not an outcome.", f"Choose from {', '.join(OUTCOMES)}.")
    return outcome or None


def log_call(study: Study, participant: str, outcome: str, text: str = "", *, actor: str) -> None:
    """A call that no alert prompted."""
    values = {"outcome": checked_outcome(outcome), "text": tidied(text) or None, "alert_id": None}
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        if add_entry(db, calls, person, actor, **values):
            audit.record(db, actor, "log-call", person, outcome)


def correct_entry(study: Study, participant: str, kind: str, number: int, text: str, *, actor: str) -> None:
    """Empty text removes a note. A call keeps its author, time and outcome, and loses its note.

    The audit log says who did it, but not what stood there: that may be the very thing that had to go.
    """
    text, table = tidied(text), _TABLES.get(kind)
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        key = {"id": number, "participant_id": person}
        if table is None or (row := db.execute(sa.select(table).filter_by(**key)).first()) is None:
            raise InputError("That note is no longer there.", "Somebody may have removed it.")
        if row.text == HIDDEN_TEXT:
            raise Blinded
        if text == (row.text or ""):
            return
        if table is notes and not text:
            db.execute(sa.delete(notes).filter_by(**key))
        else:
            change = {"text": text or None, "corrected_at": utc_now(), "corrected_by": actor}
            db.execute(sa.update(table).filter_by(**key).values(change))
        if table is calls and row.alert_id:
            db.execute(sa.update(alerts).filter_by(id=row.alert_id, note=row.text).values(note=text or None))
        detail = f"{kind} by {row.author} of {row.written_at:%Y-%m-%d %H:%M} UTC"
        audit.record(db, actor, "correct-note" if text else "remove-note", person, detail)


def read_timeline(study: Study, person: Row) -> list[Entry]:
    """Newest first."""
    with_cause = sa.select(calls, alerts.c.cause).select_from(calls.outerjoin(alerts))
    with study.store.reading() as db:
        entries = _marked_spans(db, person.id)
        for kind, query in (("note", sa.select(notes)), ("call", with_cause)):
            newest = query.where(_TABLES[kind].c.participant_id == person.id).order_by(
                _TABLES[kind].c.id.desc()
            )
            for row in db.execute(newest.limit(_SHOWN)).mappings():
                entries.append(Entry(kind=kind, **{k: row[k] for k in row if k in Entry.__annotations__}))
    return sorted(entries, key=_moment, reverse=True)


def _moment(entry: Entry) -> dt.datetime:
    return entry.written_at or dt.datetime.combine(entry.first or dt.date.min, dt.time(), dt.UTC)


def _marked_spans(db: sa.Connection, person: int) -> list[Entry]:
    def run_of(numbered: tuple[int, Row]) -> tuple[Any, ...]:
        place, row = numbered
        return row.date.toordinal() - place, row.reason, row.note, row.author, row.written_at

    rows = db.execute(
        sa.select(marks)
        .where(marks.c.participant_id == person, marks.c.reason != TWO_PIS)
        .order_by(marks.c.date)
    )
    spans = []
    for (_, reason, note, author, at), run in groupby(enumerate(rows), run_of):
        dates = [row.date for _, row in run]
        spans.append(
            Entry(
                kind="mark",
                written_at=at,
                author=author,
                text=note,
                reason=reason,
                first=dates[0],
                last=dates[-1],
            )
        )
    return spans
