"""Keeping the database small, and a little room in hand for a full disk."""

import datetime as dt
import os
import shutil
from contextlib import suppress
from pathlib import Path

from pacewire_agent.store import AgentStore
from pacewire_agent.store.facts import SETTINGS

LOW_DISK_BYTES = 50_000_000
RESERVE_NAME = "reserve"
# Enough to open the database, and to measure and acknowledge some weeks.
_RESERVE_BYTES = 500_000
# Trackers sync days late, and a late minute needs the rest of its day.
_ALWAYS_KEPT_DAYS = 14
_EXPIRY_STEP = dt.timedelta(days=7)


def expire_minutes(store: AgentStore, now_minute: int) -> None:
    """Let old minutes go, by age and then by size. Unmeasured minutes and unreceipted records stay."""
    extent, head = store.minutes.extent(), store.checkpoints.head()
    if extent is None or head is None or store.needs_measuring():
        return
    link = store.db.get(SETTINGS).link
    # Age counts from the newest data too, so that neither a replay nor a clock far ahead empties the store.
    believed = min([now_minute, *(leap.from_minute for leap in store.minutes.leaps.doubtful().values())])
    newest = min(head.date, extent.calendar.date_of(believed))
    latest_cut = newest - dt.timedelta(days=_ALWAYS_KEPT_DAYS)
    held_from, cut = extent.first_date, newest - dt.timedelta(days=link.keep_minutes_days)
    while True:
        if cut > held_from:
            store.minutes.expire(extent.calendar.day_start(cut))
            store.outbox.drop_sent_minutes_before(cut)
            store.db.shrink()
            held_from = cut
        if held_from >= latest_cut or store.db.used_bytes() <= link.max_state_mb * 1_000_000:
            return
        cut = min(held_from + _EXPIRY_STEP, latest_cut)


def keep_reserve(state_dir: Path) -> None:
    reserve = state_dir / RESERVE_NAME
    if not reserve.exists() and shutil.disk_usage(state_dir).free >= LOW_DISK_BYTES:
        with suppress(OSError):
            reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # no file system can compress that away


def spend_reserve(state_dir: Path) -> bool:
    """Whether there was one to spend."""
    with suppress(OSError):
        (state_dir / RESERVE_NAME).unlink()
        return True
    return False
