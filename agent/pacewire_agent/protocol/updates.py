"""A release of the agent as Pis fetch it: a signed list of wheels, and the messages that carry them.

A manifest is one line with an Ed25519 signature in hex, or `unsigned`, and then the JSON that it signs.
"""

import hashlib
import io
from enum import StrEnum
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from pacewire_agent.protocol.errors import PacewireError

# As large as a message of records, which is what a poor link carries before the wait runs out.
PIECE_BYTES = 16_000
MAX_MANIFEST_BYTES = 200_000
# The agent's own wheel is compressed whole, which is a third smaller than a zip's file by file.
PACKED_SUFFIX = ".xz"
# Where that wheel holds install.sh and the units.
PI_FILES = "pacewire_agent/deploy/"
# Raspberry Pi OS trixie, the first that a bundle can start.
DEFAULT_TARGET = "3.13-aarch64"
_UNSIGNED = b"unsigned"
# So that nothing else which this key has signed can pass for a release.
_PURPOSE = b"Pacewire release\n"

Digest = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}\Z")]
Version = Annotated[str, Meta(pattern=r"^[0-9]{1,9}(\.[0-9]{1,9}){0,2}\Z")]
Size = Annotated[int, Meta(ge=0, le=2**30)]
OfferNumber = Annotated[int, Meta(ge=0, le=2**53)]


class ReleaseRefused(PacewireError):
    """A release that is unsigned, altered, older, or not made for this Pi."""


class Wheel(Struct, frozen=True):
    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.+-]{0,200}\.whl(\.xz)?\Z")]
    size: Size
    sha256: Digest

    def matches(self, content: bytes) -> bool:
        return digest(content) == self.sha256

    def unpacked(self, content: bytes) -> tuple[str, bytes]:
        """The name and the bytes that pip takes."""
        import lzma

        packed = self.name.endswith(PACKED_SUFFIX)
        return self.name.removesuffix(PACKED_SUFFIX), lzma.decompress(content) if packed else content


class Release(Struct, frozen=True):
    version: Version
    targets: dict[str, tuple[Wheel, ...]]  # by Python version and processor, such as "3.13-aarch64"

    @property
    def wheels(self) -> set[Wheel]:
        return {wheel for wheels in self.targets.values() for wheel in wheels}


class ReleaseOffer(Struct, frozen=True, array_like=True):
    """Repeated in every answer until the Pi runs that version. A Pi tries each `number` once."""

    number: OfferNumber
    version: Version
    sha256: Digest  # of the manifest
    size: Annotated[int, Meta(ge=0, le=MAX_MANIFEST_BYTES)]


class UpdateState(StrEnum):
    FETCHING = "fetching"
    BUILDING = "building"
    REFUSED = "refused"
    FAILED = "failed"  # it could not be built, and never ran
    UNDONE = "undone"


class UpdateReport(Struct, frozen=True, array_like=True):
    number: OfferNumber
    state: Annotated[str, Meta(max_length=20)]  # an `UpdateState`, of which a later agent may have more
    detail: Annotated[str, Meta(max_length=200)] = ""


class PieceRequest(Struct, frozen=True, array_like=True):
    sha256: Digest
    offset: Size


class Piece(Struct, frozen=True, array_like=True):
    request: PieceRequest
    content: bytes  # empty if the server has no such file on offer


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def pi_files_in(wheel: bytes) -> dict[str, bytes]:
    """By name. Only the agent's own wheel has any."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        names = [name for name in archive.namelist() if name.startswith(PI_FILES)]
        return {name.rpartition("/")[2]: archive.read(name) for name in names}


def write_manifest(release: Release, secret_key: bytes | None) -> bytes:
    from nacl.signing import SigningKey

    body = msgspec.json.encode(release)
    if secret_key is None:
        return _UNSIGNED + b"\n" + body
    return SigningKey(secret_key).sign(_PURPOSE + body).signature.hex().encode() + b"\n" + body


def is_signed(manifest: bytes) -> bool:
    return not manifest.startswith(_UNSIGNED)


def read_manifest(manifest: bytes) -> Release:
    """Believes it. A Pi uses `verify_manifest`."""
    try:
        return msgspec.json.decode(manifest.partition(b"\n")[2], type=Release)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise ReleaseRefused("The release's list of files is damaged.") from None


def verify_manifest(manifest: bytes, public_key: str) -> Release:
    """`public_key` is in hex, as its file has it."""
    from nacl.exceptions import CryptoError
    from nacl.signing import VerifyKey

    if not is_signed(manifest):
        raise ReleaseRefused("The release is not signed.")
    signature, _, body = manifest.partition(b"\n")
    try:
        VerifyKey(bytes.fromhex(public_key)).verify(_PURPOSE + body, bytes.fromhex(signature.decode()))
    except (CryptoError, ValueError):
        raise ReleaseRefused("The release was altered, or signed with another key.") from None
    return read_manifest(manifest)
