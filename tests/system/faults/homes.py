"""A participant's home for faults to happen in: a simulated wearer, a Pi, and what the study should get."""

import datetime as dt
import itertools
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np
import psutil

from pacewire.participants import remote
from pacewire.participants.agent_settings import settings_for
from pacewire.participants.enrolment import enroll, replace_pi
from pacewire.store.days import read_minutes, read_records
from pacewire_agent.agent import Agent
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import Series
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store.folder import StateFolder, read_enrolment
from pacewire_agent.worker import measure_store
from tests.fakes.fed_agent import FedSource
from tests.servers import ServerProcess
from tests.studies import ACTOR, make_study

LONG_RUN = os.environ.get("PACEWIRE_FAULTS") == "long"
SEED = int(os.environ.get("PACEWIRE_SEED", "0"))
ROOT = Path(__file__).parents[3]
DAY = 1440
# The clocks go forward on the sixth day.
FIRST = dt.date(2025, 3, 25)
PERSON = Person(age=45, timezone="Europe/Berlin")
PATIENCE_SECONDS = 400


def times(usually, in_a_long_run):
    return in_a_long_run if LONG_RUN else usually


def seeds(usually, in_a_long_run):
    return range(1000 * SEED, 1000 * SEED + times(usually, in_a_long_run))


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)


def minute_study(folder, **options):
    """It asks for raw minutes too, so that each one can be looked for."""
    study = make_study(folder, **options)
    remote.change_settings(
        study, {"measures": {"segments": "off"}, "link": {"send_minutes": True}}, actor=ACTOR
    )
    return study


@contextmanager
def server_processes(study):
    """The real `serve`, which is what it yields, behind the real `broker` if the study has Mosquitto."""
    external = study.settings.broker.kind == "external"
    with (
        ServerProcess("broker", study.folder) if external else nullcontext(),
        ServerProcess("serve", study.folder, "--no-web") as server,
    ):
        yield server


class Home:
    def __init__(self, study, folder, days, *, seed=SEED, first=FIRST, state=None):
        self.study, self.feed, self.config = study, folder / "feed", folder / "pi.toml"
        self.state = state or folder / "pi"
        self.feed.mkdir(parents=True)
        enroll(study, "P01", PERSON, actor=ACTOR, out=self.config)
        wearer = Wearer(seed=seed, timezone=PERSON.timezone, days_off_share=0, nights_off_share=0)
        self.recording = simulate(wearer, first, days).recording
        self.reached = self.recording.first_minute
        self.chance = np.random.default_rng(seed)
        self._numbers = itertools.count()

    def live(self, minutes=None, *, corrected=False):
        """The wearable delivers that many more minutes, or all that are left. It may get them wrong first."""
        whole = self.recording
        end = min(self.reached + (minutes or 10**9), whole.received_through)
        for start in range(self.reached, end, DAY):
            stop = min(start + DAY, end)
            right = {c: Series(start, s.between(start, stop)) for c, s in whole.channels.items()}
            wrong = {c: Series(start, s.values[::-1].copy()) for c, s in right.items()}
            dates = {whole.calendar.date_of(start), whole.calendar.date_of(stop - 1)}
            resting = {date: bpm for date, bpm in whole.resting_hr.items() if date in dates}
            for channels in [wrong, right] if corrected else [right]:
                self.deliver(Batch(channels=channels, synced_through=stop, resting_hr=resting))
        self.reached = end

    def deliver(self, batch):
        self._write(f"{next(self._numbers):06d}.batch", pickle.dumps(batch))

    def set_clock_error(self, seconds):
        self._write("clock-error", str(seconds).encode())

    def through(self, relay):
        port = f"port = {self.study.settings.broker.port}"
        self.config.write_text(self.config.read_text().replace(port, f"port = {relay.port}"))

    def get_a_new_pi(self):
        self.state = self.state.with_name(f"{self.state.name}-next")
        self.config.write_text(replace_pi(self.study, "P01", actor=ACTOR))

    @contextmanager
    def agent(self):
        """In this process, for faults that are tried by the hundred."""
        enrolment, sources = read_enrolment(self.config), [FedSource(self.feed)]
        agent = Agent(StateFolder(self.state), enrolment, extra_sources=sources, measure=measure_store)
        with closing(agent):
            yield agent

    def sync(self):
        with self.agent() as agent:
            agent.sync()
            assert agent.status().backlog == 0

    def run_once(self):
        """The real command, with its worker. Returns its exit status and what it said."""
        with AgentProcess(self, "--once") as agent:
            return agent.wait(), agent.log

    def running(self, *, hurry=True):
        if hurry:
            (self.feed / "hurry").touch()
        return AgentProcess(self)

    def all_stored(self):
        return not any(self.feed.glob("*.batch"))

    def is_up_to_date(self):
        received = sum(day.received_minutes for day in self.days_on_server())
        return received == self.reached - self.recording.first_minute

    def causes(self):
        """As the server last heard them."""
        with self.study.store.reading() as db:
            sql = "SELECT causes FROM devices WHERE revoked_at IS NULL"
            return Cause(db.exec_driver_sql(sql).scalar() or 0)

    def days_on_server(self):
        return [record for _, record in read_records(self.study)]

    def on_server(self):
        return self.days_on_server(), {date: channels for _, date, _, channels in read_minutes(self.study)}

    def undisturbed(self):
        """The days, and the raw minutes by date, computed from the whole recording at once."""
        minutes = {
            day.date: {channel.value: values.tolist() for channel, values in day.channels.items()}
            for day in self.recording.days()
        }
        return summarize(self.recording, settings_for(self.study, "P01")), minutes

    def check_that_everything_arrives(self):
        """For an agent that is running."""
        wanted = self.undisturbed()
        with suppress(AssertionError):
            until(
                lambda: (
                    self.all_stored() and self.days_on_server() == wanted[0] and self.on_server() == wanted
                )
            )
        assert self.on_server() == wanted

    def _write(self, name, content):
        (self.feed / "next").write_bytes(content)
        (self.feed / "next").rename(self.feed / name)


class AgentProcess:
    """`pacewire-agent run`. `log` holds all that it has said, over every start."""

    def __init__(self, home, *options):
        launcher = [sys.executable, "-m", "tests.fakes.fed_agent", home.feed]
        self._command = [*launcher, "run", "--config", home.config, "--state", home.state, *options]
        self._lines, self._orphans = [], []

    @property
    def log(self):
        return "".join(self._lines)

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=ROOT, stderr=subprocess.PIPE, text=True)
        self._reader = threading.Thread(target=self._read, args=(self.process.stderr,), daemon=True)
        self._reader.start()
        return self

    def wait(self):
        status = self.process.wait(PATIENCE_SECONDS)
        self._reader.join(10)
        return status

    def kill(self):
        """The agent alone. A worker goes on without it."""
        if self.process.poll() is None:
            self._orphans += psutil.Process(self.process.pid).children()
        self.process.kill()
        self.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        for worker in self._orphans:
            with suppress(psutil.NoSuchProcess):
                worker.kill()

    def _read(self, stream):
        with stream:
            for line in stream:
                self._lines.append(line)
