"""Backups in the age format, encrypted to public keys, so that the server cannot read its own."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pacewire_agent.errors import InputError

_HEADING = b"age-encryption.org/"


def is_encrypted(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HEADING)) == _HEADING


def recipients(keys: Iterable[str]) -> list[Any]:
    import pyrage

    found = []
    for number, key in enumerate(map(str.strip, keys), 1):
        kind = pyrage.ssh if key.startswith("ssh-") else pyrage.x25519
        try:
            found.append(kind.Recipient.from_str(key))
        except pyrage.RecipientError:  # it is not shown, as it may be the secret half
            raise InputError(
                f"Key {number} for encrypting backups is not a public key.",
                "Give the one that `age-keygen` prints, which begins with age1, or an SSH public key.",
            ) from None
    return found


def encrypt(source: Path, target: Path, to: list[Any]) -> None:
    import pyrage

    target.touch(mode=0o600)
    with source.open("rb") as plain, target.open("wb") as sealed:
        try:
            pyrage.encrypt_io(plain, sealed, to)
        except pyrage.EncryptError as error:
            raise InputError.at(target.parent, None, f"{error}.", "Check the free space.") from None


def decrypt(source: Path, target: Path, identity: Path | None) -> None:
    import pyrage

    if identity is None:
        raise InputError.at(source, None, "it is encrypted.", "Give its secret key's file with --identity.")
    keys = _identities(identity)
    target.touch(mode=0o600)
    with source.open("rb") as sealed, target.open("wb") as plain:
        try:
            pyrage.decrypt_io(sealed, plain, keys)
        except (pyrage.DecryptError, OSError) as error:
            problem = f"it does not open with {identity.name} ({error})."
            raise InputError.at(source, None, problem, "Check the key, and that the file is whole.") from None


def _identities(path: Path) -> list[Any]:
    import pyrage

    content = path.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    try:
        lines = [word for word in text.split() if word.startswith("AGE-SECRET-KEY-")]
        keys = [pyrage.x25519.Identity.from_str(line) for line in lines]
        return keys or [pyrage.ssh.Identity.from_buffer(text.encode())]
    except pyrage.IdentityError:
        raise InputError.at(
            path,
            None,
            "it holds no secret key that can be used.",
            "Give the file that `age-keygen` wrote, or an SSH key with no passphrase.",
        ) from None
