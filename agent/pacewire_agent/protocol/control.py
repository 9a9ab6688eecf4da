"""The small messages around the records: receipts, status, events and instructions.

They travel as MessagePack. A reader passes over members it does not know, so new ones go at the end.
"""

import datetime as dt
import hashlib
from enum import IntEnum, IntFlag
from typing import Annotated

from msgspec import Meta, Struct

from pacewire_agent.protocol.addresses import Addresses, Route
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.protocol.updates import ReleaseOffer, UpdateReport
from pacewire_agent.protocol.wearables import MOST_WEARABLES, Answer, Chosen, Request

Count = Annotated[int, Meta(ge=0, le=2**53)]
# Minutes since 1970-01-01 00:00 UTC, up to the year 2200.
UtcMinute = Annotated[int, Meta(ge=0, le=121_000_000)]


class Cause(IntFlag):
    """Why data is missing."""

    NOT_WORN = 1
    NOT_SYNCED = 2
    BATTERY_LOW = 4
    OUT_OF_RANGE = 8
    CONSENT_NEEDED = 16
    DISK_FULL = 32
    CLOCK_WRONG = 64
    NO_SOURCE = 128
    SOURCE_FAILED = 256
    STORE_RESET = 512
    MEASURES_FAILED = 1024
    CLIENT_REFUSED = 2048
    MEMORY_LOW = 4096
    KEY_LOST = 8192
    SOURCE_PARTIAL = 16384


class Outcome(IntEnum):
    STORED = 0  # committed now or before
    OUTDATED = 1  # the server holds other contents under `held_revision`, which is no lower
    DECLINED = 2  # not wanted: outside the participant's dates, withdrawn or erased
    DEFERRED = 3  # not stored, as it is unreadable or dated in the future: keep it and try again later


class ReceiptLine(Struct, frozen=True, array_like=True):
    key: Count
    revision: Count
    outcome: Outcome = Outcome.STORED
    held_revision: Count = 0


class Receipt(Struct, frozen=True, array_like=True):
    """Sent only after the server's commit."""

    kind: int
    lines: tuple[ReceiptLine, ...]


class Status(Struct, frozen=True, array_like=True, kw_only=True):
    """Ends every contact. The server answers with `Instructions`."""

    agent_version: Annotated[str, Meta(max_length=32)]
    causes: Count = 0  # `Cause` bits
    backlog: Count = 0
    uplink_bytes: Count = 0  # to and from the broker, since this store began
    source_bytes: Count = 0  # to and from cloud sources, since this store began
    clock_minute: UtcMinute = 0
    last_sync_minute: UtcMinute | None = None
    battery_percent: Annotated[int, Meta(ge=0, le=100)] | None = None
    settings_version: Count = 0
    last_command: Count = 0  # the highest command number carried out
    wiped: bool = False
    # The Pi's public key for sealed tokens. Left out once the server has it.
    seal_key: Annotated[bytes, Meta(min_length=32, max_length=32)] | None = None
    account: Annotated[bytes, Meta(max_length=32)] | None = None  # `account_mark` of the Google account
    # The ID of the OAuth client, while Google refuses its secret.
    refused_client: Annotated[str, Meta(max_length=200)] | None = None
    wearables: Annotated[tuple[Chosen, ...], Meta(max_length=MOST_WEARABLES)] = ()
    answers: Annotated[tuple[Answer, ...], Meta(max_length=20)] = ()  # to requests about them
    update: UpdateReport | None = None  # while a release is on offer
    route: Route | None = None


def account_mark(account: str) -> bytes:
    """Tells two accounts apart without sending either's ID. The server keeps it only under its own key."""
    return hashlib.sha256(f"pacewire account {account}".encode()).digest()[:8]


class BehindEvent(Struct, frozen=True, array_like=True):
    """The day so far is far behind this person's usual day."""

    date: dt.date
    wall_minute: Annotated[int, Meta(ge=0, le=1440)]
    steps: Count
    usual_steps: Count


class Command(Struct, frozen=True, omit_defaults=True):
    """Repeated in every answer until `Status.last_command` reaches its number."""

    number: Count
    # "recompute", "send-minutes", "read-again", "google-token", "wearable" or "wipe". Others are passed over.
    action: str
    first_date: dt.date | None = None
    last_date: dt.date | None = None
    sealed: bytes | None = None  # a libsodium sealed box, for `Status.seal_key`
    wearable: Request | None = None


class Holdings(Struct, frozen=True, array_like=True):
    """What the server holds from this store. An agent that counts otherwise sends everything again."""

    days: Count = 0
    day_revision_sum: Count = 0
    minute_days: Count = 0
    minute_revision_sum: Count = 0
    events: Count = 0


class Instructions(Struct, frozen=True, array_like=True, kw_only=True):
    holdings: Holdings = Holdings()
    settings: Settings | None = None  # present when the agent's version is another
    commands: tuple[Command, ...] = ()
    wants_seal_key: bool = False
    sealed_client: bytes | None = None  # `Status.refused_client` as the study has it now, in a sealed box
    account_shared: bool = False  # another participant is linked to the same Google account
    release: ReleaseOffer | None = None
    addresses: Addresses | None = None  # present when `Status.route` names others
