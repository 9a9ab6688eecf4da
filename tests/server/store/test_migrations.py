import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from pacewire.store import tables
from pacewire.store.catalogue import all_tables
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.schema import metadata
from pacewire.study import Study
from pacewire_agent.errors import InputError, StoreError


def test_a_backup_copies_every_table_that_the_migrations_build(study):
    # In a process of its own, where nothing else has imported a module of tables.
    script = "from pacewire.store.catalogue import all_tables; print(*(t.name for t in all_tables()))"
    listed = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    with study.store.reading() as db:
        assert {*listed, "alembic_version"} == set(sa.inspect(db).get_table_names())


def test_the_migrations_build_the_tables_that_the_code_declares(study):
    with study.store.reading() as db:
        assert compare_metadata(MigrationContext.configure(db), metadata) == []


def test_every_table_of_a_persons_data_goes_with_the_person():
    for table in all_tables():
        keys = [key for key in table.foreign_keys if key.column.table is tables.participants]
        assert keys or not {"participant", "participant_id"} & set(table.c.keys()), table.name
        for key in keys:
            assert key.ondelete == ("SET NULL" if table is tables.audit else "CASCADE"), table.name


def test_a_newer_database_is_refused_untouched(sqlite_study):
    sqlite_study.close()
    path = Path(sqlite_study.store.name)
    with closing(sqlite3.connect(path)) as db:
        db.executescript("UPDATE alembic_version SET version_num = '9999'; PRAGMA journal_mode = DELETE")
    before = path.read_bytes()
    with pytest.raises(StoreError, match="newer than this program"):
        Study.open(sqlite_study.folder)
    assert path.read_bytes() == before


def test_a_damaged_or_missing_database_is_named_and_not_replaced(sqlite_study):
    sqlite_study.close()
    path = Path(sqlite_study.store.name)
    path.write_bytes(b"no database" * 1000)
    with pytest.raises(StoreError, match=r"study\.db.*backup"):
        Study.open(sqlite_study.folder)
    path.unlink()
    with pytest.raises(InputError, match="missing"):
        Study.open(sqlite_study.folder)
    assert not path.exists()


def test_sqlite_commits_to_the_disk_and_overwrites_what_is_deleted(sqlite_study):
    wanted = {"journal_mode": "wal", "synchronous": 2, "secure_delete": 1, "foreign_keys": 1}
    with sqlite_study.store.reading() as db:
        assert {name: db.exec_driver_sql(f"PRAGMA {name}").scalar() for name in wanted} == wanted


def test_a_failed_transaction_leaves_nothing(study):
    with pytest.raises(KeyError), study.store.writing() as db:
        write_fact(db, "half", 1)
        raise KeyError
    with study.store.reading() as db:
        assert read_fact(db, "half") is None
