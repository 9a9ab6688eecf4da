"""What no restore may undo: erasures, withdrawals, which Pi may connect, and whose it is.

It is kept beside the database, so that it outlives a damaged one. A person stands in it as a keyed hash
of their study ID. The entries form a set: their order and repeats mean nothing.
"""

import datetime as dt
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import sqlalchemy as sa

from pacewire.store.tables import devices, erasures, participants
from pacewire.study.credentials import id_digest

if TYPE_CHECKING:
    from pacewire.study.folder import Study

JOURNAL_FILE = "journal.jsonl"

log = logging.getLogger(__name__)


class _Entry(msgspec.Struct, frozen=True, tag_field="entry", tag=str.lower):
    """A change of meaning takes a new tag, so that old journals stay readable."""


class Issued(_Entry, frozen=True):
    person: str
    at: dt.datetime
    login: str


class Revoked(_Entry, frozen=True):
    at: dt.datetime
    login: str


class Withdrawn(_Entry, frozen=True):
    person: str
    at: dt.datetime
    last_date: dt.date | None


class Reinstated(_Entry, frozen=True):
    person: str
    withdrawn_at: dt.datetime


class Erased(_Entry, frozen=True, omit_defaults=True):
    person: str
    at: dt.datetime
    actor: str
    login: str | None
    pis: int = 1
    stores: int = 1


class Wiped(_Entry, frozen=True):
    at: dt.datetime
    login: str


class Assigned(_Entry, frozen=True):
    """Whose days one store of a Pi sends. The latest for each store holds."""

    at: dt.datetime
    login: str
    store_id: int
    rank: int
    clashed: bool
    verdict: str
    to: str | None  # the other participant, if that is the verdict
    first: dt.date | None


Entry = Issued | Revoked | Withdrawn | Reinstated | Erased | Wiped | Assigned
Note = Callable[[Entry], None]
_DECODER: msgspec.json.Decoder[Entry] = msgspec.json.Decoder(Entry)


@contextmanager
def noting(study: "Study") -> Iterator[Note]:
    """Put it around a transaction. What is noted is written once that has been committed."""
    entries: list[Entry] = []
    yield entries.append
    try:
        append(study.folder, entries)
    except OSError as error:
        log.warning("The change is made, but not noted in %s (%s). Make a backup.", JOURNAL_FILE, error)


def append(folder: Path, entries: Iterable[Entry]) -> None:
    if lines := encode(entries):
        with open(folder / JOURNAL_FILE, "ab", opener=partial(os.open, mode=0o600)) as file:
            file.write(b"\n" + lines.rstrip())  # starting a line also ends one that a crash cut short
            file.flush()
            os.fsync(file.fileno())


def read(folder: Path) -> tuple[set[Entry], int]:
    """The entries, and how many lines could not be read."""
    path = folder / JOURNAL_FILE
    return decode(path.read_bytes() if path.exists() else b"")


def encode(entries: Iterable[Entry]) -> bytes:
    return msgspec.json.Encoder().encode_lines(entries)


def decode(text: bytes) -> tuple[set[Entry], int]:
    entries, unread = set(), 0
    for line in filter(bytes.strip, text.splitlines()):
        try:
            entries.add(_DECODER.decode(line))
        except (msgspec.DecodeError, UnicodeDecodeError):
            unread += 1
    return entries, unread


def shown_by(db: sa.Connection, secret: bytes) -> set[Entry]:
    """The entries that a database bears out as it stands."""
    entries: set[Entry] = set()
    pis = sa.select(participants.c.study_id, devices.c.login, devices.c.enrolled_at, devices.c.revoked_at)
    for participant, login, enrolled_at, revoked_at in db.execute(pis.join_from(devices, participants)):
        entries.add(Issued(id_digest(secret, participant), enrolled_at, login))
        if revoked_at:
            entries.add(Revoked(revoked_at, login))
    for row in db.execute(sa.select(participants).where(participants.c.withdrawn_at.is_not(None))):
        entries.add(Withdrawn(id_digest(secret, row.study_id), row.withdrawn_at, row.end_date))
    for row in db.execute(sa.select(erasures)):
        entries.add(Erased(row.id_digest, row.erased_at, row.actor, row.login, row.pis, row.stores))
        if row.wiped_at:
            entries.add(Wiped(row.wiped_at, row.login))
    return entries
