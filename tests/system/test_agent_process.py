"""The commands as a user runs them: real processes, a real broker, a socket in between."""

import datetime as dt
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

from pacewire.participants.enrolment import enroll
from pacewire_agent.protocol.settings import Person
from tests.servers import served
from tests.studies import ACTOR, exported, make_study

AGENT = [sys.executable, "-m", "pacewire_agent"]


@pytest.fixture
def study(tmp_path):
    with make_study(tmp_path / "study") as study:
        enroll(study, "007", Person(), actor=ACTOR, out=tmp_path / "pi.toml")
        yield study


def agent(tmp_path, *arguments):
    command = [*AGENT, *map(str, arguments), "--state", str(tmp_path / "pi")]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def status(tmp_path):
    return json.loads(agent(tmp_path, "status", "--format", "jsonl").stdout)


def steps_file(path, first, minutes):
    times = (first + dt.timedelta(minutes=n) for n in range(minutes))
    path.write_text("time,steps\n" + "".join(f"{time:%Y-%m-%d %H:%M},{time.minute}\n" for time in times))
    return path


@contextmanager
def resident(tmp_path, *arguments, **environment):
    command = [*AGENT, "run", "--config", tmp_path / "pi.toml", "--state", tmp_path / "pi", *arguments]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | environment
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def test_once_exits_with_zero_only_when_every_record_has_its_receipt(study, tmp_path):
    replay = steps_file(tmp_path / "steps.csv", dt.datetime(2020, 5, 1), 3000)
    run = ("run", "--config", tmp_path / "pi.toml", "--once")
    offline = agent(tmp_path, *run, "--replay", replay)
    assert offline.returncode == 1
    assert offline.stderr.splitlines()[-1].startswith("Error: Cannot reach the broker")
    assert status(tmp_path).items() >= {"participant": "007", "backlog": 3, "last_contact": None}.items()
    with served(study):
        assert agent(tmp_path, *run).returncode == 0
    assert status(tmp_path).items() >= {"backlog": 0, "last_error": None}.items()
    assert [(day["steps"], day["finished"]) for day in exported(study, "days")] == [(42480, True)] * 2 + [
        (3540, False)
    ]


def test_a_wrong_file_gets_one_line_and_stores_nothing(study, tmp_path):
    wrong = tmp_path / "wrong.toml"
    wrong.write_text((tmp_path / "pi.toml").read_text().replace("port = ", "port = 9"))
    done = agent(tmp_path, "run", "--config", wrong, "--once")
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "wrong.toml" in line and "port" in line
    assert not (tmp_path / "pi").exists()


def test_with_no_source_it_stays_up_says_so_feeds_the_watchdog_and_stops_cleanly(study, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, served(study):
        systemd.bind(f"\0pacewire-test-{os.getpid()}")
        systemd.settimeout(120)
        with resident(tmp_path, NOTIFY_SOCKET=f"@pacewire-test-{os.getpid()}") as process:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            assert "already running" in agent(tmp_path, "run", "--once").stderr
            deadline = time.monotonic() + 120
            while not (seen := status(tmp_path))["last_contact"] and time.monotonic() < deadline:
                time.sleep(0.5)
            assert seen["running"] and seen["last_contact"] and "no source yet" in seen["missing_because"]
            libraries = " ".join(region.path for region in psutil.Process(process.pid).memory_maps())
            assert "numba" not in libraries and "pandas" not in libraries
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
            assert "no source yet" in process.stderr.read()
