"""Making a backup while the study runs."""

import datetime as dt
import itertools
import tempfile
from contextlib import suppress
from pathlib import Path

from pacewire import __version__
from pacewire.backups.archive import (
    Manifest,
    backups_in,
    key_files,
    move_into_place,
    read_manifest,
    study_mark,
    write_archive,
)
from pacewire.backups.copying import snapshot, sqlite_store
from pacewire.store.facts import write_fact
from pacewire.study import DATABASE_FILE, SETTINGS_FILE, Study, audit, journal
from pacewire_agent.errors import InputError, StoreError

LAST_BACKUP_FACT = "last-backup"
_PREFIX = "pacewire"


def back_up(study: Study, out: Path, *, keep: int | None = None, actor: str) -> Path:
    """Write the file `out`, or a new one in that folder, where only the newest `keep` then stay."""
    mark = study_mark(study.secret)
    manifest = Manifest(study=mark, made_at=dt.datetime.now(dt.UTC), pacewire=__version__)
    if keep is not None and not out.is_dir():
        raise InputError.at(out, None, "--keep needs a folder, and this is none.", "Make it first.")
    path = dated_path(out, _PREFIX, ".zip") if out.is_dir() else out
    if not path.parent.is_dir():
        raise InputError.at(path.parent, None, "there is no such folder.", "Make it first.")
    if path.exists() and not _is_backup_of(path, mark):
        raise InputError.at(path, None, "this is some other file.", "Choose another name.")
    with tempfile.TemporaryDirectory(prefix=".pacewire-", dir=path.parent) as scratch:
        write_archive(whole := Path(scratch) / "whole", manifest, _gather(study, Path(scratch)))
        move_into_place(whole, path)
    if keep is not None:
        earlier = [old for old in backups_in(out, mark) if old != path and old.name.startswith(f"{_PREFIX}-")]
        for old in earlier[::-1][keep - 1 :]:
            old.unlink()
    with suppress(StoreError), study.store.writing() as db:  # a full disk is a good time for a backup
        write_fact(db, LAST_BACKUP_FACT, manifest.made_at.timestamp())
        audit.record(db, actor, "backup")
    return path


def dated_path(folder: Path, prefix: str, suffix: str) -> Path:
    """A name that is not taken."""
    stem = f"{prefix}-{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%SZ}"
    paths = (folder / f"{stem}{f'-{number}' if number else ''}{suffix}" for number in itertools.count())
    return next(path for path in paths if not path.exists())


def _gather(study: Study, scratch: Path) -> dict[str, Path]:
    # In this order, the journal holds nothing that is newer than the database.
    entries, _ = journal.read(study.folder)
    snapshot(study.store, scratch / DATABASE_FILE)
    with sqlite_store(scratch / DATABASE_FILE) as copy, copy.reading() as db:
        entries |= journal.shown_by(db, study.secret)
    (scratch / journal.JOURNAL_FILE).write_bytes(journal.encode(entries))
    made = {name: scratch / name for name in (journal.JOURNAL_FILE, DATABASE_FILE)}
    return {SETTINGS_FILE: study.settings_path, **key_files(study.folder), **made}


def _is_backup_of(path: Path, mark: str) -> bool:
    try:
        return read_manifest(path).study == mark
    except InputError:
        return False
