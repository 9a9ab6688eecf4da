"""Heart rate from the stand-in Bluetooth daemon, through an agent process, to a server process."""

import csv
import datetime as dt
import json
import lzma
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from pacewire.participants.lifecycle import update_person
from pacewire.participants.remote import change_settings
from pacewire.store.days import read_records
from pacewire.study import Study
from pacewire_agent.protocol.day_rows import DAY_COLUMNS
from pacewire_agent.protocol.records import BoutKind
from tests.fakes.bluez import HEART_RATE, FakeBlueZ, heart_rate_packet, strap, wait_until
from tests.fakes.bluez_agent import Moment
from tests.servers import served_by_commands
from tests.studies import make_study
from tests.support import shared

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
# Its clocks never change, so recordings can be moved to any date, and its offset is not whole hours.
ZONE = ZoneInfo("Asia/Kolkata")
PERSON = ("--age", "45", "--timezone", ZONE.key)
PATIENCE_SECONDS = 240


def run(module, *arguments, env=None):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=env)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def running(module, *arguments, env=None):
    with subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], cwd=ROOT, env=env) as process:
        try:
            yield process
        finally:
            process.terminate()


class Home:
    """A participant's strap and Pi, enrolled in a study that is being served."""

    def __init__(self, folder, stack):
        self.study, config = folder / "study", folder / "pi.toml"
        make_study(self.study).close()
        run("pacewire", "enroll", self.study, "P01", *PERSON, "--out", config)
        stack.enter_context(served_by_commands(self.study))
        self.bluez = stack.enter_context(FakeBlueZ())
        self.strap = self.bluez.add(strap())
        self._environment = os.environ | self.bluez.environment
        state = ("--state", folder / "state")
        run("pacewire_agent", "scan", "--use", self.strap.name, "--seconds", 1, *state, env=self._environment)
        self._run = ("run", "--config", config, *state)

    @contextmanager
    def agent(self, moment):
        with running(
            "tests.fakes.bluez_agent", bytes(moment).hex(), *self._run, env=self._environment
        ) as agent:
            wait_until(lambda: self.strap.subscribed, PATIENCE_SECONDS)
            yield
            self.lose_the_link()
        assert agent.returncode == 0

    def upload(self, moment):
        run("tests.fakes.bluez_agent", bytes(moment).hex(), *self._run, "--once", env=self._environment)

    def send(self, samples):
        """(moment, bpm) pairs. With no bpm, only time passes."""
        packets = (bytes(moment) + (heart_rate_packet(bpm) if bpm else b"") for moment, bpm in samples)
        self.bluez.notify(self.strap, HEART_RATE, *packets)

    def lose_the_link(self):
        """Once the agent has reconnected, it has also seen every packet sent before."""
        self.bluez.drop(self.strap)
        wait_until(lambda: self.strap.subscribed, PATIENCE_SECONDS)


@pytest.fixture
def home(tmp_path):
    with ExitStack() as stack:
        yield Home(tmp_path, stack)


def midnight(days_ago):
    return dt.datetime.combine(dt.date.today() - dt.timedelta(days=days_ago), dt.time(), ZONE)


def real_samples(days, start):
    """One person's (time, bpm) from Furberg and colleagues' Fitbit data, moved so as to begin on `start`."""
    shift = start - dt.datetime(2016, 4, 12, tzinfo=ZONE)
    with lzma.open(shared("data/fitabase-2016/heartrate_seconds_merged.csv.xz"), "rt") as file:
        for row in csv.DictReader(file):
            at = dt.datetime.strptime(row["Time"], "%m/%d/%Y %I:%M:%S %p").replace(tzinfo=ZONE) + shift
            if (at - start).days >= days:
                return
            yield at, int(row["Value"])


def comparable(json_lines, before):
    rows = [row for row in map(json.loads, json_lines.splitlines()) if row["date"] < before]
    columns = DAY_COLUMNS.keys() - {"participant", "settings_version"}
    return [{name: row[name] for name in columns} for row in rows]


def test_a_real_week_with_faults_gives_the_days_that_summarize_gives(home, tmp_path):
    start = midnight(days_ago=10)
    samples = list(real_samples(8, start))
    export = tmp_path / "heartrate_seconds_merged.csv"
    export.write_text(
        "Id,Time,Value\n" + "".join(f"1,{at:%m/%d/%Y %I:%M:%S %p},{bpm}\n" for at, bpm in samples)
    )

    def day(number, **clock):
        return [(Moment(at.timestamp(), **clock), bpm) for at, bpm in samples if (at - start).days == number]

    unset = {"clock_error": -40 * 86400 - 23, "clock_is_set": False}
    with home.agent(Moment(start.timestamp(), **unset)):
        home.send(day(0, **unset))
    with home.agent(day(1, **unset)[0][0]):
        home.send(day(1, **unset) + day(2))
        home.lose_the_link()
        home.send(day(3))
        home.bluez.notify(home.strap, HEART_RATE, bytes(day(3)[-1][0]) + b"\x01")
        home.send(day(4)[:2000])
    with home.agent(day(4)[2000][0]):
        home.send(day(4)[2000:] + day(5)[:100] + day(5, clock_error=365 * 86400)[100:200])
        home.lose_the_link()
        home.send(day(5)[200:] + day(6) + day(7))
    home.upload(day(7)[-1][0])

    eighth = str((start + dt.timedelta(days=7)).date())
    expected = comparable(run("pacewire_agent", "summarize", export, *PERSON, "--format", "jsonl"), eighth)
    served = comparable(run("pacewire", "export", home.study, "--table", "days", "--format", "jsonl"), eighth)
    assert served == expected
    assert [row["finished"] and row["wear_minutes"] > 400 for row in served] == [True] * 7
    assert any(row["target_minutes"] for row in served)


def test_live_mode_delivers_a_finished_bout_and_the_day_so_far_within_two_minutes(home):
    """A simulated morning passes at once; from the end of its bout, the agent's clock keeps real time."""
    start = midnight(days_ago=2).timestamp()
    bout_end = start + 615 * 60
    with Study.open(home.study) as study:
        change_settings(study, {"link": {"live": True}}, actor="test")
        update_person(study, "P01", {"resting_hr": 60}, actor="test")

        def served_through(minute):
            time.sleep(1)
            return next((day for _, day in read_records(study) if day.received_minutes >= minute), None)

        with home.agent(Moment(start)):
            home.send((Moment(start + at), 65 if at < 600 * 60 else 150) for at in range(0, 614 * 60 + 1, 10))
            wait_until(lambda: served_through(614), PATIENCE_SECONDS)
            began = time.monotonic()
            while not (today := served_through(615)):
                waited = time.monotonic() - began
                assert waited < 120
                home.send([(Moment(bout_end + waited), 65)])
    print(f"The bout reached the server {waited:.0f} s after it ended.")
    assert [(b.start_minute, b.minutes) for b in today.bouts if b.kind is BoutKind.HEART_RATE] == [(600, 15)]
    assert (today.finished, today.wear_minutes) == (False, today.received_minutes)
