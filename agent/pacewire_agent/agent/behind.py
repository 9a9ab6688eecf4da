"""In live mode: telling the server, and a local hook, that the day is far behind the usual one."""

import json
import logging
import subprocess
from collections.abc import Sequence

import msgspec
import numpy as np

from pacewire_agent.measures.pace import HISTORY_DAYS, behind_event
from pacewire_agent.minutes import Channel, DayMinutes
from pacewire_agent.protocol.control import BehindEvent
from pacewire_agent.protocol.messages import Kind, encode_control
from pacewire_agent.store import AgentStore
from pacewire_agent.store.facts import SETTINGS

_HOOK_SECONDS = 30

log = logging.getLogger(__name__)


def raise_if_behind(store: AgentStore, now_minute: int) -> BehindEvent | None:
    """At most one event a day. It is queued before it is returned."""
    extent, days = store.minutes.extent(), store.outbox.latest_days(HISTORY_DAYS + 1)
    if extent is None or not days:
        return None
    *history, today = days
    if today.date != extent.calendar.date_of(now_minute) or store.outbox.has(Kind.EVENTS, today.date):
        return None
    event = behind_event(
        history,
        today,
        store.db.get(SETTINGS).link.behind_events_per_week,
        wall_minute=today.clock.wall_minute(now_minute - extent.calendar.day_start(today.date)),
        idle_minutes=_idle_minutes(store.minutes.recording(today.date, today.date, extent).day(today.date)),
    )
    if event is not None:
        store.outbox.put(Kind.EVENTS, today.date, encode_control(event))
    return event


def _idle_minutes(day: DayMinutes) -> int:
    """Since the last step or heartbeat."""
    signs = [
        day.channels[channel] > 0
        for channel in (Channel.STEPS, Channel.HEART_RATE)
        if channel in day.channels
    ]
    last_sign = max((int(np.flatnonzero(sign)[-1]) for sign in signs if sign.any()), default=-1)
    return day.received_minutes - 1 - last_sign


def run_hook(command: Sequence[str], event: BehindEvent) -> None:
    """The event goes to the command's standard input as one line of JSON. No shell is involved."""
    line = json.dumps({"event": "behind", **msgspec.structs.asdict(event)}, default=str)
    try:
        subprocess.run(command, input=line + "\n", text=True, timeout=_HOOK_SECONDS, check=True)
    except (OSError, subprocess.SubprocessError) as error:
        log.warning("The --on-event command failed: %s", error)
