"""The newest revision of everything that goes to the server.

An item stops waiting only on the server's receipt. It stays in the table, so that it can be sent again
to a server that was restored from a backup.
"""

import datetime as dt
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msgspec import structs

from pacewire_agent.errors import MessageError
from pacewire_agent.minutes import DayMinutes
from pacewire_agent.protocol.control import BehindEvent, Holdings, Outcome, ReceiptLine
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.messages import Item, Kind, date_key, decode_control, key_date
from pacewire_agent.protocol.minute_codec import decode_minutes, encode_minutes
from pacewire_agent.protocol.precedence import adds_nothing
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.store.database import STORE_ID, Database, Fact
from pacewire_agent.store.facts import LINK_LOG

# In the order they are sent: the urgent and small before the bulky.
ITEM_KINDS = (Kind.EVENTS, Kind.DAYS, Kind.MINUTES)

# For each kind, how much more (items, sum of revisions) the server held than we knew of at the last contact.
_SURPLUS = Fact[dict[int, tuple[int, int]]]("surplus", dict[int, tuple[int, int]], {})
_PLACE = Fact[bytes]("place", bytes, b"")
# Items up to this date were saved from a damaged database, and may have lost the minutes they were made from.
SALVAGED_THROUGH = Fact[dt.date]("salvaged_through", dt.date, dt.date.min)
# That damage spared the minutes themselves.
SALVAGED_WHOLE = Fact[bool]("salvaged_whole", bool, False)


def check_body(kind: Kind, key: int, body: bytes) -> None:
    """Raises `MessageError` for an item that no server could read."""
    date = key_date(key)
    if kind is Kind.DAYS:
        decode_day(date, body)
    elif kind is Kind.MINUTES:
        decode_minutes(body)
    else:
        decode_control(body, BehindEvent)


class Outbox:
    def __init__(self, db: Database) -> None:
        self._db = db

    def put(self, kind: Kind, date: dt.date, body: bytes) -> None:
        """Queue a new revision, unless nothing has changed."""
        if date <= self._db.get(SALVAGED_THROUGH):
            with self._reading_bodies():
                whole, bodies = self._db.get(SALVAGED_WHOLE), self._bodies(kind, date_key(date))
                if any(adds_nothing(kind, date, body, held, minutes_whole=whole) for held in bodies):
                    return
        self._db.run(
            "INSERT INTO outbox VALUES (?, ?, 1, ?, 1, 0) ON CONFLICT DO UPDATE"
            " SET revision = revision + 1, body = excluded.body, waiting = 1 WHERE body != excluded.body",
            [kind, date_key(date), body],
        )

    def put_minutes(self, day: DayMinutes) -> None:
        channels = {channel.value: values.tolist() for channel, values in sorted(day.channels.items())}
        self.put(Kind.MINUTES, day.date, encode_minutes(channels))

    def has(self, kind: Kind, date: dt.date) -> bool:
        return bool(self._bodies(kind, date_key(date)))

    def waiting(self, kind: Kind, after_key: int, limit: int) -> list[Item]:
        sql = "SELECT key, revision, body FROM outbox WHERE kind = ? AND key > ? AND waiting ORDER BY key"
        return [Item(*row) for row in self._db.run(f"{sql} LIMIT ?", [kind, after_key, limit])]

    def backlog(self) -> int:
        return int(self._db.run("SELECT count(*) FROM outbox WHERE waiting")[0][0])

    def declined(self) -> int:
        return int(
            self._db.run("SELECT count(*) FROM outbox WHERE NOT waiting AND NOT stored_revision")[0][0]
        )

    def count(self, kind: Kind) -> int:
        return int(self._db.run("SELECT count(*) FROM outbox WHERE kind = ?", [kind])[0][0])

    def latest_days(self, limit: int) -> list[DayRecord]:
        """Oldest first."""
        sql = "SELECT key, body FROM outbox WHERE kind = ? ORDER BY key DESC LIMIT ?"
        with self._reading_bodies():
            days = [decode_day(key_date(key), body) for key, body in self._db.run(sql, [Kind.DAYS, limit])]
        return sorted(days, key=lambda record: record.date)

    def acknowledge(self, kind: Kind, lines: Sequence[ReceiptLine]) -> None:
        """A receipt for an earlier revision leaves the newer one waiting."""
        sql = "UPDATE outbox SET waiting = 0, stored_revision = ? WHERE kind = ? AND key = ? AND revision = ?"
        with self._db.transaction():
            for line in lines:
                if line.outcome is Outcome.OUTDATED:
                    self._become_another_store()
                    return
                if line.outcome is Outcome.DEFERRED:
                    with self._reading_bodies():
                        for body in self._bodies(kind, line.key):
                            check_body(kind, line.key, body)
                else:
                    stored = line.revision if line.outcome is Outcome.STORED else 0
                    self._db.run(sql, [stored, kind, line.key, line.revision])

    def reconcile(self, holdings: Holdings) -> None:
        """Send a kind again if the server has less of it than it has given receipts for."""
        theirs = {
            Kind.DAYS: (holdings.days, holdings.day_revision_sum),
            Kind.MINUTES: (holdings.minute_days, holdings.minute_revision_sum),
            Kind.EVENTS: (holdings.events, holdings.events),
        }
        known = self._db.get(_SURPLUS)
        surplus: dict[int, tuple[int, int]] = {}
        for kind, (their_count, their_sum) in theirs.items():
            sql = (
                "SELECT count(nullif(stored_revision, 0)), total(stored_revision), total(waiting)"
                " FROM outbox WHERE kind = ?"
            )
            count, total, waiting = self._db.run(sql, [kind])[0]
            more = (their_count - count, 0 if kind is Kind.EVENTS else their_sum - int(total))
            least = known.get(kind, (0, 0))
            if more[0] < least[0] or more[1] < least[1]:
                self._db.run("UPDATE outbox SET waiting = 1, stored_revision = 0 WHERE kind = ?", [kind])
            else:
                # While items wait, a surplus may only be a receipt that was lost on the way.
                surplus[kind.value] = least if waiting else more
        if surplus != known:
            self._db.set(_SURPLUS, surplus)

    def note_place(self, place: bytes) -> None:
        """A copy on another Pi takes an ID of its own, so that the two never overwrite each other's days."""
        if (made_at := self._db.get(_PLACE)) != place:
            with self._db.transaction():
                if made_at:
                    self._become_another_store()
                self._db.set(_PLACE, place)

    def offer_declined_again(self) -> None:
        self._db.run("UPDATE outbox SET waiting = 1 WHERE stored_revision = 0")

    def drop_unsent_after(self, date: dt.date) -> None:
        """Take back the empty days that a clock running ahead had made."""
        date = max(date, self._db.get(SALVAGED_THROUGH))
        sql = "SELECT kind, key FROM outbox WHERE key > ? AND stored_revision = 0"
        for kind, key in self._db.run(sql, [date_key(date)]):
            if key_date(key) > date:
                self._db.run("DELETE FROM outbox WHERE kind = ? AND key = ?", [kind, key])

    def drop_sent_minutes_before(self, date: dt.date) -> None:
        sql = "DELETE FROM outbox WHERE kind = ? AND key < ? AND NOT waiting"
        self._db.run(sql, [Kind.MINUTES, date_key(date)])

    def _become_another_store(self) -> None:
        """This database is a copy, or was put back from one, so its revision numbers are used twice.

        As the same store it would overwrite the days that it has missed. As another, the server keeps both.
        """
        self._db.set(STORE_ID, secrets.randbits(31))
        self._db.set(_SURPLUS, {})
        self._db.set(LINK_LOG, structs.replace(self._db.get(LINK_LOG), uplink_bytes=0, source_bytes=0))
        self._db.run("UPDATE outbox SET waiting = 1, stored_revision = 0")

    def _bodies(self, kind: Kind, key: int) -> list[bytes]:
        return [
            row[0] for row in self._db.run("SELECT body FROM outbox WHERE kind = ? AND key = ?", [kind, key])
        ]

    @contextmanager
    def _reading_bodies(self) -> Iterator[None]:
        try:
            yield
        except (MessageError, TypeError):
            raise self._db.damaged("a record in its outbox cannot be read") from None
