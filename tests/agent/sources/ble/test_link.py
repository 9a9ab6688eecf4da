"""bleak's real Linux backend against the stand-in daemon."""

import contextlib
import gc
import itertools
import queue
import threading

import psutil
import pytest

from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.link import Link, Pace
from pacewire_agent.sources.ble.profiles import all_profiles
from pacewire_agent.sources.ble.source import BluetoothSource
from tests.fakes.bluez import HEART_RATE, STEP_COUNT, heart_rate_packet, pinetime, strap, wait_until

QUICK = {"scan_seconds": 0.3, "first_pause_seconds": 0.001, "longest_pause_seconds": 0.05}


def device_for(peripheral, *profiles, **options):
    return Device(address=peripheral.address, name=peripheral.name, profiles=profiles, **options)


@contextlib.contextmanager
def linked(peripheral, profile="heart-rate", silence_seconds=30, **options):
    packets = queue.SimpleQueue()
    pace = Pace(silence_seconds=silence_seconds, **QUICK)
    device = device_for(peripheral, profile, **options)
    link = Link(device, [all_profiles()[profile]], lambda _, packet: packets.put(packet), pace)
    link.start()
    try:
        yield link, packets
    finally:
        link.close()


def assert_data_flows(bluez, peripheral, packets, bpm=72):
    def arrives():
        bluez.notify(peripheral, HEART_RATE, heart_rate_packet(bpm))
        with contextlib.suppress(queue.Empty):
            return packets.get(timeout=0.01) == heart_rate_packet(bpm)

    wait_until(arrives)


def test_pauses_double_up_to_a_minute():
    assert list(itertools.islice(Pace().pauses(), 8)) == [1, 2, 4, 8, 16, 32, 60, 60]


def test_failed_attempts_are_ridden_out_and_closing_lets_go(bluez):
    chest = bluez.add(strap(connect_errors=["le-connection-abort-by-local", *["Host is down"] * 5]))
    with linked(chest) as (_, packets):
        assert_data_flows(bluez, chest, packets)
        assert (chest.connections, chest.connect_errors) == (1, [])
    assert not chest.connected


def test_out_of_range_and_back(bluez):
    chest = bluez.add(strap())
    with linked(chest) as (link, packets):
        assert_data_flows(bluez, chest, packets)
        chest.in_range = False
        bluez.drop(chest)
        assert wait_until(lambda: link.failure).cause == Cause.OUT_OF_RANGE
        chest.in_range = True
        assert_data_flows(bluez, chest, packets, 80)
        assert link.failure is None


def test_a_link_that_stays_up_but_brings_nothing_is_made_anew(bluez):
    chest = bluez.add(strap())
    with linked(chest, silence_seconds=0.2) as (link, _):
        wait_until(lambda: chest.connections >= 3)
        assert "sends nothing" in link.failure.problem


@pytest.mark.parametrize("back_at_once", [True, False])
def test_the_daemon_restarting_without_a_word(bluez, monkeypatch, back_at_once):
    monkeypatch.setattr("pacewire_agent.sources.ble.radio.CALL_SECONDS", 1)
    chest = bluez.add(strap())
    with linked(chest, silence_seconds=0.5) as (link, packets):
        assert_data_flows(bluez, chest, packets)
        bluez.crash()
        if not back_at_once:
            wait_until(lambda: link.failure and "not running" in link.failure.problem)
            assert link.failure.cause == Cause.SOURCE_FAILED
        bluez.start()
        assert_data_flows(bluez, chest, packets, 80)


def test_a_link_left_by_a_dead_process_is_cleared(bluez):
    chest = bluez.add(strap())
    bluez.leave_connected(chest)
    with linked(chest) as (_, packets):
        assert_data_flows(bluez, chest, packets)


def test_a_lost_pairing_is_renewed(bluez):
    chest = bluez.add(strap(needs_pairing=True))
    with linked(chest, paired=True) as (_, packets):
        assert_data_flows(bluez, chest, packets)


def test_two_devices_at_once_one_of_them_polled(bluez):
    chest, watch = bluez.add(strap()), bluez.add(pinetime())
    watch.values[STEP_COUNT] = b"\x10\x27\0\0"
    with linked(chest) as (_, rates), linked(watch, "pinetime-steps") as (_, counts):
        assert_data_flows(bluez, chest, rates)
        assert counts.get(timeout=60) == b"\x10\x27\0\0"


@pytest.mark.parametrize("drops", [30, pytest.param(1000, marks=pytest.mark.slow)])
def test_drops_leak_nothing(bluez, drops):
    chest = bluez.add(strap())

    def held_after(drops):
        for number in range(drops):
            bluez.drop(chest)
            assert_data_flows(bluez, chest, packets, 60 + number % 2)
        gc.collect()
        return psutil.Process().num_fds(), threading.active_count(), len(gc.get_objects())

    with linked(chest) as (_, packets):
        files, threads, objects = held_after(10)
        files_after, threads_after, objects_after = held_after(drops)
    assert chest.connections > drops
    assert files_after <= files
    assert threads_after <= threads
    assert objects_after - objects < 200


def findings(source):
    return {check.name: (check.ok, check.finding.partition("): ")[2]) for check in source.check()}


def test_doctor_sees_a_running_agents_link_and_counts_without_disturbing_it(bluez, tmp_path):
    chest = bluez.add(strap(battery=9))
    device = device_for(chest, "heart-rate", "battery")
    running = BluetoothSource(device, tmp_path)
    running.start()
    wait_until(lambda: chest.subscribed and running.health().battery_percent)
    bluez.notify(chest, HEART_RATE, heart_rate_packet(70), b"", b"\x01\x50")
    assert findings(BluetoothSource(device, tmp_path))["Bluetooth device"] == (True, "connected")
    running.close()
    list(running.collect(None))
    assert chest.connections == 1
    assert findings(BluetoothSource(device, tmp_path)) == {
        "Bluetooth device": (True, "in range, not connected"),
        "Bluetooth battery": (False, "9% when last read"),
        "Bluetooth packets": (False, "2 of 4 packets were malformed and dropped"),
    }


def test_doctor_tells_each_broken_link_apart(bluez, tmp_path, monkeypatch):
    monkeypatch.setattr("pacewire_agent.sources.ble.source._CHECK_SCAN_SECONDS", 0.1)
    source = BluetoothSource(device_for(strap(), "heart-rate"), tmp_path)
    for damage, words in [
        (list, "out of range"),
        (bluez.switch_off, "switched off"),
        (bluez.crash, "not running"),
    ]:
        damage()
        (check,) = source.check()
        assert words in check.finding
        assert check.fix
        assert not check.ok
