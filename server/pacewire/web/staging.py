"""Uploads that wait to be confirmed. They are in a private scratch folder, and nothing of them is stored."""

import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from starlette.datastructures import UploadFile

from pacewire_agent.errors import InputError

KEPT_HOURS = 2
_MOST_FOR_A_USER = 4


@dataclass
class Staged:
    key: str
    owner: str
    scratch: "tempfile.TemporaryDirectory[str]"
    files: list[Path] = field(default_factory=list)
    job: Any = None

    @property
    def folder(self) -> Path:
        return Path(self.scratch.name)


class Staging:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: dict[str, Staged] = {}

    def add(self, owner: str, uploads: Sequence[object]) -> Staged:
        if not (files := [each for each in uploads if isinstance(each, UploadFile) and each.filename]):
            raise InputError("No file was chosen.", "Choose one.")
        staged = Staged(secrets.token_hex(12), owner, tempfile.TemporaryDirectory(prefix="pacewire-upload-"))
        try:
            for upload in files:
                staged.files.append(_copy(upload, staged.folder))
        except BaseException:
            staged.scratch.cleanup()
            raise
        with self._lock:
            theirs = [key for key, each in self._held.items() if each.owner == owner]
            self._held[staged.key] = staged
        for key in theirs[: 1 - _MOST_FOR_A_USER]:
            self.drop(key)
        expiry = threading.Timer(KEPT_HOURS * 3600, self.drop, [staged.key])
        expiry.daemon = True
        expiry.start()
        return staged

    def find(self, owner: str, key: str) -> Staged:
        if (staged := self._held.get(key)) is None or staged.owner != owner:
            raise InputError(
                f"That upload is gone: one is kept for {KEPT_HOURS} hours.", "Choose the file again."
            )
        return staged

    def drop(self, key: str) -> None:
        with self._lock:
            staged = self._held.pop(key, None)
        if staged:
            staged.scratch.cleanup()

    def clear(self) -> None:
        for key in list(self._held):
            self.drop(key)


def _copy(upload: UploadFile, folder: Path) -> Path:
    """Under its own name, which may say whose it is."""
    name = "".join(filter(str.isprintable, re.split(r"[/\\]", upload.filename or "")[-1]))
    path = folder / (name.encode()[-200:].decode(errors="ignore").lstrip(".") or "upload")
    if path.exists():
        raise InputError(
            f"Two of the files are called {path.name}.", "Pack them, in their folders, as a zip."
        )
    try:
        with path.open("wb") as file:
            shutil.copyfileobj(upload.file, file)
    except OSError as error:
        raise InputError(
            f"The server could not keep {path.name} ({error.strerror}).", "Free some space."
        ) from None
    return path
