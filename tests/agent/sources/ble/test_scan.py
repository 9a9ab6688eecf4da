import json

import pytest
from click.testing import CliRunner

from pacewire_agent.cli import main
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.base import SourceContext
from pacewire_agent.sources.ble import open_sources
from pacewire_agent.sources.ble.devices import read_devices
from tests.fakes.bluez import BATTERY, CADENCE, Peripheral, foot_pod, pinetime, strap

KETTLE = ("C0:00:00:00:00:09", "Kettle\x1b[2J", {BATTERY: b"\x10"})


@pytest.fixture
def scan(bluez, tmp_path):
    def run(*arguments):
        common = ["scan", "--state", str(tmp_path), "--seconds", "0.3", "--format", "jsonl"]
        return CliRunner().invoke(main, [*common, *arguments], catch_exceptions=False)

    return run


def rows(result):
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_lists_wearables_nearest_first_with_what_they_deliver(bluez, scan):
    for peripheral in (strap(rssi=-70), pinetime(rssi=-50), foot_pod(), Peripheral(*KETTLE)):
        bluez.add(peripheral)
    assert [(row["name"], row["delivers"]) for row in rows(scan())] == [
        ("InfiniTime", ["heart-rate", "steps"]),
        ("Test pod", ["steps-from-cadence"]),
        ("Test strap", ["heart-rate"]),
    ]
    table = scan("--all", "--format", "table").stdout
    assert "Kettle" in table
    assert "\x1b" not in table


def test_choosing_and_forgetting(bluez, scan, tmp_path):
    chest, pod = bluez.add(strap()), bluez.add(foot_pod())
    assert rows(scan("--use", "test STRAP"))[0]["delivers"] == ["heart-rate", "battery"]
    rows(scan("--use", pod.address.lower()))
    rows(scan("--use", pod.address, "--cadence", "strides"))
    assert [device.cadence_unit for device in read_devices(tmp_path)] == ["steps", "strides"]
    assert not (chest.connected or chest.paired)
    chest.in_range = False
    assert [(row["signal_dbm"], row["chosen"]) for row in rows(scan())] == [(None, True), (-60, True)]
    rows(scan("--forget", "Test pod"))
    sources = open_sources(SourceContext(state_dir=tmp_path, settings=Settings()))
    assert [source.name for source in sources] == ["ble-c00000000001"]


def test_a_counter_is_used_in_place_of_cadence(bluez, scan):
    bluez.add(pinetime()).values[CADENCE] = None
    assert rows(scan("--use", "InfiniTime"))[0]["delivers"] == ["heart-rate", "steps", "battery"]


def test_a_device_that_needs_pairing_is_paired(bluez, scan, tmp_path):
    chest = bluez.add(strap(needs_pairing=True))
    rows(scan("--use", chest.address))
    assert chest.paired
    assert read_devices(tmp_path)[0].paired


@pytest.mark.parametrize(
    ("peripherals", "arguments", "words"),
    [
        ([], ["--use", "Test strap"], "is in range. Wear it"),
        ([strap(), strap("C0:00:00:00:00:07")], ["--use", "Test strap"], "Give one address"),
        ([Peripheral(*KETTLE)], ["--use", KETTLE[0]], "offers no heart rate"),
        ([strap(needs_pairing=True, refuses_pairing=True)], ["--use", "Test strap"], "Pairing failed"),
        ([], ["--forget", "Test strap"], "No chosen device"),
        ([], ["--adapter", "hci7"], "hci7"),
    ],
)
def test_what_cannot_be_done_is_one_line_and_chooses_nothing(
    bluez, scan, tmp_path, peripherals, arguments, words
):
    for peripheral in peripherals:
        bluez.add(peripheral)
    result = scan(*arguments)
    assert result.exit_code == 1
    assert words in result.stderr.splitlines()[-1]
    assert read_devices(tmp_path) == []


def test_a_machine_with_no_bus(scan, tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    assert "The Bluetooth service is not running." in scan().stderr


def test_a_damaged_list_of_devices_is_named(scan, tmp_path):
    (tmp_path / "bluetooth.json").write_text('{"version": 2}')
    assert "bluetooth.json: the list of devices is damaged or from a newer version" in scan().stderr


def test_an_unreadable_list_of_devices_is_an_error_the_agent_survives(tmp_path):
    (tmp_path / "bluetooth.json").mkdir()
    with pytest.raises(InputError, match="as the agent's user"):
        read_devices(tmp_path)
