"""The short-lived process that runs the kernels: new minutes in, revised day records into the outbox.

numba costs 100 MB, and compiling must not stall Bluetooth, so the resident agent never imports it.
"""

import datetime as dt
import pickle
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path

import msgspec

from pacewire_agent import measures
from pacewire_agent.calendars import ONE_DAY
from pacewire_agent.errors import PacewireError, StoreError
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.store import AgentStore
from pacewire_agent.store.checkpoints import Change, Head
from pacewire_agent.store.facts import SETTINGS
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.store.minutes import HELD_FROM, SOURCE_AGE, SOURCE_PLACEMENT, Extent
from pacewire_agent.store.raw_minutes import in_study, minutes_wanted
from pacewire_agent.worker.process import EXIT_CODES

# Each chunk is one commit, so a long backfill keeps its memory flat and resumes where it was stopped.
_CHUNK = dt.timedelta(days=30)
# With no saved state, the days before are run through first, for the runs that cross midnight.
_WARM_UP = dt.timedelta(days=3)
# Live mode measures every minute. Going over the last few again is cheaper than wearing the SD card.
_UNSAVED_MINUTES = 60


@dataclass(frozen=True)
class _Start:
    date: dt.date
    state: bytes | None = None
    # Records of earlier days are left as they are.
    keep_before: dt.date = dt.date.min
    # Where the state ends, if that is within the day.
    state_minute: int | None = None


def measure_store(store: AgentStore) -> None:
    """Bring the outbox up to date with the stored minutes."""
    # Read before the minutes, so that whatever arrives meanwhile stays marked for the next run.
    changes = store.checkpoints.changes()
    extent = store.minutes.extent()
    if extent is None:
        store.checkpoints.settle(changes)
        return
    settings, age, placement = (
        store.db.get(SETTINGS),
        store.db.get(SOURCE_AGE),
        store.db.get(SOURCE_PLACEMENT),
    )
    basis = zlib.crc32(msgspec.msgpack.encode((settings, age, placement)))
    start = _find_start(store, extent, changes, basis)
    try:
        measurer = measures.Measurer(settings, age=age, state=start.state, placement=placement)
    except StoreError:  # saved by another release
        start = _warm_start(extent, start.date - ONE_DAY)
        measurer = measures.Measurer(settings, age=age, placement=placement)
    # The first day after expiry lacks its evening before, so the record made when it had one stands.
    expired = store.db.get(HELD_FROM) > 0 and store.outbox.has(Kind.DAYS, extent.first_date)
    keep_before = max(start.keep_before, extent.first_date + ONE_DAY if expired else dt.date.min)

    first = start.date
    while first <= extent.last_date:
        last = min(first + _CHUNK, extent.last_date)
        days = list(store.minutes.recording(first, last, extent).days())
        records: dict[dt.date, DayRecord] = {}
        states_before = {}
        for day in days:
            # Only a state that has seen the days before it can stand in for them later.
            if day.date > start.date and day.date >= start.keep_before:
                states_before[day.date] = measurer.save()
            records.update((record.date, record) for record in measurer.add(day))
        end_minute = min(extent.calendar.day_start(last + ONE_DAY), extent.received_through)
        state: bytes | None
        state, state_minute = measurer.save(), end_minute
        if start.state_minute and last == start.date and end_minute - start.state_minute < _UNSAVED_MINUTES:
            state, state_minute = None, start.state_minute
        head = Head(basis, last, end_minute, min(extent.finished_through, end_minute), state_minute)
        with store.db.transaction():
            for date, record in records.items():
                if date >= keep_before and in_study(date, settings.person):
                    store.outbox.put(Kind.DAYS, date, encode_day(record))
            for day in minutes_wanted(store, days):
                store.outbox.put_minutes(day)
            store.checkpoints.save(head, state, states_before)
            # From here on the head says where to go on, also if this process is killed.
            store.checkpoints.settle(changes)
            store.outbox.drop_unsent_after(extent.last_date)
        first = last + ONE_DAY


def _find_start(store: AgentStore, extent: Extent, changes: list[Change], basis: int) -> _Start:
    head = store.checkpoints.head()
    if head is None:
        return _Start(extent.first_date)
    changed = min([head.end_minute, extent.received_through, *(change.from_minute for change in changes)])
    date = min(head.date, extent.last_date, extent.calendar.date_of(max(changed, extent.first_minute)))
    # Days that a lagging source held open are finished once it catches up.
    if extent.finished_through != head.finished_through:
        settled = max(min(extent.finished_through, head.finished_through), extent.first_minute)
        date = min(date, extent.calendar.date_of(settled))
    reopened = extent.finished_through < head.finished_through
    if head.basis == basis and date == head.date and changed >= head.end_minute and not reopened:
        return _Start(date, store.checkpoints.head_state(), state_minute=head.state_minute)
    if date > extent.first_date and (state := store.checkpoints.before(date, basis)):
        return _Start(date, state)
    # A correction can also change the day before. New settings alone leave that day as it was computed.
    return _warm_start(extent, date - ONE_DAY if changed < head.end_minute or head.basis == basis else date)


def _warm_start(extent: Extent, first_revised: dt.date) -> _Start:
    return _Start(max(first_revised - _WARM_UP, extent.first_date), keep_before=first_revised)


def _forget_compiled_kernels() -> None:
    """numba does not sync its cache to the disk, so a power cut can leave files in it empty or cut short."""
    from numba.core.dispatcher import Dispatcher

    for name, module in list(sys.modules.items()):
        if name.startswith(measures.__name__):
            for member in vars(module).values():
                if isinstance(member, Dispatcher):
                    member.recompile()


def main(state_dir: Path) -> int:
    # numba would load scipy's linear algebra wherever it is installed, and no kernel uses it.
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
    try:
        # A worker that outlived a killed agent may still be finishing.
        with StateFolder(state_dir).lock("worker", wait=True):
            store = AgentStore(state_dir)
            try:
                measure_store(store)
            except (pickle.UnpicklingError, EOFError):
                _forget_compiled_kernels()
                measure_store(store)
            finally:
                store.close()
    except PacewireError as error:
        print(error, file=sys.stderr)
        return EXIT_CODES.get(type(error), 1)
    return 0
