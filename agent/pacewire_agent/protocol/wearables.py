"""What a Pi and the server tell each other about Bluetooth wearables. New members go at the end."""

from enum import StrEnum
from typing import Annotated

from msgspec import Meta, Struct

WEARABLE_ACTION = "wearable"
ADDRESS_PATTERN = r"^[0-9A-F][0-9A-F:-]{16,35}\Z"  # a UUID on macOS
MOST_WEARABLES = 20
MOST_EXCHANGE_BYTES = 40_000
LONGEST_WALK_MINUTES = 60

Address = Annotated[str, Meta(pattern=ADDRESS_PATTERN)]
Name = Annotated[str, Meta(max_length=40)]
_Minute = Annotated[int, Meta(ge=0, le=121_000_000)]
_Count = Annotated[int, Meta(ge=0, le=2**53)]


class Task(StrEnum):
    LISTEN = "listen"
    CHOOSE = "choose"
    FORGET = "forget"
    BEGIN_WALK = "begin-walk"
    COUNT_WALK = "count-walk"
    SEND_EXCHANGE = "send-exchange"


class Request(Struct, frozen=True, omit_defaults=True):
    """Rides in a `Command` whose action is `WEARABLE_ACTION`."""

    task: str  # a `Task`, or one that a later release has
    address: Address | None = None
    unpair: bool = False  # drop the key even of a wearable that pairs only once
    first_minute: _Minute = 0
    end_minute: _Minute = 0


class Chosen(Struct, frozen=True, array_like=True):
    """A wearable that the Pi collects from."""

    address: Address
    name: Name
    keeps_history: bool = False
    pairs_once: bool = False
    last_minute: _Minute | None = None  # of the last whole download, or the last packet
    battery_percent: Annotated[int, Meta(ge=0, le=100)] | None = None
    full_by_minute: _Minute | None = None  # when its memory fills if it never comes near the Pi again
    refused: _Count = 0
    undated_minutes: _Count = 0


class Heard(Struct, frozen=True, array_like=True):
    address: Address
    name: Name
    signal_dbm: Annotated[int, Meta(ge=-200, le=200)]
    keeps_history: bool = False
    pairs_once: bool = False


class Answer(Struct, frozen=True, omit_defaults=True):
    number: _Count  # the command's
    failure: Annotated[str, Meta(max_length=500)] | None = None
    heard: Annotated[tuple[Heard, ...], Meta(max_length=MOST_WEARABLES)] | None = None
    # For each minute of a walk; null where the wearable has none.
    steps: Annotated[tuple[_Count | None, ...], Meta(max_length=LONGEST_WALK_MINUTES + 10)] | None = None
    exchange: Annotated[bytes, Meta(max_length=MOST_EXCHANGE_BYTES)] | None = None  # gzipped text
