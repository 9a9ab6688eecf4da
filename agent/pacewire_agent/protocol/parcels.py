"""Messages carried by hand: a Pi's on a stick to the server, and the answers back.

A file has one line for each parcel, so one file can serve many Pis. Each parcel is a libsodium secret box,
under a key that comes from its Pi's password and its direction.
"""

import base64
import codecs
import hmac
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from pacewire_agent.protocol.control import Count
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.messages import decode_control, encode_control

# Also the endings of the two kinds of file.
Direction = Literal["records", "receipts"]
_VERSION = 1


class Parcel(Struct, frozen=True, array_like=True):
    # Seconds since 1970 by the Pi's clock, but always above its last. An answer repeats it.
    number: Count
    store_id: Count
    messages: tuple[bytes, ...]


def seal_parcel(parcel: Parcel, direction: Direction, login: str, password: str) -> bytes:
    """As a line of a file."""
    from nacl.secret import SecretBox

    sealed = SecretBox(_key(direction, password)).encrypt(encode_control(parcel))
    return b"%s %s %s\n" % (_heading(direction), login.encode(), base64.b64encode(sealed))


def sealed_parcels(content: bytes, direction: Direction) -> Iterator[tuple[str, bytes]]:
    """Each login with its sealed parcel. Any other line is passed over."""
    for words in map(bytes.split, content.removeprefix(codecs.BOM_UTF8).splitlines()):
        if len(words) == 3 and words[0] == _heading(direction) and words[1].isalnum():
            yield words[1].decode(), words[2]


def open_parcel(sealed: bytes, direction: Direction, password: str) -> Parcel:
    from nacl.exceptions import CryptoError
    from nacl.secret import SecretBox

    try:
        content = SecretBox(_key(direction, password)).decrypt(base64.b64decode(sealed))
    except (CryptoError, ValueError):
        raise MessageError("it is damaged or altered, or belongs to another study.") from None
    return decode_control(content, Parcel)


def _heading(direction: Direction) -> bytes:
    return f"pacewire-{direction}-{_VERSION}".encode()


def _key(direction: Direction, password: str) -> bytes:
    return hmac.digest(password.encode(), _heading(direction), "sha256")
