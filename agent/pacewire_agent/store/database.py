"""Opening the database, transactions, and single facts."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from pacewire_agent.errors import StoreError
from pacewire_agent.store import library
from pacewire_agent.store.migrations import migrations

DATABASE_NAME = "agent.db"
_BUSY_SECONDS = 60

T = TypeVar("T")


class StoreDamaged(StoreError):
    """The file is no longer a sound database."""


class StoreFull(StoreError):
    """The disk took no more."""


@dataclass(frozen=True)
class Fact(Generic[T]):
    """A single stored value: its name, its type, and what it is until first set."""

    name: str
    shape: Any
    default: T


STORE_ID = Fact[int]("store_id", int, 0)


class Database:
    """One connection, shared by a process's threads."""

    def __init__(self, path: Path) -> None:
        if sqlite3.sqlite_version_info < (3, 35):
            raise StoreError(
                f"This Python has SQLite {sqlite3.sqlite_version}.", "The agent needs 3.35 or later."
            )
        self.path = path
        self.closed = False
        self._lock = threading.RLock()
        with self._guard():
            if not path.exists():
                path.touch(mode=0o600)
            self._connection = sqlite3.connect(path, timeout=_BUSY_SECONDS, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._connection.close()
                raise

    def _prepare(self) -> None:
        self._db = library.Database(self._connection, execute_plugins=False)
        pending, applied = migrations.pending(self._db), migrations.applied(self._db)
        known = migrations.pending(library.Database(memory=True, execute_plugins=False))
        if len(applied) + len(pending) > len(known):
            raise StoreError(
                f"{self.path} was written by a newer Pacewire and has been left untouched.",
                "Upgrade the agent.",
            )
        if not applied:
            # Small pages keep the one commit a minute small, which is what wears an SD card.
            self._db.execute("PRAGMA page_size = 1024")
            self._db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        self._db.enable_wal()
        # FULL, so that a revision number that has been sent is never forgotten in a power cut.
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA journal_size_limit = 1048576")
        self._db.execute("PRAGMA cache_size = -256")
        if pending:
            with self.transaction():
                migrations.apply(self._db)

    def close(self) -> None:
        with self._lock:
            self._connection.close()
            self.closed = True

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Everything inside is stored, or none of it. May be nested."""
        with self._guard():
            if self._connection.in_transaction:
                yield
                return
            # IMMEDIATE waits its turn. A plain BEGIN would fail if the worker wrote after our first read.
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.commit()
            except BaseException:
                self._connection.rollback()
                raise

    def run(self, sql: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._guard():
            return self._db.execute(sql, values).fetchall()

    def get(self, fact: Fact[T]) -> T:
        rows = self.run("SELECT value FROM facts WHERE name = ?", [fact.name])
        try:
            value: T = msgspec.msgpack.decode(rows[0][0], type=fact.shape) if rows else fact.default
        except (msgspec.DecodeError, TypeError, UnicodeDecodeError):
            raise self.damaged(f"its {fact.name} cannot be read") from None
        return value

    def set(self, fact: Fact[T], value: T) -> None:
        self.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", [fact.name, msgspec.msgpack.encode(value)])

    def verify(self) -> None:
        """Read every page. Raises `StoreDamaged`."""
        if (verdict := self.run("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise self.damaged(verdict)

    def used_bytes(self) -> int:
        pages, free, size = (
            self.run(f"PRAGMA {n}")[0][0] for n in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def shrink(self) -> None:
        with self._guard():
            self._connection.executescript("PRAGMA incremental_vacuum")

    def damaged(self, how: str) -> StoreDamaged:
        return StoreDamaged(
            f"{self.path} is damaged: {how}.", "`pacewire-agent run` sets it aside and starts another."
        )

    @contextmanager
    def _guard(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.ProgrammingError as error:
                raise StoreError(f"{self.path}: {error}") from error
            except sqlite3.Error as error:
                # The low byte is the family of an extended code. Undecodable text comes with no code.
                code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
                if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                    raise self.damaged(str(error)) from error
                if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                    raise StoreFull(
                        f"{self.path}: {error}.", "Free some space, or replace the card."
                    ) from error
                raise StoreError(
                    f"{self.path}: {error}.", "Check the folder's owner and permissions."
                ) from error
