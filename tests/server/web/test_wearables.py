"""From the Wearable tab, through a real agent and the stand-in Bluetooth daemon, and back."""

import datetime as dt
import sqlite3
import threading
import time
import tomllib
from contextlib import closing

import msgspec
import numpy as np
import pytest
import sqlalchemy as sa

from pacewire.alerts.upkeep import keep_up
from pacewire.backups.copying import snapshot
from pacewire.participants import wearables
from pacewire.participants.enrolment import enroll
from pacewire.store.tables import commands
from pacewire_agent.agent import Agent
from pacewire_agent.host import clock
from pacewire_agent.minutes import Channel, Recording, Series
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.protocol.settings import Person
from pacewire_agent.protocol.wearables import Answer, Heard
from pacewire_agent.sources.ble.history.simulated.band import IDENTIFIER, Band
from pacewire_agent.store.folder import StateFolder
from tests.agent.sources.ble.conftest import bluez  # noqa: F401
from tests.fakes.bluez import BATTERY, Peripheral, strap, worn
from tests.pages import signed_in
from tests.servers import served
from tests.studies import ACTOR, Pi

# ruff: noqa: F811
PAGE = "/participants/P1/wearable"
NEIGHBOUR = Heard("C0:00:00:00:00:77", "<b>Strap next door</b>", -80)


@pytest.fixture
def coordinator(study):
    return signed_in(study, "coordinator")


def test_a_band_is_found_chosen_checked_reported_and_forgotten(
    study, coordinator, bluez, tmp_path, monkeypatch
):
    monkeypatch.setattr("pacewire_agent.agent.errands.LISTEN_SECONDS", 0.3)
    monkeypatch.setattr("pacewire_agent.sources.ble.history.source.REST_SECONDS", 0)
    minute = int(time.time() // 60)
    life = Recording(participant="", channels={}, synced_through=0)
    band = bluez.add(worn(Band(life, 60.0 * minute - 600)))
    bluez.add(strap(name="Strap next door"))
    bluez.add(Peripheral("C0:00:00:00:00:09", "Kettle", {BATTERY: b"\x10"}))
    monkeypatch.setattr(clock, "now", lambda: band.model.now)
    monkeypatch.setattr(clock, "uptime", lambda: band.model.now - 60 * minute + 9000)
    enrolment = msgspec.convert(tomllib.loads(enroll(study, "P1", Person(), actor=ACTOR)), Enrolment)
    assert "has not been in touch" in coordinator.look(PAGE)

    with (
        served(study),
        closing(Agent(StateFolder(tmp_path / "pi"), enrolment, measure=lambda _: None)) as agent,
    ):

        def ask(**fields):
            coordinator.do(PAGE, fields)
            agent.sync()
            return coordinator.look(PAGE)

        agent.sync()
        assert not agent.attentive
        page = ask(task="listen")
        assert band.name in page and "Strap next door" in page and "Kettle" not in page
        assert "pairs only once" in page and agent.attentive
        assert not any(
            b"next door" in path.read_bytes() for path in (tmp_path / "pi").iterdir() if path.is_file()
        )
        assert "is in range" in ask(task="choose", address="C0:00:00:00:00:55")
        page = ask(task="choose", address=band.address)
        assert "Last download" in page and "80%" in page and "Room for about 20 more days" in page
        assert band.paired and "next door" not in page

        ask(task="begin-walk", address=band.address)
        assert "Waiting for the wearable" in ask(task="count-walk", steps="200")
        walk = wearables.read_wearables(study, "P1").errands["count-walk"].request
        life.channels[Channel.STEPS] = Series(walk.first_minute - 1, np.array([99, 193], np.int32))
        band.model.live_until(60 * walk.end_minute + 70)
        agent.sync()
        agent.sync()
        assert "counted 200 steps, and the wearable handed over 193. That is within" in coordinator.look(PAGE)

        assert "Save the exchange" in ask(task="send-exchange")
        exchange = coordinator.get(f"{PAGE}/exchange").text
        assert "get /U/0/" in exchange and IDENTIFIER.encode().hex() not in exchange
        assert "None yet" in ask(task="forget", address=band.address)
        assert band.paired
        ask(task="forget", address=band.address, unpair="yes")
        assert not band.paired


def test_the_list_enters_no_backup_and_is_dropped_after_an_hour(study, coordinator, tmp_path):
    pi = Pi(study, "P1")
    pi.status()
    coordinator.do(PAGE, {"task": "listen"})
    (command,) = pi.status().commands
    pi.status(last_command=command.number, answers=(Answer(command.number, heard=(NEIGHBOUR,)),))
    assert "&lt;b&gt;Strap next door" in coordinator.get(PAGE).text
    snapshot(study.store, tmp_path / "copy.db")
    assert b"next door" not in (tmp_path / "copy.db").read_bytes()
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        assert copy.execute("SELECT task FROM commands").fetchall() == [("listen",)]
    with study.store.writing() as db:
        db.execute(sa.update(commands).values(answered_at=dt.datetime.now(dt.UTC) - dt.timedelta(minutes=61)))
    assert "next door" not in coordinator.look(PAGE)
    wearables.drop_old_lists(study)
    with study.store.reading() as db:
        assert db.scalar(sa.select(commands.c.answer)) is None


def test_what_cannot_be_asked_is_refused_in_words(study, coordinator):
    pi = Pi(study, "P1")
    pi.status(agent_version="0.1.0")
    assert "Update it first" in coordinator.refused(PAGE, {"task": "listen"})
    pi.status()
    assert "no Bluetooth address" in coordinator.refused(PAGE, {"task": "choose", "address": "; reboot"})
    assert "No walk was begun" in coordinator.refused(PAGE, {"task": "count-walk", "steps": "200"})
    assert "implausible" in coordinator.refused(PAGE, {"task": "count-walk", "steps": "0"})
    assert coordinator.get(f"{PAGE}/exchange").status_code == 400
    assert pi.status().commands == ()


@pytest.mark.parametrize(
    ("cause", "title"), [(Cause.MEMORY_LOW, "memory filling"), (Cause.KEY_LOST, "paired again")]
)
def test_a_filling_memory_and_a_lost_key_are_reasons_to_call(study, coordinator, cause, title):
    Pi(study, "P1").status(causes=int(cause))
    keep_up(study, threading.Event())
    assert title in coordinator.look("/")
