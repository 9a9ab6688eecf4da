"""Telling the computer and folder that a database was made in from those of a copy."""

import hashlib
from contextlib import suppress
from pathlib import Path

# A Pi's serial number comes first, since a copied card has the same machine ID.
_NAMES = (Path("/sys/firmware/devicetree/base/serial-number"), Path("/etc/machine-id"))


def place_mark(folder: Path) -> bytes:
    machine = b""
    for path in _NAMES:
        with suppress(OSError):
            machine = machine or path.read_bytes()
    return hashlib.sha256(machine + bytes(folder.resolve())).digest()[:8]
