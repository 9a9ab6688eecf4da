"""Which days leave the Pi, and which of them with their raw minutes."""

import datetime as dt
from collections.abc import Iterable, Iterator

from pacewire_agent.calendars import ONE_DAY
from pacewire_agent.minutes import DayMinutes
from pacewire_agent.protocol.settings import Person
from pacewire_agent.store import AgentStore
from pacewire_agent.store.facts import REQUESTED_SPANS, SETTINGS

_CHUNK = dt.timedelta(days=30)


def in_study(date: dt.date, person: Person) -> bool:
    return (person.start_date or dt.date.min) <= date <= (person.end_date or dt.date.max)


def minutes_wanted(store: AgentStore, days: Iterable[DayMinutes]) -> Iterator[DayMinutes]:
    """The finished days whose minutes the study has asked for."""
    settings, spans = store.db.get(SETTINGS), store.db.get(REQUESTED_SPANS)
    for day in days:
        asked = settings.link.send_minutes or any(first <= day.date <= last for first, last in spans)
        if asked and day.finished and in_study(day.date, settings.person):
            yield day


def queue_held_minutes(store: AgentStore) -> None:
    """Answer a request from the days already held. The worker answers it for the days to come."""
    extent = store.minutes.extent()
    if extent is None or not (store.db.get(SETTINGS).link.send_minutes or store.db.get(REQUESTED_SPANS)):
        return
    first = extent.first_date
    while first <= extent.last_date:
        last = min(first + _CHUNK, extent.last_date)
        for day in minutes_wanted(store, store.minutes.recording(first, last, extent).days()):
            store.outbox.put_minutes(day)
        first = last + ONE_DAY
