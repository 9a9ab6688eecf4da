"""Saved kernel state, and which minutes it has not seen."""

import datetime as dt

from msgspec import Struct

from pacewire_agent.store.database import Database, Fact

# Corrections to older days are rare, and can start from a few days' warm-up instead.
_KEPT_DAYS = 60
EVERYTHING = 0


class Head(Struct, frozen=True):
    """How far the kernels have got."""

    basis: int  # a checksum of all that the state depends on besides the minutes
    date: dt.date
    end_minute: int
    finished_through: int
    state_minute: int  # where the saved state ends, which may be a little before `end_minute`


class Change(Struct, frozen=True):
    origin: str
    from_minute: int
    edits: int


_HEAD = Fact[Head | None]("head", Head | None, None)
_HEAD_STATE = Fact[bytes]("head_state", bytes, b"")


class Checkpoints:
    def __init__(self, db: Database) -> None:
        self._db = db

    def note_change(self, origin: str, from_minute: int) -> None:
        """Days from this UTC minute on need measuring."""
        self._db.run(
            "INSERT INTO changes VALUES (?, ?, 1) ON CONFLICT (origin) DO UPDATE"
            " SET from_minute = min(coalesce(from_minute, excluded.from_minute), excluded.from_minute),"
            " edits = edits + 1",
            [origin, from_minute],
        )

    def changes(self) -> list[Change]:
        return [Change(*row) for row in self._db.run("SELECT * FROM changes WHERE from_minute IS NOT NULL")]

    def settle(self, changes: list[Change]) -> None:
        """Forget these changes, except where more came while the worker ran."""
        for change in changes:
            self._db.run(
                "UPDATE changes SET from_minute = NULL WHERE origin = ? AND edits = ?",
                [change.origin, change.edits],
            )

    def head(self) -> Head | None:
        return self._db.get(_HEAD)

    def head_state(self) -> bytes:
        return self._db.get(_HEAD_STATE)

    def before(self, date: dt.date, basis: int) -> bytes | None:
        """The state from before that day's first minute."""
        rows = self._db.run("SELECT state FROM checkpoints WHERE date = ? AND basis = ?", [str(date), basis])
        return rows[0][0] if rows else None

    def save(self, head: Head, state: bytes | None, before: dict[dt.date, bytes]) -> None:
        """With no `state`, the one saved earlier stands."""
        if state is not None:
            self._db.set(_HEAD_STATE, state)
        oldest = head.date - dt.timedelta(days=_KEPT_DAYS)
        for date, state in before.items():
            self._db.run(
                "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?)", [str(date), head.basis, state]
            )
        self._db.run("DELETE FROM checkpoints WHERE date < ? OR date > ?", [str(oldest), str(head.date)])
        self._db.set(_HEAD, head)
