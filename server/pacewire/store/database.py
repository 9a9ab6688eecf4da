"""Connections, transactions and the schema's version."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, Protocol

import sqlalchemy as sa

from pacewire_agent.errors import StoreError

MIGRATIONS = Path(__file__).parent / "migrations"
_BUSY_SECONDS = 60
_MIGRATION_LOCK = 0x70616365  # any number that all of a study's servers agree on


class NewerDatabase(StoreError):
    """A later release has written it."""


class Store:
    def __init__(self, url: sa.URL) -> None:
        self.url = url
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.name = str(url.database) if self.is_sqlite else url.set(query={}).render_as_string()
        # SQLite's own wait for its one writer is a poll, which a busy ingest would win every time.
        self._turn: AbstractContextManager[Any] = threading.RLock() if self.is_sqlite else nullcontext()
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._plain_errors(), self.engine.connect() as db:
            yield db

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction, on the disk when the block ends and undone if it raises."""
        with self._turn, self.reading() as db, db.begin():
            if self.is_sqlite:
                db.exec_driver_sql("BEGIN IMMEDIATE")
            yield db

    def close(self) -> None:
        self.engine.dispose()

    def revision(self) -> str | None:
        with self.reading() as db:
            if not sa.inspect(db).has_table("alembic_version"):
                return None
            return db.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()

    def migrate(self) -> None:
        """Bring the schema up to date in one transaction. A newer one is refused untouched."""
        known = sorted(path.name.split("_")[0] for path in MIGRATIONS.glob("versions/[0-9]*.py"))
        revision = self.revision()
        if revision is not None and revision not in known:
            raise NewerDatabase(
                f"{self.name}: the database is at version {revision}, newer than this program's {known[-1]}.",
                "Upgrade Pacewire; nothing was changed.",
            )
        if self.is_sqlite:
            with self.reading() as db:
                db.exec_driver_sql("PRAGMA journal_mode = WAL")
        if revision != known[-1]:
            self._upgrade()

    def scrub(self) -> bool:
        """Empty SQLite's log, which still holds deleted rows. False when a reader stood in the way."""
        if not self.is_sqlite:
            return True
        with self._turn, self.reading() as db:
            db.exec_driver_sql("PRAGMA busy_timeout = 2000")
            try:
                return not db.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]
            finally:
                db.exec_driver_sql(f"PRAGMA busy_timeout = {_BUSY_SECONDS * 1000}")

    def _upgrade(self) -> None:
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        with self.reading() as db:
            if self.is_sqlite:
                # Rebuilding a table drops the old one, and that must not cascade.
                db.exec_driver_sql("PRAGMA foreign_keys = OFF")
                db.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                db.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            config.attributes["connection"] = db
            command.upgrade(config, "head")
            db.commit()
        self.engine.dispose()

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            damaged = type(error) is sa.exc.DatabaseError
            if not damaged and not isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError):
                raise
            cause = str(error.orig).strip().splitlines()[0].rstrip(".")
            if damaged:
                fix = "Restore it from a backup."
            elif self.is_sqlite:
                fix = "Check the free space and the folder's permissions, then try again."
            else:
                fix = "Check that PostgreSQL is running and has space, and `database` in study.toml."
            raise StoreError(f"{self.name}: {cause}.", fix) from None


class StoreOwner(Protocol):
    """Whatever has a store, such as a study."""

    @property
    def store(self) -> Store: ...


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    options = {"timeout": _BUSY_SECONDS, "isolation_level": None}  # `writing` begins its own transactions
    engine = sa.create_engine(url, connect_args=options, max_overflow=-1, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        # A receipt promises that the day survives a power cut, hence FULL.
        for pragma in ("foreign_keys = ON", "synchronous = FULL", "secure_delete = ON"):
            connection.execute(f"PRAGMA {pragma}")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine


def _postgresql_engine(url: sa.URL) -> sa.Engine:
    try:
        return sa.create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={"connect_timeout": 10, "client_encoding": "utf8"},
            max_overflow=20,
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        raise StoreError(
            "PostgreSQL needs psycopg, which is not installed.",
            "Install Pacewire with its postgres extra: pip install '.[server,postgres]' in its folder.",
        ) from None
