"""The single values that the agent remembers."""

import datetime as dt

from msgspec import Struct

from pacewire_agent.protocol.control import Status
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.protocol.wearables import Request
from pacewire_agent.store.database import Fact


class LinkLog(Struct, frozen=True, kw_only=True):
    uplink_bytes: int = 0
    source_bytes: int = 0
    last_contact_minute: int | None = None
    last_error: str | None = None
    last_status: Status | None = None


SETTINGS = Fact[Settings]("settings", Settings, Settings())
LOGIN = Fact[str | None]("login", str | None, None)
LAST_COMMAND = Fact[int]("last_command", int, 0)
LINK_LOG = Fact[LinkLog]("link_log", LinkLog, LinkLog())
# When a damaged database was set aside for this one.
RESET_MINUTE = Fact[int | None]("reset_minute", int | None, None)
# The spans whose raw minutes the study has asked for, both ends included.
REQUESTED_SPANS = Fact[tuple[tuple[dt.date, dt.date], ...]](
    "requested_spans", tuple[tuple[dt.date, dt.date], ...], ()
)
# Requests about wearables that have no answer yet, each with its command's number.
ERRANDS = Fact[tuple[tuple[int, Request], ...]]("errands", tuple[tuple[int, Request], ...], ())
