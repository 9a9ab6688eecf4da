"""Copying a whole database, as it stood at one moment."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from pacewire.store.catalogue import all_tables
from pacewire.store.database import Store
from pacewire_agent.errors import StoreError
from pacewire_agent.protocol.wearables import Task

_ROWS_AT_ONCE = 2000


@contextmanager
def sqlite_store(path: Path) -> Iterator[Store]:
    """At this program's version. Afterwards the one file holds everything."""
    with closing(Store(sa.URL.create("sqlite", database=str(path.absolute())))) as store:
        store.migrate()
        yield store
        store.scrub()


def snapshot(store: Store, path: Path) -> None:
    """Write a new SQLite file, while others go on writing to the store."""
    path.touch(mode=0o600)
    with store.reading() as source:
        if store.is_sqlite:
            source.exec_driver_sql("VACUUM INTO ?", (str(path.absolute()),))
        else:
            source.execution_options(isolation_level="REPEATABLE READ")
            with sqlite_store(path) as copy, copy.writing() as target:
                _copy_rows(source, target)
    _leave_out_heard(path)


def _leave_out_heard(path: Path) -> None:
    """A list of the wearables near a Pi must not outlive its hour in a backup."""
    with closing(sqlite3.connect(path)) as copy, copy:
        # A copy made before an upgrade may be of a version that has no such lists.
        if copy.execute("SELECT 1 FROM pragma_table_info('commands') WHERE name = 'answer'").fetchone():
            copy.execute("PRAGMA secure_delete = ON")
            copy.execute(
                "UPDATE commands SET answer = NULL WHERE task = ? AND answer NOT NULL", [Task.LISTEN]
            )


def check_whole(store: Store) -> None:
    with store.reading() as db:
        if db.exec_driver_sql("PRAGMA quick_check(1)").scalar() != "ok":
            raise StoreError("The database in the backup is damaged.", "Use an earlier backup.")


def fill_postgresql(source: Store, target: Store) -> None:
    """Replace all that `target` holds, in one transaction."""
    with source.reading() as rows, target.writing() as db:
        quoted = db.dialect.identifier_preparer.format_table
        db.exec_driver_sql(f"TRUNCATE {', '.join(map(quoted, all_tables()))}")
        _copy_rows(rows, db)
        for table in all_tables():
            if (column := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(quoted(table), column.name)
                after = sa.func.coalesce(sa.func.max(column), 0) + 1
                db.execute(sa.select(sa.func.setval(sequence, after, False)))
        db.exec_driver_sql("ANALYZE")


def _copy_rows(source: sa.Connection, target: sa.Connection) -> None:
    for table in all_tables():
        rows = source.execute(sa.select(table).execution_options(yield_per=_ROWS_AT_ONCE))
        for part in rows.mappings().partitions():
            target.execute(sa.insert(table), [dict(row) for row in part])
