"""The agent's folder: whose it is, its lock, its sealing key, and wiping it."""

import fcntl
import secrets
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from pacewire_agent.calendars import find_zone
from pacewire_agent.errors import InputError, StoreError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.enrolment import ENROLMENT_FORMAT, Enrolment, enrolment_toml
from pacewire_agent.tables import read_settings

_ENROLMENT, _SEAL_KEY, _WIPED = "enrolment.toml", "seal.key", "wiped"
_SEAL_KEY_BYTES = 32
_PUBLIC_KEY = (
    "import sys; from nacl.public import PrivateKey; "
    "sys.stdout.buffer.write(bytes(PrivateKey(sys.stdin.buffer.read()).public_key))"
)


class _Layout(msgspec.Struct):
    format: int = ENROLMENT_FORMAT


def read_enrolment(path: Path) -> Enrolment:
    if (layout := read_settings(path, _Layout, ignore_unknown=True).format) > ENROLMENT_FORMAT:
        raise InputError.at(
            path, "format", f"layout {layout} is from a newer Pacewire.", "Upgrade the agent."
        )
    enrolment = read_settings(path, Enrolment, ignore_unknown=True)  # a later server may have written it
    if zone := enrolment.settings.person.timezone:
        try:
            find_zone(zone)
        except InputError as error:
            raise InputError.at(path, "settings.person.timezone", error.problem, error.fix) from None
    return enrolment


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def enrolment(self, config_path: Path | None = None) -> Enrolment:
        """From the file given, or else the one that this folder last ran with."""
        if config_path is None and not (self.path / _ENROLMENT).exists():
            raise InputError(
                f"No agent has run in {self.path} yet.",
                "Give the enrolment file with --config, or the agent's folder with --state.",
            )
        return read_enrolment(config_path or self.path / _ENROLMENT)

    def adopt(self, enrolment: Enrolment) -> None:
        """Remember whose folder this is. One person's minutes must never be sent as another's."""
        copy = self.path / _ENROLMENT
        try:
            owner = read_enrolment(copy) if copy.exists() else None
        except InputError:
            owner = None
        if owner == enrolment:
            return
        if owner and self.wiped:
            if owner.broker.login == enrolment.broker.login:
                return
            (self.path / _WIPED).unlink()
        elif owner and _identity(owner) != _identity(enrolment):
            whose = "another study's " if owner.participant == enrolment.participant else ""
            raise InputError(
                f"{self.path} holds the minutes of {whose}participant {owner.participant}.",
                f"Give {enrolment.participant} a folder of their own with --state.",
            )
        write_private(copy, enrolment_toml(enrolment).encode())

    @contextmanager
    def lock(self, name: str = "agent", *, wait: bool = False) -> Iterator[None]:
        """Held for as long as the process lives, so a killed agent leaves no stale lock."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (self.path / f"{name}.lock").open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                raise StoreError(
                    f"An agent is already running in {self.path}.", "Stop it, or use another --state."
                ) from None
            yield

    @property
    def running(self) -> bool:
        if not (self.path / "agent.lock").exists():
            return False
        try:
            with self.lock():
                return False
        except StoreError:
            return True

    def public_seal_key(self) -> bytes:
        """Worked out in a child, as libsodium would otherwise take over a megabyte for the agent's life."""
        path = self.path / _SEAL_KEY
        if not path.exists() or path.stat().st_size != _SEAL_KEY_BYTES:
            write_private(path, secrets.token_bytes(_SEAL_KEY_BYTES))
        child = subprocess.run(
            [sys.executable, "-P", "-c", _PUBLIC_KEY], input=path.read_bytes(), capture_output=True
        )
        if child.returncode:
            raise StoreError("The Pi's sealing key could not be worked out.", "Install the agent again.")
        return child.stdout

    def unseal(self, sealed: bytes) -> bytes:
        from nacl.exceptions import CryptoError
        from nacl.public import PrivateKey, SealedBox

        try:
            return SealedBox(PrivateKey((self.path / _SEAL_KEY).read_bytes())).decrypt(sealed)
        except (CryptoError, FileNotFoundError):
            raise InputError("A token arrived sealed for another key.", "Renew the consent again.") from None

    @property
    def wiped(self) -> bool:
        return (self.path / _WIPED).exists()

    @property
    def wipe_reported(self) -> bool:
        return self.wiped and (self.path / _WIPED).read_bytes() == b"reported"

    def wipe(self, patterns: Iterable[str]) -> None:
        """Delete the agent's own files by name, since the folder may be shared with others.

        The marker comes first, so that a wipe cut short is finished at the next start.
        """
        (self.path / _WIPED).touch()
        for pattern in (_SEAL_KEY, *patterns):
            for path in self.path.glob(pattern):
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def note_wipe_reported(self) -> None:
        write_private(self.path / _WIPED, b"reported")


def _identity(enrolment: Enrolment) -> tuple[str, list[str]]:
    """The person, and the study as its certificate names it."""
    return enrolment.participant, enrolment.broker.authority.split()
