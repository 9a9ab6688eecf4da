"""The Pi's clock moved both ways, and believed. The study's server keeps the true time."""

import datetime as dt
import time

import numpy as np
import pytest

from pacewire.participants import remote
from pacewire_agent.host import clock
from pacewire_agent.minutes import Channel, Series
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.sources.base import Batch
from pacewire_agent.uplink import Uplink
from tests.servers import served
from tests.studies import ACTOR, exported
from tests.system.faults.homes import DAY, FIRST, Home, server_processes, until

YEAR = 365 * DAY


def recent_home(study, tmp_path):
    return Home(study, tmp_path, days=6, first=dt.date.today() - dt.timedelta(days=7))


def live_by_a_wrong_clock(home, error_minutes, monkeypatch):
    """A few minutes of heartbeats, stamped as a Bluetooth source would stamp them."""
    start = home.reached + error_minutes
    monkeypatch.setattr(clock, "now", lambda: start * 60.0)
    beats = Series(start, np.full(3, 70, np.int32))
    home.deliver(Batch(channels={Channel.HEART_RATE: beats}, synced_through=beats.end_minute))


def within_the_recording(home):
    days, minutes = home.on_server()
    dates = home.undisturbed()[1].keys()
    others = [day for day in days if day.date not in dates]
    assert not any(day.valid or day.steps for day in others)
    return [day for day in days if day.date in dates], {date: minutes[date] for date in dates}


@pytest.mark.parametrize("online", [True, False])
@pytest.mark.parametrize("error_days", [60, -60])
def test_a_wrong_clock_that_is_put_right_costs_no_stored_minute(
    study, tmp_path, monkeypatch, error_days, online
):
    remote.change_settings(study, {"link": {"keep_minutes_days": 30}}, actor=ACTOR)
    home = recent_home(study, tmp_path)
    with served(study), home.agent() as agent:
        if not online:
            monkeypatch.setattr(agent, "contact", lambda: None)
        home.live(3 * DAY + 500)
        agent.sync()
        live_by_a_wrong_clock(home, error_days * DAY, monkeypatch)
        agent.sync()
        monkeypatch.setattr(clock, "now", time.time)
        home.live(10)
        agent.sync()
        monkeypatch.undo()
        home.live()
        agent.sync()
        assert agent.status().backlog == 0
    assert within_the_recording(home) == home.undisturbed()


def test_live_mode_does_not_offer_days_from_the_future_every_minute(study, tmp_path, monkeypatch):
    remote.change_settings(study, {"link": {"live": True}}, actor=ACTOR)
    home, kinds, send = recent_home(study, tmp_path), [], Uplink.send
    with served(study), home.agent() as agent:
        home.live(DAY)
        live_by_a_wrong_clock(home, 20 * DAY, monkeypatch)
        agent.sync()
        assert agent.status().backlog > 10
        monkeypatch.setattr(Uplink, "send", lambda link, sent: (kinds.append(sent[1]), send(link, sent)))
        agent.sync()
        assert Kind.DAYS not in kinds
        monkeypatch.setattr(clock, "uptime", lambda: time.monotonic() + 10**9)
        agent.sync()
        assert kinds.count(Kind.DAYS) == 1


@pytest.mark.slow
def test_the_resident_agent_keeps_collecting_and_calling_through_jumps(study, tmp_path):
    home = Home(study, tmp_path, days=5, first=FIRST)
    to_1970 = -int(time.time()) + 86_400

    def contacts():
        return sum(row["contacts"] for row in exported(study, "link-use"))

    with server_processes(study), home.running(hurry=False) as agent:
        until(contacts)
        # The next contact is six hours away, so only a jump can bring it on.
        for error_seconds in (60 * YEAR, -3600, to_1970, 0):
            home.live(None if error_seconds == 0 else DAY)
            until(home.all_stored)
            before = contacts()
            home.set_clock_error(error_seconds)
            until(lambda: contacts() > before)  # noqa: B023
            until(lambda: (Cause.CLOCK_WRONG in home.causes()) == (error_seconds == to_1970))  # noqa: B023
        home.check_that_everything_arrives()
    assert "Traceback" not in agent.log
