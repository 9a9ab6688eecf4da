"""A study's folder: its settings, its keys and its database."""

import copy
import logging
import secrets
import shutil
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import sqlalchemy as sa

from pacewire.store import tables
from pacewire.store.database import Store
from pacewire.store.filling import fill_day_columns
from pacewire.store.sight import EVERYTHING, Sight, narrowed
from pacewire.study.settings import StudySettings, settings_text
from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.tables import convert_settings, read_settings

if TYPE_CHECKING:
    from pacewire.study.certificates import Certificates

SETTINGS_FILE = "study.toml"
DATABASE_FILE = "study.db"
REPORT_FILE = "report.html"
KEYS_FOLDER = "keys"
SECRET_FILE = "study.secret"

log = logging.getLogger(__name__)


class Study:
    """Safe to share between threads. Open one with `Study.open`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.settings_path = folder / SETTINGS_FILE
        # Why the file as it now stands cannot be used, while the last good settings stay in force.
        self.settings_problem: str | None = None
        self._stamp = self._file_stamp()
        self._settings = self.read_settings_file()
        self.store = Store(database_url(folder, self._settings))
        self.sight = EVERYTHING
        self._whole: Study | None = None

    @classmethod
    def open(cls, folder: Path | str) -> Self:
        folder = Path(folder)
        if not (folder / SETTINGS_FILE).is_file():
            raise InputError.at(
                folder,
                None,
                f"this is not a study folder: it has no {SETTINGS_FILE}.",
                "Check the path, or make a study with `pacewire init`.",
            )
        study = cls(folder)
        try:
            # SQLite would quietly start an empty one.
            if study.store.is_sqlite and not Path(study.store.name).is_file():
                raise InputError.at(
                    study.store.name, None, "the study's database is missing.", "Restore it from a backup."
                )
            study.store.migrate()
            fill_day_columns(study.store)
        except BaseException:
            study.close()
            raise
        return study

    @property
    def whole(self) -> "Study":
        """With everybody in it, for work whose result is stored for all."""
        return self._whole or self

    def seen_by(self, sight: Sight) -> "Study":
        """The same study, in which only what is in sight exists. It needs no closing."""
        whole = self.whole
        if sight == EVERYTHING:
            return whole
        _ = whole.settings  # so that each copy need not read a changed file again
        seen = copy.copy(whole)
        seen.store, seen.sight, seen._whole = narrowed(whole.store, sight), sight, whole
        return seen

    def only(
        self, *, arm: str | None = None, site: str | None = None, fields: Mapping[str, str] | None = None
    ) -> "Study":
        """Narrowed to the people of this arm and site who have these values in the study's own fields."""
        sight = self.sight.within(arm=arm, site=site, fields=fields)
        return self if sight == self.sight else self.seen_by(sight)

    @property
    def settings(self) -> StudySettings:
        """As the file has them now. A slip in editing it does not stop a running server."""
        if (stamp := self._file_stamp()) != self._stamp:
            try:
                self._settings = self.read_settings_file()
                self.settings_problem = None
            except (InputError, OSError) as error:
                self.settings_problem = str(error)
                log.warning("%s The earlier settings stay in force.", error)
            self._stamp = stamp
        return self._settings

    def read_settings_file(self) -> StudySettings:
        """An empty file is a save that failed. Read as the defaults, it would reach every Pi."""
        if self.settings_path.is_file() and not self.settings_path.stat().st_size:
            raise InputError.at(self.settings_path, None, "it is empty.", "Restore it from a backup.")
        return read_settings(self.settings_path, StudySettings)

    @cached_property
    def secret(self) -> bytes:
        """The key from which the Pis' passwords are derived."""
        return read_secret(self.folder)

    @property
    def certificates(self) -> "Certificates":
        from pacewire.study.certificates import Certificates

        return Certificates(self.folder / KEYS_FOLDER)

    def close(self) -> None:
        self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _file_stamp(self) -> tuple[int, int, int] | None:
        try:
            status = self.settings_path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size


def read_secret(folder: Path) -> bytes:
    path = folder / KEYS_FOLDER / SECRET_FILE
    if len(secret := path.read_bytes().strip()) < 64:
        raise InputError.at(path, None, "the study's secret is damaged.", "Restore it from a backup.")
    return secret


def database_url(folder: Path, settings: StudySettings) -> sa.URL:
    if not settings.database:
        return sa.URL.create("sqlite", database=str(folder.absolute() / DATABASE_FILE))
    try:
        url = sa.make_url(settings.database)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError.at(
            folder / SETTINGS_FILE,
            "database",
            "this is not a database URL.",
            "Write it as postgresql://USER:PASSWORD@HOST/NAME.",
        ) from None
    if url.get_backend_name() == "sqlite":
        return url.set(database=str(folder.absolute() / str(url.database)))
    return url


def create_study(
    folder: Path,
    *,
    host: str | None = None,
    mqtt_port: int = 8883,
    web_port: int = 8000,
    name: str | None = None,
    database: str | None = None,
) -> str:
    """Make a study in a new or empty folder, and return the administrator's first password."""
    chosen: dict[str, Any] = {"name": name or folder.resolve().name, "host": host, "database": database}
    chosen |= {"broker": {"port": mqtt_port}, "web": {"port": web_port}}
    given = {key: value for key, value in chosen.items() if value is not None}
    settings = convert_settings(given, StudySettings, "The options")
    if (folder / SETTINGS_FILE).exists():
        raise InputError.at(folder, None, "there is a study here already.", "Choose another folder.")
    if folder.exists() and (not folder.is_dir() or any(p.name != "lost+found" for p in folder.iterdir())):
        raise InputError.at(folder, None, "this is not an empty folder.", "Choose a new or empty one.")
    existed = folder.exists()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        write_private(folder / SETTINGS_FILE, settings_text(settings).encode())
        with Study(folder) as study:
            return _furnish(study)
    except BaseException:
        shutil.rmtree(folder / KEYS_FOLDER, ignore_errors=True)
        for path in [folder / SETTINGS_FILE, *folder.glob(f"{DATABASE_FILE}*")]:
            path.unlink(missing_ok=True)
        if not existed:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _furnish(study: Study) -> str:
    from pacewire.study.users import FIRST_USER, Role, add_user

    study.certificates.create(study.settings.host)
    write_private(study.folder / KEYS_FOLDER / SECRET_FILE, secrets.token_hex(32).encode())
    if study.store.is_sqlite:
        Path(study.store.name).touch(mode=0o600)
    study.store.migrate()
    password = "-".join(secrets.token_hex(3) for _ in range(4))
    with study.store.writing() as db:
        if db.scalar(sa.select(sa.func.count()).select_from(tables.users)):
            raise InputError.at(study.store.name, None, "it holds another study.", "Use an empty database.")
        add_user(db, FIRST_USER, password, Role.ADMINISTRATOR)
    fill_day_columns(study.store)
    return password
