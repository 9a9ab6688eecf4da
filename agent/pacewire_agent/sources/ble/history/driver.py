"""What a kind of wearable must provide, and what it is given for one download."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import msgspec
import numpy as np

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.minutes import MISSING, POSSIBLE_VALUES, Channel, Series
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.ble.history.transcript import Transcript

State = TypeVar("State", bound=msgspec.Struct)
# Each channel's values by UTC minute.
Minutes = dict[Channel, dict[int, int]]


class LinkLost(SourceUnavailable):
    """The wearer walked off, or the wearable fell silent. The next download resumes."""

    def __init__(self, problem: str = "The download was cut.") -> None:
        super().__init__(problem, "It resumes when the wearable is near the Pi.", Cause.OUT_OF_RANGE)


class BadReply(SourceUnavailable):
    """A reply that breaks its format or never ends. It is counted, and nothing is deleted."""

    def __init__(self, problem: str) -> None:
        fix = "If it lasts, save the wearable's exchange and report it."
        super().__init__(f"A reply was refused: {problem}.", fix)


class Port(Protocol):
    """An open link. Each method raises `LinkLost` once it is gone."""

    def subscribe(self, characteristic: str) -> None: ...

    def receive(self, characteristic: str, seconds: float) -> bytes | None:
        """The next notification, or None if none comes in that time."""

    def write(self, characteristic: str, packet: bytes) -> None:
        """At most `PACKET_BYTES`."""

    def read(self, characteristic: str) -> bytes | None:
        """None if the wearable does not offer it."""


# What fits a packet whatever size the two sides have agreed on.
PACKET_BYTES = 20


@dataclass(kw_only=True)
class Visit:
    """One download: first what it is given, then what it finds."""

    port: Port
    now: Callable[[], float]  # true UTC seconds
    settings: Settings
    passkey: int | None = None
    may_delete: Callable[[], bool] = lambda: True
    # Keeps what cannot be dated or read, under a name, for someone to look at.
    set_aside: Callable[[str, bytes], None] = lambda name, content: None
    transcript: Transcript = field(default_factory=Transcript)

    answered: bool = False
    battery_percent: int | None = None
    room_days: float | None = None  # how long its memory lasts with no further download
    refused: int = 0  # files, lines and values passed over, without ending the download
    undated_minutes: int = 0


@dataclass(frozen=True, kw_only=True)
class Driver:
    name: str  # kept in the list of chosen devices, so it must not change
    service: str
    characteristic: str
    advertised_names: tuple[str, ...]
    delivers: tuple[str, ...]
    precedence: Mapping[Channel, int]
    # Each batch has been stored when the generator goes on, and only then may it acknowledge or delete.
    download: Callable[[Visit, bytes | None], Iterator[Batch]]
    # For a wearable that is open to anyone as sold: makes it ask for `Visit.passkey`.
    lock: Callable[[Visit], None] | None = None
    pairs_once: bool = False


def load_state(cursor: bytes | None, shape: type[State]) -> State:
    """A damaged cursor costs a download of all that the wearable holds, where raising would cost the rest."""
    try:
        return msgspec.msgpack.decode(cursor, type=shape) if cursor else shape()
    except (msgspec.DecodeError, UnicodeDecodeError):
        return shape()


def batch_of(
    visit: Visit,
    state: msgspec.Struct,
    minutes: Minutes | None = None,
    synced_through: int | None = None,
    unplaced_steps: Mapping[int, int] | None = None,
) -> Batch:
    """An impossible value is counted, and its minute is missing."""
    channels = {}
    for channel, by_minute in (minutes or {}).items():
        if by_minute:
            first, (lowest, highest) = min(by_minute), POSSIBLE_VALUES[channel]
            values = np.full(max(by_minute) + 1 - first, MISSING, np.int32)
            for minute, value in by_minute.items():
                if lowest <= value <= highest:
                    values[minute - first] = value
                elif value != MISSING:
                    visit.refused += 1
            channels[channel] = Series(first, values)
    return Batch(
        channels=channels,
        synced_through=synced_through,
        unplaced_steps=unplaced_steps or {},
        cursor=msgspec.msgpack.encode(state),
    )
