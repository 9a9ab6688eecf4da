"""What `pacewire-agent status` shows, read from the state folder alone."""

from typing import Any

from pacewire_agent import __version__
from pacewire_agent.agent.causes import in_words, own_causes
from pacewire_agent.calendars import utc_datetime
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.store import AgentStore
from pacewire_agent.store.database import DATABASE_NAME
from pacewire_agent.store.facts import LINK_LOG, SETTINGS
from pacewire_agent.store.folder import StateFolder

STATUS_COLUMNS = (
    "participant",
    "version",
    "running",
    "wiped",
    "sources",
    "first_date",
    "last_date",
    "days",
    "backlog",
    "last_contact",
    "last_error",
    "last_sync",
    "battery_percent",
    "missing_because",
    "settings_version",
    "uplink_bytes",
    "source_bytes",
    "state_bytes",
)
# These the folder shows as they are now. The others are as the running agent last saw them.
_SEEN_FROM_HERE = Cause.NOT_WORN | Cause.CLOCK_WRONG | Cause.STORE_RESET


def status_row(folder: StateFolder, participant: str) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(STATUS_COLUMNS)
    row.update(participant=participant, version=__version__, running=folder.running, wiped=folder.wiped)
    if not folder.wiped and (folder.path / DATABASE_NAME).exists():
        store = AgentStore(folder.path)
        try:
            row.update(_stored(store))
        finally:
            store.close()
    return row


def _stored(store: AgentStore) -> dict[str, Any]:
    link, extent = store.db.get(LINK_LOG), store.minutes.extent()
    status = link.last_status
    causes = own_causes(store) | (status.causes & ~int(_SEEN_FROM_HERE) if status else 0)
    synced = status.last_sync_minute if status else None
    return {
        "sources": list(store.minutes.active()),
        "first_date": extent.first_date if extent else None,
        "last_date": extent.last_date if extent else None,
        "days": store.outbox.count(Kind.DAYS),
        "backlog": store.outbox.backlog(),
        "last_contact": None if link.last_contact_minute is None else utc_datetime(link.last_contact_minute),
        "last_error": link.last_error,
        "last_sync": None if synced is None else utc_datetime(synced),
        "battery_percent": status.battery_percent if status else None,
        "missing_because": "; ".join(in_words(causes if store.minutes.active() else causes | Cause.NO_SOURCE))
        or None,
        "settings_version": store.db.get(SETTINGS).version,
        "uplink_bytes": link.uplink_bytes,
        "source_bytes": link.source_bytes,
        "state_bytes": store.db.used_bytes(),
    }
