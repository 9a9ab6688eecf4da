"""A real wearer's month, from each stand-in wearable through the stand-in BlueZ and the agent to a server."""

import datetime as dt
import random
import tomllib
from contextlib import closing

import msgspec
import pytest

from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from pacewire.store.days import read_minutes, read_records
from pacewire_agent.agent import Agent
from pacewire_agent.host import clock
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.ble import choosing
from pacewire_agent.sources.ble.history.simulated.band import Band
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.worker import measure_store
from tests.agent.sources.ble.conftest import bluez  # noqa: F401
from tests.fakes.bangle import Bangle
from tests.fakes.bluez import worn
from tests.fitabase import as_key_row, key_rows, real_life
from tests.servers import served
from tests.studies import ACTOR, make_study

# ruff: noqa: F811
FIRST_DATE, DAYS = dt.date(2025, 4, 12), 30
WEEK_AWAY = range(10, 17)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Bangle, Band])
def test_a_month_with_absences_cuts_reboots_and_drift_has_every_step_in_its_minute(
    kind, bluez, tmp_path, monkeypatch
):
    life, rng = real_life(FIRST_DATE), random.Random(14)
    start = 60 * life.first_minute
    wearable = kind(life, start - 600, gain_a_day=10)
    peripheral = bluez.add(worn(wearable))
    monkeypatch.setattr(clock, "now", lambda: wearable.now)
    monkeypatch.setattr(clock, "uptime", lambda: wearable.now - start + 9000)
    monkeypatch.setattr("pacewire_agent.sources.ble.history.source.SCAN_SECONDS", 0.2)
    monkeypatch.setattr("pacewire_agent.sources.ble.history.bangle.setup._RELOAD_SECONDS", 0.05)

    with make_study(tmp_path / "study") as study, served(study):
        change_settings(study, {"measures": {"segments": "off"}, "link": {"send_minutes": True}}, actor=ACTOR)
        text = enroll(study, "P1", Person(age=40, timezone="UTC"), actor=ACTOR)
        enrolment, folder = msgspec.convert(tomllib.loads(text), Enrolment), StateFolder(tmp_path / "pi")
        choosing.choose(wearable.name, folder.path, seconds=1)

        def restart_the_pi_at(second, *, home=True, cuts=()):
            wearable.live_until(start + second)
            peripheral.in_range, peripheral.cuts = home, list(cuts)
            with closing(Agent(folder, enrolment, measure=measure_store)) as agent:
                agent.sync()
                # A short scan can miss it on a busy machine.
                while home and agent.status().last_sync_minute != wearable.now // 60:
                    assert not agent.collector.troubles
                    agent.sync()

        restart_the_pi_at(-590)
        for day in range(DAYS):
            midnight, home = 86_400 * day, day not in WEEK_AWAY
            if day % 4 == 0:
                restart_the_pi_at(midnight + 7 * 3600 + rng.randrange(3600), home=home)
            wearable.live_until(start + midnight + 60 * rng.randrange(480, 720) + 31)
            if kind is Bangle:
                wearable.switch_app()
                # Just after the watch's minute has turned: a reboot takes the minute so far with it.
                wearable.live_until(wearable.now + 60 - wearable.shown % 60 + 0.01)
                wearable.reboot()
            if day % 5 == 0 or not home:
                restart_the_pi_at(midnight + 13 * 3600, home=False)
                finished = [record.date for _, record in read_records(study) if record.finished]
                assert max(finished, default=FIRST_DATE) <= FIRST_DATE + dt.timedelta(day if home else 8)
            if day == 20:
                bluez.crash()
                bluez.start()
            cuts = [rng.randrange(1, 150 if kind is Bangle else 25) for _ in range(2)]
            restart_the_pi_at(midnight + 18 * 3600 + rng.randrange(3600), home=home, cuts=cuts)
        restart_the_pi_at(86_400 * DAYS + 600)

        records = {record.date: record for _, record in read_records(study) if record.date >= FIRST_DATE}
        served_steps = [
            steps
            for _, date, _, channels in read_minutes(study)
            if date >= FIRST_DATE
            for steps in channels["steps"]
        ]
    lived = life.channels[Channel.STEPS].values[: 1440 * DAYS].tolist()
    assert [max(steps, 0) for steps in served_steps] == lived
    # Setting the band back after the week away makes it show one minute twice, and its file has one place.
    assert served_steps.count(MISSING) == (kind is Band)
    key = key_rows(FIRST_DATE)
    assert len(key) == DAYS
    assert {date: as_key_row(records[date]) for date in key} == key
    assert {(records[date].wear_rule, records[date].valid) for date in key} == {("device", True)}
    assert peripheral.connections > 60
