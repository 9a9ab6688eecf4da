"""Keys, the adapter and the radio's turns, with bleak's real backend against the stand-in daemon."""

import asyncio
import datetime as dt
import struct
import threading

import pytest

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.host import clock
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.base import SourceContext
from pacewire_agent.sources.ble import approach, open_sources, radio
from pacewire_agent.sources.ble.devices import read_devices
from pacewire_agent.sources.ble.history.simulated.band import Band
from pacewire_agent.sources.ble.link import Link, Pace
from pacewire_agent.sources.ble.profiles import all_profiles
from pacewire_agent.sources.ble.source import BluetoothSource
from pacewire_agent.sources.ble.turns import turn
from tests.agent.sources.ble.homes import START, life_of
from tests.agent.sources.ble.test_link import QUICK, assert_data_flows, device_for, findings, linked
from tests.agent.sources.ble.test_scan import rows, scan  # noqa: F401
from tests.fakes.bangle import NOTIFY, WRITE, Bangle
from tests.fakes.bluez import CURRENT_TIME, Refusal, pinetime, strap, wait_until, worn

# ruff: noqa: F811


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr("pacewire_agent.sources.ble.history.source.SCAN_SECONDS", 0.3)
    monkeypatch.setattr("pacewire_agent.sources.ble.history.source.REST_SECONDS", 0)
    monkeypatch.setattr("pacewire_agent.sources.ble.history.bangle.setup._RELOAD_SECONDS", 0.05)


def chosen(bluez, scan, kind, folder, monkeypatch):
    peripheral = bluez.add(worn(kind(life_of(1), 60 * START)))
    monkeypatch.setattr(clock, "now", lambda: peripheral.model.now)
    monkeypatch.setattr(clock, "uptime", lambda: peripheral.model.now - 60 * START)
    assert "history" in rows(scan())[0]["delivers"]
    rows(scan("--use", peripheral.name))
    (source,) = open_sources(SourceContext(state_dir=folder, settings=Settings()))
    return peripheral, source


def steps_from(source, cursor=None):
    series = [batch.channels.get(Channel.STEPS) for batch in source.collect(cursor)]
    return [steps for each in series if each for steps in each.values.tolist()]


@pytest.mark.parametrize("kind", [Bangle, Band])
def test_a_wearable_is_chosen_bonded_and_downloaded(bluez, scan, tmp_path, monkeypatch, kind):
    peripheral, source = chosen(bluez, scan, kind, tmp_path, monkeypatch)
    assert peripheral.paired and peripheral.passkey == read_devices(tmp_path)[0].passkey
    assert (peripheral.passkey is not None) == (kind is Bangle)
    steps_from(source)
    peripheral.model.live_until(60 * START + 7210)
    peripheral.in_range = False
    assert steps_from(source) == []
    peripheral.in_range, peripheral.cuts = True, [4]
    assert steps_from(source) == []
    assert steps_from(source) == peripheral.model.life.channels[Channel.STEPS].values[:120].tolist()
    assert (source.health().causes, peripheral.connected) == (Cause(0), False)
    assert findings(source)["Bluetooth device"] == (True, "in range, not connected")
    assert scan("--save-exchange", str(tmp_path / "report.txt")).exit_code == 0
    assert "first exchange" in (tmp_path / "report.txt").read_text()


def test_nothing_is_downloaded_or_set_by_a_clock_that_is_not_believed(bluez, scan, tmp_path, monkeypatch):
    peripheral, source = chosen(bluez, scan, Band, tmp_path, monkeypatch)
    monkeypatch.setattr(clock, "is_set", lambda: False)
    assert (list(source.collect(None)), peripheral.connections) == ([], 1)
    assert source.health().causes == Cause.CLOCK_WRONG


def test_a_watch_that_has_our_passkey_can_be_chosen_again_and_renews_a_lost_key(
    bluez, scan, tmp_path, monkeypatch
):
    watch, source = chosen(bluez, scan, Bangle, tmp_path, monkeypatch)
    rows(scan("--forget", watch.name))
    assert not watch.paired
    rows(scan("--use", watch.name))
    watch.has_key = False
    for _ in range(5):
        try:
            assert list(source.collect(None)) == []
        except SourceUnavailable as failure:
            assert failure.cause == Cause.KEY_LOST
    assert list(source.collect(None)) and watch.has_key


def test_a_band_never_loses_its_key_unasked(bluez, scan, tmp_path, monkeypatch):
    band, source = chosen(bluez, scan, Band, tmp_path, monkeypatch)
    band.has_key = False
    for _ in range(4):
        steps_from(source)
    for _ in range(3):
        with pytest.raises(SourceUnavailable, match="no longer accepts") as failure:
            steps_from(source)
    assert failure.value.cause == Cause.KEY_LOST
    assert "drop its key" in scan("--use", band.name).stderr
    assert "pairs only once" in scan("--forget", band.name).stderr
    assert band.paired
    assert "pairs only once" in scan("--forget", band.address, "--drop-key").stderr
    assert not band.paired
    rows(scan("--use", band.name))


def test_a_ring_with_the_watchs_characteristics_is_no_watch(bluez, scan):
    ring = bluez.add(worn(Bangle(life_of(1), 60 * START)))
    ring.model.services = {"6e40fff0-b5a3-f393-e0a9-e50e24dcca9e": {WRITE: "write", NOTIFY: "notify"}}
    assert "offers no" in scan("--use", ring.name).stderr


def test_pairing_that_stores_no_key_is_a_failure(bluez, scan, tmp_path):
    bluez.add(strap(bonds=False))
    assert "no key was stored" in scan("--use", "Test strap", "--pair").stderr
    assert read_devices(tmp_path) == []


def test_a_strap_that_is_chosen_twice_may_still_be_paired_again(bluez, scan, tmp_path):
    chest = bluez.add(strap(needs_pairing=True))
    for _ in range(2):
        rows(scan("--use", chest.name, "--pair"))
        assert read_devices(tmp_path)[0].pairs_again


def test_a_strap_that_lost_its_key_is_paired_again(bluez, scan, tmp_path):
    chest = bluez.add(strap(needs_pairing=True))
    rows(scan("--use", chest.name, "--pair"))
    chest.has_key = False
    with linked(chest, paired=True, pairs_again=read_devices(tmp_path)[0].pairs_again) as (_, packets):
        assert_data_flows(bluez, chest, packets)
    chest.has_key = False
    with linked(chest, paired=True) as (link, _):
        wait_until(lambda: link.failure and link.failure.cause == Cause.KEY_LOST)
    rows(scan("--use", chest.name))
    assert chest.has_key


@pytest.mark.parametrize("fault", ["off", "jammed"])
def test_the_adapter_is_powered_and_reset(bluez, fault):
    chest = bluez.add(strap())
    bluez.switch_off() if fault == "off" else setattr(bluez, "jammed", True)
    with linked(chest) as (_, packets):
        assert_data_flows(bluez, chest, packets)


def test_a_leftover_link_is_still_cleared_after_a_stall(bluez, monkeypatch):
    monkeypatch.setattr("pacewire_agent.sources.ble.bluez.CALL_SECONDS", 0.5)
    chest = bluez.add(strap())
    bluez.leave_connected(chest)
    bluez.stall_seconds = 1
    with linked(chest) as (_, packets):
        assert_data_flows(bluez, chest, packets)


def test_no_connection_is_made_during_another_devices_scan(bluez):
    chest = bluez.add(strap())
    with linked(strap("C0:00:00:00:00:07")), linked(chest) as (_, packets):
        for bpm in range(70, 74):
            assert_data_flows(bluez, chest, packets, bpm)
            bluez.drop(chest)
    assert bluez.overlaps == 0


@pytest.mark.parametrize(("connects", "finding"), [(True, "connected"), (False, "using the radio")])
def test_doctor_waits_for_the_agent_and_reports_what_it_is_doing(
    bluez, tmp_path, monkeypatch, connects, finding
):
    monkeypatch.setattr(approach, "_CHECK_WAIT_SECONDS", 1)
    chest, busy, done = bluez.add(strap()), threading.Event(), threading.Event()

    async def the_agent():
        async with turn():
            busy.set()
            await asyncio.sleep(0.3)
            bluez.leave_connected(chest) if connects else done.wait(60)

    agent = threading.Thread(target=radio.run, args=[the_agent])
    agent.start()
    busy.wait(60)
    ok, words = findings(BluetoothSource(device_for(chest, "heart-rate"), tmp_path))["Bluetooth device"]
    done.set()
    agent.join()
    assert ok and words.endswith(finding)


def test_a_pinetime_is_told_the_wearers_local_time(bluez, monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: dt.datetime(2026, 7, 1, 22, 5, 9, tzinfo=dt.UTC).timestamp())
    watch, profile = bluez.add(pinetime()), all_profiles()["pinetime-steps"]
    link = Link(device_for(watch, profile.name), [profile], lambda *_: None, Pace(**QUICK), "Europe/Berlin")
    link.start()
    wait_until(lambda: watch.written)
    link.close()
    assert watch.written == [(CURRENT_TIME, struct.pack("<H8B", 2026, 7, 2, 0, 5, 9, 4, 0, 0))]


def test_choosing_outlives_an_agent_that_lets_go_of_the_device_meanwhile(bluez, scan, monkeypatch):
    chest, use = bluez.add(strap()), bluez._use_characteristic
    bluez.leave_connected(chest)

    def let_go(peripheral, call):
        monkeypatch.setattr(bluez, "_use_characteristic", use)
        bluez._disconnect(peripheral)
        raise Refusal("NotConnected", "Not Connected")

    monkeypatch.setattr(bluez, "_use_characteristic", let_go)
    assert rows(scan("--use", chest.address))[0]["chosen"]
    assert chest.connections == 2
