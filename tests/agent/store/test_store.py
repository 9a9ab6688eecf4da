"""The store and the worker together: however minutes arrive, the outbox ends with the batch result."""

import datetime as dt
import sqlite3
from contextlib import closing
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from pacewire_agent.calendars import Calendar, utc_minute
from pacewire_agent.errors import InputError, StoreError
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import MISSING, Channel, Series
from pacewire_agent.protocol.control import Holdings, Outcome, ReceiptLine
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.messages import Kind, date_key
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import LinkSettings, MeasureSettings, Person, Settings
from pacewire_agent.sources.base import Batch, Source
from pacewire_agent.sources.replay import ReplaySource, load_recording, save_recording
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store import AgentStore
from pacewire_agent.store.checkpoints import EVERYTHING
from pacewire_agent.store.database import STORE_ID
from pacewire_agent.store.facts import RESET_MINUTE
from pacewire_agent.store.salvage import open_sound_store
from pacewire_agent.store.upkeep import expire_minutes
from pacewire_agent.uplink.instructions import take_settings
from pacewire_agent.worker import measure_store

FAST = MeasureSettings(segments="off")
SETTINGS = Settings(version=1, person=Person(age=40, timezone="Europe/Berlin"), measures=FAST)
FIRST = dt.date(2026, 3, 25)
MIDNIGHT = utc_minute(dt.datetime(2026, 1, 4, 23, tzinfo=dt.UTC))  # 2026-01-05 in Berlin


class Named(Source):
    def __init__(self, name, rank=10):
        self.name, self.precedence = name, dict.fromkeys(Channel, rank)

    def collect(self, cursor):
        yield from ()


@cache
def recording(days):
    """Simulated, with a 23-hour day."""
    return simulate(
        Wearer(participant="sim", age=40, timezone="Europe/Berlin", seed=3), FIRST, days
    ).recording


def opened(folder, settings=SETTINGS):
    store = AgentStore(folder)
    take_settings(store, settings)
    return store


@pytest.fixture
def store(tmp_path):
    with closing(opened(tmp_path)) as store:
        yield store


def replay(store, days):
    source = ReplaySource(recording(days))
    for batch in source.collect(store.minutes.cursor(source)):
        store.minutes.add(source, batch)
    measure_store(store)


def steps(first_minute, values, **more):
    series = Series(first_minute, np.array(values, np.int32))
    return Batch(channels={Channel.STEPS: series}, **{"synced_through": series.end_minute, **more})


def days(store):
    measure_store(store)
    assert not store.needs_measuring()
    return store.outbox.latest_days(1000)


def acknowledge_all(store):
    items = store.outbox.waiting(Kind.DAYS, -1, 1000)
    store.outbox.acknowledge(Kind.DAYS, [ReceiptLine(item.key, item.revision) for item in items])
    return items


@pytest.mark.parametrize("seed", range(8))
def test_any_split_restart_and_correction_ends_with_the_batch_result(tmp_path, seed):
    whole, random, source = recording(8), np.random.default_rng(seed), Named("tracker")
    first, end = whole.first_minute, whole.received_through
    cuts = sorted({first, end, *random.integers(first, end, 14).tolist(), *range(first, end, 2880)})
    spoiled = []

    def deliver(start, stop, spoil=False, **more):
        channels = {c: Series(start, s.between(start, stop)) for c, s in whole.channels.items()}
        if spoil:
            channels = {c: Series(start, s.values[::-1].copy()) for c, s in channels.items()}
        with closing(opened(tmp_path)) as store:
            store.minutes.add(source, Batch(channels=channels, **more))
            if random.random() < 0.7:
                measure_store(store)

    for start, stop in pairwise(cuts):
        spoil = random.random() < 0.3
        spoiled += [(start, stop)] * spoil
        deliver(start, stop, spoil, synced_through=stop - int(random.integers(0, 2) * random.integers(2000)))
    for start, stop in random.permutation(spoiled).tolist():
        deliver(start, stop)
    deliver(end, end, synced_through=whole.synced_through, resting_hr=whole.resting_hr)
    with closing(opened(tmp_path)) as store:
        assert days(store) == summarize(whole, SETTINGS)


def test_measuring_every_few_minutes_keeps_up_with_the_batch_result(store):
    whole, source = recording(8), Named("tracker")
    for start in range(whole.first_minute, whole.first_minute + 1600, 13):
        channels = {c: Series(start, s.between(start, start + 13)) for c, s in whole.channels.items()}
        store.minutes.add(source, Batch(channels=channels, synced_through=start + 13))
        extent = store.minutes.extent()
        assert days(store) == summarize(store.minutes.recording(FIRST, extent.last_date, extent), SETTINGS)


def test_a_long_replay_equals_the_batch_result_and_repeating_it_queues_nothing(store, tmp_path):
    replay(store, 70)
    assert days(store) == summarize(recording(70), SETTINGS)
    acknowledge_all(store)
    save_recording(recording(70), tmp_path / "saved.minutes")
    (batch,) = ReplaySource(load_recording(tmp_path / "saved.minutes")).collect(None)
    store.minutes.add(ReplaySource(recording(70)), batch)
    assert not store.needs_measuring()


def test_a_correction_older_than_the_saved_states_is_measured_after_a_warm_up(store):
    replay(store, 70)
    source, start = (
        ReplaySource(recording(70)),
        recording(70).calendar.day_start(FIRST + dt.timedelta(days=6)),
    )
    store.minutes.add(source, steps(start - 5, [120] * 12, synced_through=None))
    extent = store.minutes.extent()
    assert days(store) == summarize(
        store.minutes.recording(extent.first_date, extent.last_date, extent), SETTINGS
    )
    assert any(bout.continued and bout.minutes == 7 for bout in days(store)[6].bouts)


def test_each_minute_comes_from_the_best_source_that_has_it(store):
    store.minutes.add(Named("watch", 20), steps(MIDNIGHT, [100, 100, 100, MISSING]))
    store.minutes.add(Named("cloud", 10), steps(MIDNIGHT, [7, 0, MISSING, MISSING]))
    assert days(store)[0].steps == 107


@pytest.mark.parametrize(
    ("others", "total"), [([MISSING] * 3, 302), ([50, MISSING, 60], 302), ([50, 0, 60], 112)]
)
def test_steps_gained_out_of_range_are_not_counted_twice(store, others, total):
    store.minutes.add(
        Named("watch", 20), steps(MIDNIGHT, [1, *[MISSING] * 3, 1], unplaced_steps={MIDNIGHT + 4: 300})
    )
    store.minutes.add(Named("cloud", 10), steps(MIDNIGHT + 1, others))
    assert days(store)[0].steps == total


def test_a_day_is_finished_when_the_last_source_has_synced_past_it(store):
    store.minutes.add(Named("strap"), steps(MIDNIGHT, [5] * 3000))
    store.minutes.add(Named("cloud"), Batch(synced_through=MIDNIGHT + 600))
    assert [day.finished for day in days(store)] == [False, False, False]
    store.minutes.add(Named("cloud"), Batch(synced_through=MIDNIGHT + 1440))
    assert [day.finished for day in days(store)] == [True, False, False]
    store.minutes.set_active(["strap"])
    assert [day.finished for day in days(store)] == [True, True, False]


def test_a_source_a_week_behind_holds_no_more_days_open(store):
    store.minutes.add(Named("cloud"), Batch(synced_through=MIDNIGHT))
    store.minutes.add(Named("strap"), steps(MIDNIGHT, [5] * 1440 * 9))
    assert sum(day.finished for day in days(store)) == 2


def test_travel_makes_a_long_day_and_leaves_earlier_days_alone(store):
    store.minutes.add(Named("cloud"), steps(MIDNIGHT, [1] * 2000, timezone="Europe/Berlin"))
    assert days(store)[0].steps == 1440
    store.minutes.add(Named("cloud"), steps(MIDNIGHT + 2000, [1] * 3000, timezone="America/New_York"))
    assert [day.steps for day in days(store)] == [1440, 1800, 1440, 320]


def test_days_made_by_a_clock_running_ahead_are_taken_back(store):
    strap = Named("strap")
    strap.poll_seconds = 20
    store.minutes.add(strap, steps(MIDNIGHT, [5] * 100))
    store.minutes.add(strap, steps(MIDNIGHT + 1440 * 49, [5] * 3))
    assert len(days(store)) == 50
    store.minutes.add(strap, steps(MIDNIGHT + 100, [5] * 100))
    assert [(day.steps, day.finished) for day in days(store)] == [(1000, False)]


@pytest.mark.parametrize("switched_off_days", [0, 20])
def test_a_clock_that_goes_back_removes_no_day_that_the_server_has_taken(store, switched_off_days):
    strap, later = Named("strap"), MIDNIGHT + 1440 * (switched_off_days + 1)
    strap.poll_seconds = 20
    store.minutes.add(strap, steps(MIDNIGHT, [5] * 1440))
    for number in range(4):
        store.minutes.add(strap, steps(later + 1440 * number, [5] * 1440))
    before = days(store)
    acknowledge_all(store)
    for synced_through in (MIDNIGHT + 2000, later + 4 * 1440):
        store.minutes.add(strap, Batch(synced_through=synced_through))
        measure_store(store)
    assert days(store) == before


def test_new_thresholds_apply_from_the_open_day_and_to_all_on_request(store):
    store.minutes.add(Named("cloud"), steps(MIDNIGHT, [40] * 7000))
    measure_store(store)
    lower = MeasureSettings(segments="off", pa_minute_steps=30)
    take_settings(store, Settings(version=2, person=SETTINGS.person, measures=lower))
    assert [(day.settings_version, day.pa_minutes) for day in days(store)] == [(1, 0)] * 4 + [(2, 1240)]
    store.checkpoints.note_change("recompute", EVERYTHING)
    assert [(day.settings_version, day.pa_minutes) for day in days(store)] == [(2, 1440)] * 4 + [(2, 1240)]


def test_only_a_receipt_for_the_newest_revision_ends_the_wait(store):
    outbox, key = store.outbox, date_key(FIRST)
    morning, evening = (encode_day(DayRecord(date=FIRST, steps=count)) for count in (10, 20))
    outbox.put(Kind.DAYS, FIRST, morning)
    outbox.put(Kind.DAYS, FIRST, evening)
    assert [(item.revision, item.body) for item in outbox.waiting(Kind.DAYS, -1, 9)] == [(2, evening)]
    outbox.acknowledge(Kind.DAYS, [ReceiptLine(key, 1), ReceiptLine(key, 2, Outcome.DEFERRED)])
    outbox.acknowledge(Kind.MINUTES, [ReceiptLine(key, 2)])
    assert [item.revision for item in acknowledge_all(store)] == [2]
    assert outbox.backlog() == 0


@pytest.mark.parametrize(
    ("holdings", "backlog"), [(Holdings(2, 3), 0), (Holdings(1, 2), 2), (Holdings(2, 2), 2)]
)
def test_a_server_with_less_than_it_gave_receipts_for_gets_it_again(store, holdings, backlog):
    for date, body in ((FIRST, b"a"), (FIRST, b"b"), (FIRST + dt.timedelta(days=1), b"c")):
        store.outbox.put(Kind.DAYS, date, body)
    acknowledge_all(store)
    store.outbox.reconcile(holdings)
    assert store.outbox.backlog() == backlog


def test_old_minutes_expire_but_no_record_does(tmp_path):
    settings = Settings(
        person=SETTINGS.person, measures=FAST, link=LinkSettings(keep_minutes_days=30, send_minutes=True)
    )
    with closing(opened(tmp_path, settings)) as store:
        replay(store, 70)
        expire_minutes(store, recording(70).received_through + 10**6)
        assert store.minutes.extent().first_date == FIRST + dt.timedelta(days=39)
        store.checkpoints.note_change("recompute", EVERYTHING)
        assert days(store) == summarize(recording(70), settings)
        assert store.outbox.backlog() == 140


def test_the_size_cap_expires_minutes_early_but_keeps_two_weeks(tmp_path):
    link = LinkSettings(max_state_mb=5)
    with closing(opened(tmp_path, Settings(person=SETTINGS.person, measures=FAST, link=link))) as store:
        replay(store, 70)
        store.db.run("CREATE TABLE ballast AS SELECT zeroblob(5000000)")
        before = store.db.used_bytes()
        expire_minutes(store, recording(70).received_through)
        assert store.minutes.extent().first_date == FIRST + dt.timedelta(days=55)
        assert store.db.used_bytes() < before


def test_a_file_that_is_no_database_is_set_aside(tmp_path):
    (tmp_path / "agent.db").write_bytes(b"not a database" * 100)
    with closing(open_sound_store(tmp_path, 123)) as store:
        assert store.db.get(RESET_MINUTE) == 123
    assert (tmp_path / "damaged" / "000001.db").read_bytes() == b"not a database" * 100


def test_minutes_are_saved_from_a_database_damaged_elsewhere(tmp_path):
    with closing(opened(tmp_path)) as store:
        replay(store, 8)
        old_id = store.db.get(STORE_ID)
        ((page,),) = store.db.run("SELECT rootpage FROM sqlite_master WHERE name = 'outbox'")
    with (tmp_path / "agent.db").open("r+b") as file:
        file.seek((page - 1) * 1024)
        file.write(b"\xff" * 1024)
    with closing(open_sound_store(tmp_path, 1)) as store:
        assert store.db.get(STORE_ID) != old_id
        assert days(store) == summarize(recording(8), SETTINGS)


def test_a_newer_database_is_refused_untouched(tmp_path):
    AgentStore(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "agent.db")) as db, db:
        db.execute("INSERT INTO _sqlite_migrations (migration_set, name) VALUES ('agent', '9999_later')")
    before = (tmp_path / "agent.db").read_bytes()
    with pytest.raises(StoreError, match="newer Pacewire"):
        open_sound_store(tmp_path, 1)
    assert (tmp_path / "agent.db").read_bytes() == before


def test_a_batch_that_fails_half_way_stores_nothing(store):
    with pytest.raises(InputError):
        store.minutes.add(Named("cloud"), steps(MIDNIGHT, [5] * 9, cursor=b"on", timezone="Mars/Olympus"))
    assert (store.minutes.extent(), store.minutes.cursor(Named("cloud"))) == (None, None)


def test_a_file_with_no_zone_keeps_its_own_clock(store):
    start = Calendar().day_start(dt.date(2026, 3, 29))
    store.minutes.add(Named("file"), steps(start, [1] * 1440, offsets=((start, 0),), zoned=False))
    (day,) = days(store)
    assert (day.steps, day.clock.minutes, day.clock.utc_offset_minutes) == (1440, 1440, None)
