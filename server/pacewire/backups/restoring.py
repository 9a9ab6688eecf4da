"""Putting a backup back. It is unpacked, checked and brought up to date before anything is replaced."""

import shutil
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import sqlalchemy as sa

from pacewire.backups import encryption
from pacewire.backups.archive import (
    Manifest,
    backups_in,
    encrypted_backups_in,
    key_files,
    move_into_place,
    read_journal_text,
    read_manifest,
    unpack,
)
from pacewire.backups.copying import check_whole, fill_postgresql, sqlite_store
from pacewire.backups.making import back_up, dated_path
from pacewire.backups.replaying import Since, read_since, replay
from pacewire.ingest.sources import assign_again
from pacewire.store.database import NewerDatabase, Store
from pacewire.store.tables import devices, users
from pacewire.study import (
    DATABASE_FILE,
    KEYS_FOLDER,
    REPORT_FILE,
    SECRET_FILE,
    SETTINGS_FILE,
    Study,
    audit,
    database_url,
    journal,
    read_secret,
)
from pacewire.study.certificates import Certificates
from pacewire.study.credentials import broker_password, password_matches
from pacewire.study.folder_lock import folder_lock
from pacewire.study.scratch import scratch_folder
from pacewire.study.settings import StudySettings, chosen_values, settings_text
from pacewire_agent.errors import InputError, StoreError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.tables import convert_settings, read_settings

_LEAVING_SECONDS = 3
_DONE = {
    "erased": "Erased again: {} participant(s).",
    "withdrawn": "Withdrawn again: {} participant(s).",
    "revoked": "Revoked again: {} Pi(s).",
    "admitted": "Let back in: {} Pi(s) enrolled since.",
    "unknown": "{} participant(s) enrolled since are missing. `pacewire readmit` takes each back.",
}


def restore(
    folder: Path,
    path: Path,
    *,
    replace: bool = False,
    database: str | None = None,
    actor: str,
    identity: Path | None = None,
) -> list[str]:
    """Into a new folder, or with `replace` over the same study. Returns what the person should know.

    An encrypted backup needs `identity`, the file of its secret key. A restore that was cut short can be
    run again.
    """
    existed = folder.exists()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        with folder_lock(folder, alone=True), scratch_folder(folder, folder) as scratch:
            manifest = read_manifest(plain := _plain(path, scratch, identity))
            unpack(plain, scratch)
            return _Restore(folder, scratch, path, manifest, actor, identity).run(replace, database)
    finally:
        if not existed and not any(folder.iterdir()):
            folder.rmdir()


def _plain(path: Path, scratch: Path, identity: Path | None) -> Path:
    if not encryption.is_encrypted(path):
        return path
    encryption.decrypt(path, plain := scratch / path.name, identity)
    return plain


class _Restore:
    def __init__(
        self, folder: Path, staged: Path, path: Path, manifest: Manifest, actor: str, identity: Path | None
    ) -> None:
        self.identity = identity
        self.folder, self.staged, self.path, self.manifest, self.actor = folder, staged, path, manifest, actor
        self.secret = read_secret(staged)
        self.remarks = [f"Restored the backup of {manifest.made_at:%Y-%m-%d %H:%M} UTC."]

    def run(self, replace: bool, database: str | None) -> list[str]:
        self._check_folder(replace)
        settings = self._choose_settings(database)
        with (
            closing(Store(database_url(self.folder, settings))) as target,
            sqlite_store(self.staged / DATABASE_FILE) as restored,
        ):
            check_whole(restored)
            _check_unused(target)
            since = self._read_replaced(target, replace)
            occupied = bool(since.users)
            if database is not None and not occupied:
                since = self._read_left_behind()
            self._add_journals(since)
            with restored.writing() as db:
                assign_again(db, self.secret, since.entries)  # so that erasing takes the right person's days
                done = replay(db, self.secret, since)
                assign_again(db, self.secret, since.entries)  # for the people and Pis that came back
                audit.record(db, self.actor, "restore", detail=f"backup of {self.manifest.made_at:%F %T} UTC")
            self._describe(done, since)
            self._install_files(since)
            if not target.is_sqlite:
                if occupied:
                    self._back_up_replaced()
                fill_postgresql(restored, target)
        if target.is_sqlite:
            self._install_sqlite(Path(target.name))
        return self.remarks

    def _check_folder(self, replace: bool) -> None:
        names = {path.name for path in self.folder.iterdir()} - {self.staged.name, "lost+found"}
        # The backups themselves, and a journal that was rescued, may lie there.
        if not {
            name
            for name in names
            if not name.endswith((".zip", ".age")) and not name.startswith(".pacewire-")
        } - {journal.JOURNAL_FILE}:
            return
        if not names & {SETTINGS_FILE, KEYS_FOLDER, DATABASE_FILE}:
            raise InputError.at(self.folder, None, "this is not a study's folder.", "Choose a new one.")
        keys = [Path(KEYS_FOLDER, SECRET_FILE), Certificates(Path(KEYS_FOLDER)).authority]
        same = [
            (self.folder / key).read_bytes() == (self.staged / key).read_bytes()
            for key in keys
            if (self.folder / key).exists()
        ]
        if same and not any(same):
            raise InputError.at(self.folder, None, "this is another study.", "Restore into a new folder.")
        if not replace:
            raise InputError.at(
                self.folder,
                None,
                "the study is here already.",
                "Add --replace to put the backup in its place.",
            )

    def _choose_settings(self, database: str | None) -> StudySettings:
        """The folder's own if they can be read: they are the newer."""
        source = self.folder / SETTINGS_FILE
        try:
            settings = read_settings(source, StudySettings)
            shutil.copyfile(source, self.staged / SETTINGS_FILE)
        except (InputError, OSError):
            settings = read_settings(self.staged / SETTINGS_FILE, StudySettings)
        if database is not None:
            values = chosen_values(settings) | {"database": database}
            settings = convert_settings(values, StudySettings, "--database")
            (self.staged / SETTINGS_FILE).write_bytes(settings_text(settings).encode())
        return settings

    def _read_replaced(self, target: Store, replace: bool) -> Since:
        if target.is_sqlite and not Path(target.name).exists():
            return Since()
        try:
            target.migrate()
            with target.reading() as db:
                pi = db.execute(sa.select(devices).limit(1)).first()
                if pi and not password_matches(broker_password(self.secret, pi.login), pi.password_hash):
                    raise InputError.at(
                        target.name, None, "it holds another study.", "Use an empty database."
                    )
                if not replace and db.execute(sa.select(users).limit(1)).first():
                    fix = "Add --replace to overwrite it, or name an empty database with --database."
                    raise InputError.at(target.name, None, "the study is there already.", fix)
                return read_since(db, self.secret)
        except (StoreError, ValueError) as error:
            if isinstance(error, NewerDatabase) or not target.is_sqlite:
                raise
            return Since()

    def _read_left_behind(self) -> Since:
        """The database that the study is moving from, if it can be read."""
        try:
            with Study.open(self.folder) as study, study.store.reading() as db:
                since = read_since(db, self.secret)
        except (InputError, StoreError, ValueError):
            return Since()
        if since.users:
            self.remarks.append(
                f"{study.store.name} is left behind. Erasing does not reach it, so delete it."
            )
        return since

    def _add_journals(self, since: Since) -> None:
        own, unread = journal.read(self.folder)
        beside = backups_in(self.path.parent, self.manifest.study)
        newer = [path for path, manifest in beside.items() if manifest.made_at > self.manifest.made_at]
        sealed = encrypted_backups_in(self.path.parent, self.manifest.study)
        if sealed and (last := max(sealed, key=sealed.__getitem__)) != self.path:
            newer.append(last)  # its journal holds those of the ones before it
        if not own and not since.users:
            self.remarks.append(
                "Nothing is known of the time after the newest backup. Repeat any erasure, withdrawal, "
                "enrolment and replacement of a Pi since then."
            )
        if unread:
            self.remarks.append(f"{unread} line(s) of the journal are damaged. Check the latest erasures.")
        since.entries |= own | journal.read(self.staged)[0]
        for path in newer:
            try:
                since.entries |= journal.decode(read_journal_text(_plain(path, self.staged, self.identity)))[
                    0
                ]
            except InputError as error:
                self.remarks.append(f"Later erasures were not looked for in {error.problem}")

    def _describe(self, done: Counter[str], since: Since) -> None:
        self.remarks += [text.format(done[name]) for name, text in _DONE.items() if done[name]]
        if not since.users:
            self.remarks.append(
                "Users and passwords are the backup's, so check `pacewire user list`. API tokens are revoked."
            )

    def _install_files(self, since: Since) -> None:
        journal.append(self.folder, since.entries - journal.read(self.folder)[0])
        (self.folder / KEYS_FOLDER).mkdir(mode=0o700, exist_ok=True)
        certificates = Certificates(self.folder / KEYS_FOLDER)
        # A server certificate renewed since may carry names that Pis use.
        kept = {certificates.server, certificates.server_key} if certificates.server_is_usable() else set()
        own = {
            certificates.authority,
            certificates.authority_key,
            certificates.server,
            certificates.server_key,
        }
        own.add(self.folder / KEYS_FOLDER / SECRET_FILE)
        for name, source in key_files(self.staged).items():
            if (target := self.folder / name) in own - kept or not target.exists():
                write_private(target, source.read_bytes())
        write_private(self.folder / SETTINGS_FILE, (self.staged / SETTINGS_FILE).read_bytes())
        (self.folder / REPORT_FILE).unlink(missing_ok=True)

    def _back_up_replaced(self) -> None:
        with Study.open(self.folder) as study:
            self._mention(back_up(study, dated_path(self.folder, "replaced", ".zip"), actor=self.actor))

    def _install_sqlite(self, path: Path) -> None:
        aside = dated_path(self.folder, "replaced", ".db")
        # The log goes first: left behind, it would be played into the restored database.
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                shutil.move(f"{path}{suffix}", f"{aside}{suffix}")
        if aside.exists():
            self._mention(aside)
        nearby = path.with_name(f"{path.name}.new")  # `database` may name another file system
        move_into_place(Path(shutil.move(self.staged / DATABASE_FILE, nearby)), path)

    def _mention(self, kept: Path) -> None:
        self.remarks.append(f"What was replaced is in {kept}. Erasing does not reach it, so delete it soon.")


def _check_unused(target: Store) -> None:
    """Servers on other computers show only as connections. One that has just ended takes a moment to go."""
    if target.is_sqlite:
        return
    others = sa.text(
        "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "
        "AND pid <> pg_backend_pid() AND usename = current_user AND backend_type = 'client backend'"
    )
    deadline = time.monotonic() + _LEAVING_SECONDS
    while True:
        with target.reading() as db:
            if not db.scalar(others):
                return
        if time.monotonic() > deadline:
            raise StoreError(
                f"{target.name}: the database is in use.",
                "Stop every server and broker; nothing was changed.",
            )
        time.sleep(0.1)
