"""The backup file: a zip of a manifest, study.toml, keys/, the journal and a SQLite database."""

import datetime as dt
import hashlib
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from pacewire.study import DATABASE_FILE, KEYS_FOLDER, SETTINGS_FILE
from pacewire.study.journal import JOURNAL_FILE
from pacewire_agent.errors import InputError

BACKUP_FORMAT = 1
_MANIFEST = "pacewire-backup.json"
_PARTS = (SETTINGS_FILE, JOURNAL_FILE, DATABASE_FILE)
_KEY_NAME = re.compile(rf"{KEYS_FOLDER}/\w[\w.-]*")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, msgspec.DecodeError)


class _Layout(msgspec.Struct):
    format: int


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format: int = BACKUP_FORMAT
    study: str
    made_at: dt.datetime
    pacewire: str


def study_mark(secret: bytes) -> str:
    """Tells one study's backups from another's."""
    return hashlib.sha256(b"backup:" + secret).hexdigest()[:16]


def key_files(folder: Path) -> dict[str, Path]:
    found = {f"{KEYS_FOLDER}/{path.name}": path for path in sorted((folder / KEYS_FOLDER).iterdir())}
    return {name: path for name, path in found.items() if _KEY_NAME.fullmatch(name) and path.is_file()}


def write_archive(path: Path, manifest: Manifest, files: Mapping[str, Path]) -> None:
    path.touch(mode=0o600)
    with path.open("wb") as file:
        with zipfile.ZipFile(
            file, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
        ) as archive:
            archive.writestr(_MANIFEST, msgspec.json.encode(manifest))
            for name, source in files.items():
                archive.write(source, name)
        file.flush()
        os.fsync(file.fileno())


def read_manifest(path: Path) -> Manifest:
    with _opened(path) as archive:
        text = archive.read(_MANIFEST)
        if (layout := msgspec.json.decode(text, type=_Layout).format) > BACKUP_FORMAT:
            raise InputError.at(path, None, f"layout {layout} is from a newer Pacewire.", "Upgrade it.")
        return msgspec.json.decode(text, type=Manifest)


def read_journal_text(path: Path) -> bytes:
    with _opened(path) as archive:
        return archive.read(JOURNAL_FILE)


def unpack(path: Path, folder: Path) -> None:
    """Only the names that a backup has, each checked against its CRC."""
    (folder / KEYS_FOLDER).mkdir(mode=0o700)
    with _opened(path) as archive:
        for member in archive.infolist():  # each name is written twice, and opening compares the two
            archive.open(member).close()
        for name in (*_PARTS, *filter(_KEY_NAME.fullmatch, archive.namelist())):
            (folder / name).touch(mode=0o600)
            with archive.open(name) as source, (folder / name).open("wb") as target:
                shutil.copyfileobj(source, target)


def backups_in(folder: Path, study: str) -> dict[Path, Manifest]:
    """That study's, oldest first."""
    found = {}
    for path in sorted(folder.glob("*.zip")):
        with suppress(InputError, OSError):
            if (manifest := read_manifest(path)).study == study:
                found[path] = manifest
    return dict(sorted(found.items(), key=lambda pair: pair[1].made_at))


def encrypted_suffix(study: str) -> str:
    """An encrypted backup's manifest cannot be read, so its name says whose it is."""
    return f"-{study[:8]}.zip.age"


def encrypted_backups_in(folder: Path, study: str) -> dict[Path, dt.datetime]:
    """That study's, each with when it was made."""
    found = {}
    for path in folder.glob(f"*{encrypted_suffix(study)}"):
        if named := re.search(r"-(\d{8}T\d{6}Z)(?:-(\d+))?-\w+\.zip\.age$", path.name):
            found[path] = dt.datetime.fromisoformat(named[1]) + dt.timedelta(microseconds=int(named[2] or 0))
    return found


def move_into_place(source: Path, target: Path) -> None:
    """In one step, and on the disk when it returns."""
    with source.open("r+b") as file:
        os.fsync(file.fileno())
    source.replace(target)
    if os.name == "posix":
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            # Damage to these would otherwise pass for a fault of the disk.
            if any(m.header_offset < 0 or m.compress_type not in _METHODS for m in archive.infolist()):
                raise zipfile.BadZipFile
            yield archive
    except _DAMAGE:
        raise InputError.at(
            path, None, "this is not a whole Pacewire backup.", "Use a file that `pacewire backup` wrote."
        ) from None
