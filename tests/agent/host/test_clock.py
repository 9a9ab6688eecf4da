import subprocess
import sys

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.host import clock

PI = "sys/firmware/devicetree/base/model"
TIMESYNCD = "run/systemd/timesync/running"
SYNCED = "run/systemd/timesync/synchronized"
CHIP = "sys/class/rtc/rtc0/name"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Makes a machine that has the given files and whose kernel has met no time server."""
    clock.boot_id()
    monkeypatch.delenv(clock.SETTING, raising=False)
    monkeypatch.setattr(clock, "_ROOT", tmp_path)
    monkeypatch.setattr(clock, "_synchronised_boots", set())
    monkeypatch.setattr(clock, "is_synchronised", lambda: False)

    def make(*files):
        for name in files:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(b"Raspberry Pi 5 Model B Rev 1.0\0")

    return make


@pytest.mark.parametrize(
    ("files", "rule", "expected"),
    [
        pytest.param((), "", True, id="container"),
        pytest.param((TIMESYNCD, CHIP), "", True, id="laptop offline"),
        pytest.param((PI,), "", False, id="Pi before the time service starts"),
        pytest.param((PI, TIMESYNCD, CHIP), "auto", False, id="Pi 5 offline"),
        pytest.param((PI, SYNCED), "", True, id="Pi online"),
        pytest.param((TIMESYNCD,), "", False, id="other board with no chip"),
        pytest.param((PI,), "trust", True, id="Pi with a battery"),
        pytest.param((CHIP,), "ntp", False, id="told to wait"),
    ],
)
def test_whether_the_clock_is_believed(machine, monkeypatch, files, rule, expected):
    machine(*files)
    monkeypatch.setenv(clock.SETTING, rule)
    assert clock.is_set() is expected


def test_a_clock_once_synchronised_stays_believed_offline(machine, monkeypatch):
    machine(PI)
    for kernel_says, expected in [(False, False), (True, True), (False, True)]:
        monkeypatch.setattr(clock, "is_synchronised", lambda says=kernel_says: says)
        assert clock.is_set() is expected


def test_1970_is_not_believed(machine, monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: 100.0)
    assert not clock.is_set()


def test_a_misspelt_rule_is_refused(monkeypatch):
    monkeypatch.setenv(clock.SETTING, "yes")
    with pytest.raises(InputError, match="auto, ntp or trust"):
        clock.is_set()


def test_the_kernel_can_be_asked():
    assert clock.is_synchronised() in (True, False)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux names its boots")
def test_processes_share_a_boot_and_its_uptime():
    before = clock.uptime()
    code = "from pacewire_agent import clock; print(clock.boot_id(), clock.uptime())"
    boot, uptime = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert boot == clock.boot_id()
    assert before <= float(uptime) <= clock.uptime()


def test_each_jump_is_reported_once(monkeypatch):
    times = {"wall": 1000.0, "up": 10.0}
    monkeypatch.setattr(clock, "now", lambda: times["wall"])
    monkeypatch.setattr(clock, "uptime", lambda: times["up"])
    watch = clock.JumpWatch()
    times.update(wall=9000.0, up=8010.0)
    assert watch.jumped() == 0
    times.update(wall=5400.0)
    assert [watch.jumped(), watch.jumped()] == [-3600, 0]
