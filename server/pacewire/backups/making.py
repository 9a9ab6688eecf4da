"""Making a backup while the study runs."""

import datetime as dt
import itertools
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pacewire import __version__
from pacewire.backups import encryption
from pacewire.backups.archive import (
    Manifest,
    backups_in,
    encrypted_backups_in,
    encrypted_suffix,
    key_files,
    move_into_place,
    read_manifest,
    study_mark,
    write_archive,
)
from pacewire.backups.copying import snapshot, sqlite_store
from pacewire.store.facts import write_fact
from pacewire.study import DATABASE_FILE, SETTINGS_FILE, Study, audit, journal
from pacewire.study.scratch import scratch_folder, sweep
from pacewire_agent.errors import InputError, StoreError

LAST_BACKUP_FACT = "last-backup"
_PREFIX = "pacewire"


def back_up(
    study: Study, out: Path, *, keep: int | None = None, actor: str, encrypt_to: Sequence[str] = ()
) -> Path:
    """Write the file `out`, or a new one in that folder, where only the newest `keep` then stay.

    It is encrypted to the public keys in `encrypt_to`, such as the study's `backup_keys`.
    """
    readers = encryption.recipients(encrypt_to)
    mark = study_mark(study.secret)
    manifest = Manifest(study=mark, made_at=dt.datetime.now(dt.UTC), pacewire=__version__)
    if keep is not None and not out.is_dir():
        raise InputError.at(out, None, "--keep needs a folder, and this is none.", "Make it first.")
    path = dated_path(out, _PREFIX, encrypted_suffix(mark) if readers else ".zip") if out.is_dir() else out
    if not path.parent.is_dir():
        raise InputError.at(path.parent, None, "there is no such folder.", "Make it first.")
    if path.exists() and encryption.is_encrypted(path) and not _is_backup_of(path, mark):
        raise InputError.at(
            path, None, "it is encrypted, so whose it is cannot be told.", "Choose another name."
        )
    if path.exists() and not _is_backup_of(path, mark):
        raise InputError.at(path, None, "this is some other file.", "Choose another name.")
    sweep(study.folder)
    with scratch_folder(path.parent, study.folder) as beside:
        if readers:  # nothing plain is written where the backups go
            with scratch_folder(study.folder, study.folder) as scratch:
                write_archive(scratch / "whole", manifest, _gather(study, scratch))
                encryption.encrypt(scratch / "whole", beside / "whole", readers)
        else:
            write_archive(beside / "whole", manifest, _gather(study, beside))
        move_into_place(beside / "whole", path)
    if keep is not None:
        for old in _newest_first(out, mark, but=path)[keep - 1 :]:
            old.unlink()
    with suppress(StoreError), study.store.writing() as db:  # a full disk is a good time for a backup
        write_fact(db, LAST_BACKUP_FACT, manifest.made_at.timestamp())
        audit.record(db, actor, "backup")
    return path


def _newest_first(folder: Path, mark: str, *, but: Path) -> list[Path]:
    made = {path: its.made_at for path, its in backups_in(folder, mark).items()}
    made |= encrypted_backups_in(folder, mark)

    def age(path: Path) -> tuple[dt.datetime, int]:
        # An encrypted one is dated by its name, which has whole seconds.
        return made[path].replace(microsecond=0), path.stat().st_mtime_ns

    own = (path for path in made if path != but and path.name.startswith(f"{_PREFIX}-"))
    return sorted(own, key=age, reverse=True)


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
        return path.name.endswith(encrypted_suffix(mark)) or read_manifest(path).study == mark
    except InputError:
        return False
