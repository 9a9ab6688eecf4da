"""For install.sh: `save` or `put-back` a stopped study's database, run by the release that is being replaced.

That may be any earlier release, so this uses only what the first one had.
"""

import shutil
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

import sqlalchemy as sa

from pacewire import backups
from pacewire.store.database import NewerDatabase
from pacewire.study import Study

ACTOR = "install.sh"


def save(folder: Path, spare: Path) -> None:
    # Where servers share a database, the first to be upgraded has migrated it, and left nothing to save.
    with suppress(NewerDatabase), Study.open(folder) as study:
        if study.store.is_sqlite:
            with closing(sqlite3.connect(study.store.name)) as live, closing(sqlite3.connect(spare)) as copy:
                live.backup(copy)
        else:
            backups.back_up(study, spare, actor=ACTOR)


def put_back(folder: Path, spare: Path) -> None:
    if not spare.exists():
        return
    with Study(folder) as study:
        store = study.store
    if store.is_sqlite:
        for suffix in ("-wal", "-shm"):
            Path(f"{store.name}{suffix}").unlink(missing_ok=True)
        shutil.move(spare, store.name)
        return
    try:
        Study.open(folder).close()  # PostgreSQL undoes a migration that fails
    except NewerDatabase:
        with Study(folder) as study, study.store.engine.begin() as db:
            (tables := sa.MetaData()).reflect(db)
            tables.drop_all(db)
        for remark in backups.restore(folder, spare, replace=True, actor=ACTOR):
            print(remark, file=sys.stderr)


if __name__ == "__main__":
    {"save": save, "put-back": put_back}[sys.argv[1]](Path(sys.argv[2]), Path(sys.argv[3]))
