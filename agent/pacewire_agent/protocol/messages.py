"""The envelope around every MQTT payload, and the topics."""

import datetime as dt
import struct
import zlib
from collections.abc import Iterable
from enum import IntEnum
from typing import TypeVar

import msgspec

from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.varint import Reader, pack

VERSION = 1
MAX_MESSAGE_BYTES = 65_536
MAX_ITEMS = 500
ALL_UP_TOPICS = "pw/+/u"

_HEADER = struct.Struct(">BBI")
_CHECKSUM_BYTES = 4
_DAY_ZERO = dt.date(2000, 1, 1).toordinal()
_FIRST_DATE, _LAST_DATE = dt.date(1970, 1, 1), dt.date(2199, 12, 31)

T = TypeVar("T")


class Kind(IntEnum):
    # From the agent. The first three hold items, and each is answered by a receipt.
    DAYS = 1
    MINUTES = 2
    EVENTS = 3
    STATUS = 4
    # From the server.
    RECEIPT = 5
    INSTRUCTIONS = 6
    # An agent asks for a piece of a release, and the server sends it.
    FETCH = 7
    PIECE = 8


class Message(msgspec.Struct, frozen=True):
    kind: Kind
    # Drawn at random (31 bits) when an agent's database is made. Revisions count within one store.
    store_id: int
    body: bytes


class Item(msgspec.Struct, frozen=True):
    """One thing that needs a receipt. Days, minutes and events are all keyed by `date_key`."""

    key: int
    revision: int
    body: bytes


def up_topic(login: str) -> str:
    return f"pw/{login}/u"


def down_topic(login: str) -> str:
    return f"pw/{login}/d"


def topic_login(topic: str) -> str:
    return topic.split("/")[1]


def date_key(date: dt.date) -> int:
    """Days since 2000-01-01. The years 1970 to 1999 follow 2199, so that ordinary dates take two bytes."""
    if not _FIRST_DATE <= date <= _LAST_DATE:
        raise MessageError(
            f"{date} is outside {_FIRST_DATE} to {_LAST_DATE}.", "Check the recording's clock."
        )
    return (date.toordinal() - _DAY_ZERO) % _DATES


def key_date(key: int) -> dt.date:
    if not 0 <= key < _DATES:
        raise MessageError(f"Day number {key} is outside {_FIRST_DATE} to {_LAST_DATE}.")
    ordinal = key + _DAY_ZERO
    return dt.date.fromordinal(ordinal - _DATES if ordinal > _LAST_DATE.toordinal() else ordinal)


_DATES = (_LAST_DATE - _FIRST_DATE).days + 1


def encode_message(kind: Kind, store_id: int, body: bytes) -> bytes:
    content = _HEADER.pack(VERSION, kind, store_id) + body
    return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "big")


def decode_message(payload: bytes) -> Message:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MessageError(
            f"The message is oversized: {len(payload)} bytes, and the limit is {MAX_MESSAGE_BYTES}."
        )
    if len(payload) < _HEADER.size + _CHECKSUM_BYTES:
        raise MessageError(f"The message is damaged: {len(payload)} bytes are too few for its envelope.")
    version, kind, store_id = _HEADER.unpack_from(payload)
    if version != VERSION:
        raise MessageError(
            f"The message has unknown version {version}; this program reads version {VERSION}.",
            "Upgrade Pacewire.",
        )
    content, checksum = payload[:-_CHECKSUM_BYTES], payload[-_CHECKSUM_BYTES:]
    if zlib.crc32(content) != int.from_bytes(checksum, "big"):
        raise MessageError("The message is damaged: its checksum does not match.")
    if store_id >> 31:
        raise MessageError("The message is damaged: its store ID has more than 31 bits.")
    try:
        return Message(Kind(kind), store_id, content[_HEADER.size :])
    except ValueError:
        raise MessageError(f"The message is of unknown kind {kind}.", "Upgrade Pacewire.") from None


def encode_items(items: Iterable[Item]) -> bytes:
    return b"".join(pack([item.key, item.revision, len(item.body)]) + item.body for item in items)


def decode_items(body: bytes) -> list[Item]:
    reader, items = Reader(body), []
    while not reader.done:
        items.append(Item(reader.number(), reader.number(), reader.block()))
        if len(items) > MAX_ITEMS:
            raise MessageError(f"The message is oversized: it holds more than {MAX_ITEMS} items.")
    return items


def record_bytes(record: DayRecord) -> int:
    """What a day takes in a message: its date, a one-byte revision, its length and its body."""
    return len(encode_items([Item(date_key(record.date), 1, encode_day(record))]))


def encode_control(value: msgspec.Struct) -> bytes:
    return msgspec.msgpack.encode(value)


def decode_control(body: bytes, shape: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(body, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MessageError(f"The {shape.__name__} message is damaged: {error}.") from None
