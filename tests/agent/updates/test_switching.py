"""The root service and the trial, with the system's commands played in this process.

tests/pi runs the same against the real installer and systemd.
"""

import itertools
import sqlite3
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from pacewire_agent.agent import rounds
from pacewire_agent.errors import PacewireError
from pacewire_agent.minutes import Channel, Series
from pacewire_agent.sources.base import Batch, Source
from pacewire_agent.sources.ble import HOLD_FILE
from pacewire_agent.updates import switching, trial
from pacewire_agent.updates.trial import Trial
from tests.releases import later_version

START = 20_000 * 1440


class PowerCut(BaseException):
    pass


class Wearable(Source):
    """It has no history, and its cursor only counts its batches."""

    name, precedence = "wearable", {Channel.STEPS: 1}

    def __init__(self, first, count):
        self._first, self._count = first, count

    def collect(self, cursor):
        steps = Series(START + self._first, np.arange(self._first, self._first + self._count, dtype=np.int32))
        yield Batch(channels={Channel.STEPS: steps}, synced_through=steps.end_minute)


class System:
    """`new_release` is what the new agent does when it starts: "works", "is silent" or "crashes"."""

    def __init__(self, pi, new_release, commands_until_cut=10**9, build_error=None):
        self.pi, self.new_release, self.left, self.build_error = (
            pi,
            new_release,
            commands_until_cut,
            build_error,
        )
        self.minutes, self.held = 0, []
        self.wear()

    @contextmanager
    def running(self, link):
        version = trial.__version__ if link.resolve().name == "first" else later_version()
        with (
            mock.patch.object(trial, "__version__", version),
            mock.patch.object(rounds, "__version__", version),
        ):
            yield version == later_version()

    def wear(self):
        with self.pi.agent(source := Wearable(self.minutes, 100)) as agent:
            agent.collect(source)
        self.minutes += 100

    def start_agent(self):
        with self.running(self.pi.installation.current) as is_new:
            Trial(self.pi.state).go_back_if_due()
            if not is_new:
                self.wear()
            elif self.new_release == "works":
                self.wear()
                self.pi.contact()
            else:
                self.held.append((self.pi.state / HOLD_FILE).exists())
                with closing(sqlite3.connect(self.pi.state / "agent.db")) as db, db:
                    if len(self.held) == 1:
                        db.execute("DELETE FROM minutes")
                self.wear()

    def __call__(self, program, *arguments):
        self.left -= 1
        if self.left == -1:
            raise PowerCut
        links = self.pi.installation
        match (Path(program).name, *arguments):
            case ("bash", _, "--build", release, _, wheels):
                if self.build_error:
                    raise PacewireError(self.build_error)
                assert {path.suffix for path in wheels.iterdir()} == {".whl"}
                release.mkdir(exist_ok=True)
            case ("bash", script, step):
                link = links.current if step == "--activate" else links.proven
                link.unlink()
                link.symlink_to(script.parents[1])
                if step == "--activate":
                    self.start_agent()
            case ("runuser", *_, step, state):
                with self.running(links.proven):
                    Trial(state).begin() if step == "begin-trial" else Trial(state).end_if_kept()
            case ("pacewire-agent", "--version"):
                return f"pacewire-agent, version {later_version()}"
            case ("systemctl", "show", *_):
                return "3" if self.new_release == "crashes" else "0"
        return ""

    def update(self):
        """Through any power cut. Returns whether there was one."""
        with mock.patch.object(switching, "_run", self), mock.patch.object(switching.time, "sleep"):
            with suppress(PowerCut):
                self._run_updater()
                return False
            self.start_agent()
            self._run_updater()
        return True

    def _run_updater(self):
        with self.running(self.pi.installation.proven) as is_new:
            version = later_version() if is_new else switching.__version__
        with mock.patch.object(switching, "__version__", version):
            switching.Updater(self.pi.installation, self.pi.state).run()

    def check_that_every_minute_is_held(self):
        with self.pi.agent() as agent:
            extent = agent.store.minutes.extent()
            held = agent.store.minutes.recording(extent.first_date, extent.last_date, extent)
        assert held.channels[Channel.STEPS].values.tolist() == list(range(self.minutes))
        assert not (self.pi.state / HOLD_FILE).exists() and not Trial(self.pi.state).folder.exists()


@pytest.fixture
def fetched(pi, monkeypatch):
    monkeypatch.setenv("PACEWIRE_TRIAL_SECONDS", "5")
    monkeypatch.setattr(trial.os, "sync", lambda: None)
    pi.offer()
    assert pi.contact()[0] == "building"
    return pi


@pytest.mark.slow
@pytest.mark.parametrize(("new_release", "cut"), list(itertools.product(["works", "is silent"], range(10))))
def test_wherever_the_power_fails_a_good_release_stays_a_bad_one_goes_and_no_minute_does(
    fetched, new_release, cut
):
    system, links = System(fetched, new_release, cut), fetched.installation
    system.update()
    assert links.current.resolve() == links.proven.resolve()
    assert (links.current.resolve().name == "first") == (new_release != "works")
    system.check_that_every_minute_is_held()
    if new_release != "works":
        assert system.held and all(system.held)
        state, detail = fetched.contact()
        assert state == "undone" and "reach the server" in detail


def test_a_release_that_keeps_stopping_is_undone_and_tried_again_only_when_offered_again(fetched):
    system = System(fetched, "crashes")
    system.update()
    assert fetched.contact() == ("undone", "The new release kept stopping.")
    system.new_release = "works"
    system.update()
    assert fetched.installation.current.resolve().name == "first"
    fetched.offer()
    fetched.contact()
    system.update()
    assert fetched.installation.proven.resolve().name.startswith(later_version())


def test_a_database_that_the_new_release_destroyed_is_replaced_by_the_copy(fetched):
    system = System(fetched, "works")
    Trial(fetched.state).begin()
    for name in ("agent.db", "enrolment.toml"):
        (fetched.state / name).write_bytes(b"ruined" * 1000)
    Trial(fetched.state).go_back_if_due()
    assert (fetched.state / "enrolment.toml").read_text().startswith("# One Raspberry Pi")
    system.check_that_every_minute_is_held()


def test_a_failed_build_switches_nothing_and_is_reported(fetched):
    System(fetched, "works", build_error="Under 800 MB are free.").update()
    assert fetched.installation.current.resolve().name == "first"
    assert fetched.contact() == ("failed", "Under 800 MB are free.")


def test_root_checks_again_what_the_agent_fetched(fetched):
    largest = max((fetched.state / "update/downloads").iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[::-1])
    System(fetched, "works").update()
    assert fetched.contact() == ("refused", "A file of the release was altered.")
    assert [path.name for path in (fetched.installation.home / "releases").iterdir()] == ["first"]
