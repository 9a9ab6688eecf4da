"""The agent's memory: at rest, at its peak with the worker, and over a simulated year. Linux only."""

import datetime as dt
import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

from benchmarks.harness import Row
from benchmarks.wearing import Wearing
from pacewire_agent.agent import Agent
from pacewire_agent.host import heap
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store.folder import StateFolder, read_enrolment
from pacewire_agent.worker import measure_store

YEAR_DAYS, CONTACTS_PER_DAY = 365, 4
EVERYTHING_IN_ONE = (
    "import sys; sys.modules.update(pandas=None, scipy=None); "  # as on a Pi
    "import asyncio, apscheduler, bleak, numba, paho.mqtt.client, sqlite_utils; numba.njit(lambda: 1)()"
)


def megabytes(processes: list[psutil.Process]) -> float:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e6


def watch_agent(study, name: str, **environment: str) -> tuple[float, float]:
    """A real agent linked to the Google stand-in, which holds a simulated month: (at rest, at peak)."""
    from pacewire.participants.enrolment import enroll
    from tests.fakes.google_health import FakeGoogle
    from tests.studies import ACTOR, exported

    first = dt.date.today() - dt.timedelta(days=31)
    recording, state = simulate(Wearer(), first, 30).recording, study.folder / name
    state.mkdir()
    enroll(study, name, Person(start_date=first), actor=ACTOR, out=state / "pi.toml")
    with FakeGoogle(recording, zone="UTC", age=45) as google:
        google.sync(recording.synced_through)
        google.link(state)
        command = [
            sys.executable,
            "-m",
            "pacewire_agent",
            "run",
            "--config",
            state / "pi.toml",
            "--state",
            state,
        ]
        with psutil.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL) as agent:
            try:
                peak, deadline = 0.0, time.monotonic() + 600
                while len(exported(study, "days", name)) < 30:
                    assert time.monotonic() < deadline and agent.poll() is None
                    for _ in range(25):
                        # Between fork and exec a child is its parent over again, and must not count twice.
                        with suppress(psutil.Error):
                            workers = [c for c in agent.children() if "pacewire_agent.worker" in c.cmdline()]
                            peak = max(peak, megabytes([agent, *workers]))
                        time.sleep(0.02)
                time.sleep(3)
                return megabytes([agent]), peak
            finally:
                agent.terminate()


def watch_with_band(study, **environment: str) -> float:
    """A real agent at rest, once it has downloaded a simulated week through the BlueZ stand-in."""
    from pacewire.participants.enrolment import enroll
    from pacewire_agent.sources.ble.history.simulated.band import Band
    from tests.fakes.bluez import FakeBlueZ, worn
    from tests.studies import ACTOR, eventually, exported

    recording = simulate(Wearer(), dt.date.today() - dt.timedelta(days=8), 7).recording
    band, state = Band(recording, 60.0 * recording.first_minute), study.folder / "band"
    band.files["/U/0/USERID.BPB"] = b"\x08\x01"
    band.live_until(time.time())
    enroll(study, "band", Person(timezone="UTC"), actor=ACTOR, out=study.folder / "band.toml")
    with FakeBlueZ() as bluez:
        bluez.add(worn(band))
        agent_command, env = (
            [sys.executable, "-m", "pacewire_agent"],
            os.environ | environment | bluez.environment,
        )
        subprocess.run(
            [*agent_command, "scan", "--use", band.name, "--state", state],
            env=env,
            check=True,
            capture_output=True,
        )
        command = [*agent_command, "run", "--config", study.folder / "band.toml", "--state", state]
        with psutil.Popen(command, env=env, stderr=subprocess.DEVNULL) as agent:
            try:
                eventually(lambda: len(exported(study, "days", "band")) >= 7, 600)
                time.sleep(10)
                return megabytes([agent])
            finally:
                agent.terminate()


def live_a_year(config: Path, state: Path) -> None:
    """Prints this process's memory after a month and after a year. The kernels run in it, for speed."""
    source = Wearing(simulate(Wearer(), dt.date(2025, 1, 1), YEAR_DAYS).recording)
    with closing(
        Agent(StateFolder(state), read_enrolment(config), extra_sources=[source], measure=measure_store)
    ) as agent:
        for day in range(1, YEAR_DAYS + 1):
            for _ in range(CONTACTS_PER_DAY):
                source.now_minute += 1440 // CONTACTS_PER_DAY
                agent.sync()
            heap.give_back()  # as the schedule does after a round
            if day in (30, YEAR_DAYS):
                print(megabytes([psutil.Process()]))
        print(agent.store.db.used_bytes() / 1e6)


def printed(*arguments: object) -> list[float]:
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True
    )
    return [float(word) for word in done.stdout.split()]


def measure() -> list[Row]:
    from pacewire.participants.enrolment import enroll
    from pacewire.serving import serving
    from tests.studies import ACTOR, make_study

    (single,) = printed(
        "-c", f"{EVERYTHING_IN_ONE}; import psutil; print(psutil.Process().memory_info().rss / 1e6)"
    )
    with (
        tempfile.TemporaryDirectory() as scratch,
        make_study(Path(scratch) / "study") as study,
        serving(study, web=False, jobs=False),
    ):
        cache = {"NUMBA_CACHE_DIR": f"{scratch}/kernels"}
        _, compiling = watch_agent(study, "cold", **cache)
        rest, peak = watch_agent(study, "warm", **cache)
        with_band = watch_with_band(study, **cache)
        enroll(study, "year", Person(age=45, timezone="UTC"), actor=ACTOR, out=study.folder / "year.toml")
        month, year, stored = printed("-m", __name__, study.folder / "year.toml", study.folder / "year")
    beside = f"{single:.0f} MB with numba in the same process"
    return [
        Row(
            "Agent at rest", f"{rest:.0f} MB", beside, f"{single / rest:.1f} times less", "60 MB", rest <= 60
        ),
        Row("The same with a Bluetooth band", f"{with_band:.0f} MB", target="60 MB", met=with_band <= 60),
        Row("Agent and worker at their peak", f"{peak:.0f} MB", target="230 MB", met=peak <= 230),
        Row("The same while first compiling the kernels", f"{compiling:.0f} MB"),
        Row(
            f"Growth from day 30 to day {YEAR_DAYS} of a simulated year",
            f"{year - month:+.1f} MB; the database ends at {stored:.1f} MB",
            f"{month:.0f} MB on day 30, kernels included",
            f"{year / month:.2f} times",
            "flat",
            year / month <= 1.03,
        ),
    ]


if __name__ == "__main__":
    live_a_year(Path(sys.argv[1]), Path(sys.argv[2]))
