"""The key that signs releases. The secret half stays away from the server."""

import re
from pathlib import Path

from nacl.signing import SigningKey

from pacewire.study.folder import SETTINGS_FILE
from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private

PUBLIC_KEY_FILE = "release-key.pub"
_SECRET_HEADING = "# Whoever has this key can run programs on the study's Pis. Keep it off the server."
_HEX_KEY = "[0-9a-f]{64}"


def make_key(path: Path) -> Path:
    """Returns the public half's file."""
    public = path.with_name(f"{path.name}.pub")
    if any((folder / SETTINGS_FILE).exists() for folder in path.resolve().parents):
        raise InputError.at(path, None, "this is inside a study.", "Make the key on another computer.")
    if path.exists() or public.exists():
        raise InputError.at(path, None, "there is a key here already.", "Pis may rely on it. Use a new name.")
    secret = bytes(SigningKey.generate())
    write_private(path, f"{_SECRET_HEADING}\n{secret.hex()}\n".encode())
    public.write_text(f"{public_half(secret)}\n")
    return public


def public_half(secret: bytes) -> str:
    return bytes(SigningKey(secret).verify_key).hex()


def read_secret_key(path: Path) -> bytes:
    if not (found := re.fullmatch(rf"#.*\s+({_HEX_KEY})", _text(path))):
        fix = "Give the file that `pacewire release key` wrote, not its .pub."
        raise InputError.at(path, None, "this is not a secret release key.", fix)
    return bytes.fromhex(found[1])


def read_public_key(path: Path) -> str:
    if not re.fullmatch(_HEX_KEY, text := _text(path)):
        fix = "Give the .pub file that `pacewire release key` wrote. The other one stays off the server."
        raise InputError.at(path, None, "this is not a public release key.", fix)
    return text


def _text(path: Path) -> str:
    return path.read_text("utf-8-sig", "replace").strip()
