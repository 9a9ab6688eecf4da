"""The one interface between the agent and anything that delivers minutes."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from pacewire_agent.calendars import OffsetChange
from pacewire_agent.minutes import Channel, Series
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.protocol.settings import Placement, Settings
from pacewire_agent.protocol.wearables import Chosen


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch:
    """Stored whole or not at all, together with its cursor. Delivering it twice is harmless."""

    # Each series replaces what this source gave before for its span, so MISSING takes a value back.
    channels: Mapping[Channel, Series] = field(default_factory=dict)
    # The source has delivered all it has before this UTC minute. None leaves the last figure standing.
    synced_through: int | None = None
    # The wearer's clock where the source knows it. These replace the changes known from the first one's
    # minute up to the end of `channels`. The last one holds until the next, or until `timezone` changes.
    offsets: tuple[OffsetChange, ...] = ()
    # False for a file with no zone, whose offsets say nothing about UTC.
    zoned: bool = True
    timezone: str | None = None
    age: int | None = None
    placement: Placement = "auto"  # of an accelerometer, where its file says
    # MISSING takes a date's figure back.
    resting_hr: Mapping[dt.date, int] = field(default_factory=dict)
    # Steps a counter gained at no known minute, keyed by the UTC minute in which they were found.
    unplaced_steps: Mapping[int, int] = field(default_factory=dict)
    # Handed back to `collect`, also after a restart. None leaves the last one standing.
    cursor: bytes | None = None


@dataclass(frozen=True, kw_only=True)
class Health:
    causes: Cause = field(default_factory=lambda: Cause(0))
    last_sync_minute: int | None = None
    battery_percent: int | None = None
    link_bytes: int = 0  # sent and received over the metered link since this object was made
    account: bytes | None = None  # as in `Status`
    refused_client: str | None = None
    wearables: tuple[Chosen, ...] = ()


@dataclass(frozen=True)
class Check:
    """One line of `pacewire-agent doctor`."""

    name: str
    ok: bool
    finding: str
    fix: str = ""


class Keeper(Protocol):
    """Holds a Google token in place of the state folder, for an agent that runs beside many others."""

    def load(self) -> bytes: ...

    def save(self, token: bytes) -> None: ...

    def wait_turn(self) -> None:
        """Returns when the quota that they share allows another call."""


@dataclass(frozen=True, kw_only=True)
class SourceContext:
    """What a source module's `open_sources(context)` gets. It returns those set up in `state_dir`."""

    state_dir: Path
    settings: Settings
    google: GoogleClient | None = None
    keeper: Keeper | None = None


class Source(ABC):
    # The stored minutes are filed under this name, so it must not change between runs.
    name: str
    # Where several sources have a value for a minute, the lowest number wins for that channel.
    precedence: Mapping[Channel, int]
    # How often to collect. None: before each contact with the server, as collecting costs link bytes.
    poll_seconds: float | None = None

    @abstractmethod
    def collect(self, cursor: bytes | None) -> Iterator[Batch]:
        """Yield what is new since `cursor`. A batch has been stored by the time the next is asked for.

        Raises `SourceUnavailable` when there is nothing to be had for now.
        """

    def health(self) -> Health:
        """What the source last saw. Does no I/O."""
        return Health()

    def check(self) -> list[Check]:
        """Try each link between here and the wearable."""
        return []

    def exchange(self) -> str:
        """What last passed between the agent and the device, without identifiers, for a bug report."""
        return ""

    def start(self) -> None:  # noqa: B027
        """Begin listening, for a source that is pushed to. `collect` then hands over what has arrived."""

    def close(self) -> None:  # noqa: B027
        """Let go of threads, sockets and radios."""
