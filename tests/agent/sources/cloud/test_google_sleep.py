"""Sleep from Google Health: revised, deleted, withheld and granted late."""

import contextlib
import json

import pytest

from pacewire_agent.measures import Measurer
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources import google_health
from pacewire_agent.sources.google_health.replies import Readings
from pacewire_agent.sources.google_health.service import GOOGLE, SLEEP
from tests.fakes.cloud_wearer import DAY, FIRST_DATE, HOUR, ZONE, Pi, simulated_wearer
from tests.fakes.google_health import FakeGoogle, sleep_session, stamp


@pytest.fixture
def linked(tmp_path):
    with contextlib.ExitStack() as stack:

        def link(days, without=()):
            google = stack.enter_context(FakeGoogle(simulated_wearer(days), zone=ZONE))
            google.granted -= set(without)
            google_health.install_token(tmp_path, google.token_bytes())
            pi = Pi(tmp_path, google_health, start_date=FIRST_DATE)
            stack.callback(pi.store.close)
            return google, pi, google.recording.first_minute

        yield link


def night(midnight, start=-HOUR, hours=7, **summary):
    stages = ("AWAKE", 150), ("LIGHT", 3600 * hours - 750), ("RESTLESS", 600)
    return sleep_session(60 * (midnight + start) + 30, *stages, **summary)


def logged(pi):
    """By day of the month: the start, end and minutes asleep."""
    measurer = Measurer(Settings(measures=MeasureSettings(segments="off", estimate_sleep=False)))
    records = {record.date: record for day in pi.days() for record in measurer.add(day)}.values()
    return {
        r.date.day: (r.sleep_start_minute, r.sleep_end_minute, r.sleep_minutes)
        for r in records
        if r.sleep_source
    }


def test_sessions_arrive_whole_with_googles_own_total(linked):
    google, pi, first = linked(2)
    google.sleeps = [night(first, minutes_asleep=401), night(first + DAY, 30)]
    pi.collect()
    assert logged(pi) == {4: (-60, 360, 401), 5: (30, 450, 408)}


def test_a_session_revised_or_deleted_after_the_last_sync_is_taken_back(linked):
    google, pi, first = linked(3)
    google.sync(first + 2 * DAY + 9 * HOUR)
    google.sleeps = [night(first + DAY), night(first + 2 * DAY, -120, 4)]
    pi.collect()
    assert logged(pi) == {5: (-60, 360, 408), 6: (-120, 120, 228)}
    google.sleeps, google.now = [night(first + 2 * DAY, 15)], google.now + 8 * HOUR
    pi.collect()
    assert logged(pi) == {6: (15, 435, 408)}


def test_without_the_scope_all_else_carries_on_and_a_later_grant_fills_the_nights(linked):
    google, pi, first = linked(3, without=[SLEEP])
    google.sleeps = [night(first + n * DAY) for n in (1, 2)]
    pi.collect()
    assert (pi.source.health().causes, logged(pi)) == (Cause(0), {})
    assert all(check.ok for check in pi.source.check())
    assert not any("sleep" in request.path for request in google.requests)
    assert Channel.STEPS in pi.days()[2].channels
    google.granted = set(GOOGLE.permissions)
    google.link(pi.state_dir)
    pi.collect()
    assert list(logged(pi)) == [5, 6]


def test_a_failing_call_for_sleep_costs_nothing_else_and_is_made_up(linked):
    google, pi, first = linked(2)
    google.sleeps, google.refusals = [night(first + DAY)], {"sleep": (400,)}
    pi.collect()
    assert (pi.source.withheld, logged(pi), pi.days()[1].finished) == (["sleep"], {}, True)
    google.refusals = {}
    pi.collect()
    assert (pi.source.withheld, list(logged(pi))) == ([], [5])


def test_saved_replies_give_sleep_too():
    midnight = 29_000_160
    steps = [
        {"steps": {"interval": {"startTime": stamp(60 * (midnight + at))}, "count": "9"}} for at in (-90, 500)
    ]
    points = [*steps, {"sleep": night(midnight)}, {"sleep": night(midnight)}]
    sleep = (
        Readings(json.dumps({"dataPoints": points}).encode()).recording("p", "UTC").channels[Channel.SLEEP]
    )
    assert sleep.first_minute == midnight - 60
    assert [(sleep.values == state).sum() for state in (1, 2, 3)] == [408, 10, 2]
