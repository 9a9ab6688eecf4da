"""Bytes written in a day with a 1 Hz strap, through the real source, store and measures. Linux only.

Left out: the file system's journal, the log, and the commits that receipts make.
"""

import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.harness import Row
from pacewire_agent.host import clock
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.profiles import heart_rate
from pacewire_agent.sources.ble.source import BluetoothSource
from pacewire_agent.store import AgentStore
from pacewire_agent.worker import measure_store

TARGET_MB = 20
DAY = 86_400
START = 1_767_225_600  # 2026-01-01
CONTACTS_A_DAY = 4
# A commit per sample is run for this long and scaled up to a day.
BASELINE_SECONDS = 3600
STRAP = Device(address="C0:00:00:00:00:01", name="Simulated strap", profiles=("heart-rate",))


def written_mb(work: Callable[[], object]) -> tuple[float, float]:
    """What `work` handed to the kernel, and the whole pages that the kernel then had to write."""

    def counters() -> np.ndarray:
        fields = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
        return np.array([int(fields["wchar"]), int(fields["write_bytes"])])

    before = counters()
    work()
    handed, paged = (counters() - before) / 1e6
    return handed, paged


class SimulatedPi:
    def __init__(self, folder: Path) -> None:
        self.second, self.clock_is_set = 0, True
        self.store = AgentStore(folder)
        self.patched_clock = mock.patch.multiple(
            clock,
            now=lambda: START + self.second,
            uptime=lambda: 100.0 + self.second,
            is_set=lambda: self.clock_is_set,
        )
        # Rates that wander over the whole range compress worse than real ones.
        self._rates = np.random.default_rng(0).integers(50, 150, DAY // 60).tolist()

    def run_a_day(self, source: BluetoothSource, measure_every_seconds: int) -> None:
        for second in range(1, DAY + 1):
            source.receive(heart_rate.PROFILE, bytes([0x16, self._rates[(second - 1) // 60], 0, 4]))
            self.second += 1
            if second % source.poll_seconds == 0:
                for batch in source.collect(self.store.minutes.cursor(source)):
                    self.store.minutes.add(source, batch)
            if second % measure_every_seconds == 0 and self.store.needs_measuring():
                measure_store(self.store)


def commit_each_sample(path: Path) -> None:
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        db.execute("CREATE TABLE samples (second INTEGER PRIMARY KEY, bpm INTEGER)")
        for second in range(BASELINE_SECONDS):
            db.execute("INSERT INTO samples VALUES (?, 70)", [START + second])


def measure() -> list[Row]:
    # Not /tmp, which may be in memory, where no page is ever written.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        folder = Path(name)
        baseline = max(written_mb(partial(commit_each_sample, folder / "plain.db"))) * DAY / BASELINE_SECONDS
        pi = SimulatedPi(folder)
        with pi.patched_clock, closing(pi.store):
            run_a_day = partial(pi.run_a_day, BluetoothSource(STRAP, folder))
            run_a_day(DAY // CONTACTS_A_DAY)  # compiles the kernels, which writes their cache
            usual = written_mb(partial(run_a_day, DAY // CONTACTS_A_DAY))
            live = written_mb(partial(run_a_day, 60))
        pi = SimulatedPi(Path(tempfile.mkdtemp(dir=folder)))
        pi.clock_is_set = False
        with pi.patched_clock, closing(pi.store):
            unset = written_mb(partial(pi.run_a_day, BluetoothSource(STRAP, pi.store.db.path.parent), DAY))

    def row(when: str, written: tuple[float, float]) -> Row:
        return Row(
            what=f"Writes to the SD card with a simulated 1 Hz strap{when}",
            measured=f"{max(written):.1f} MB a day in whole pages ({written[0]:.1f} MB of data)",
            baseline=f"{baseline:.0f} MB with a commit per sample",
            ratio=f"{baseline / max(written):.0f} times less",
            target=f"{TARGET_MB} MB",
            met=bool(max(written) <= TARGET_MB),
        )

    return [
        row("", usual),
        row(", clock not set", unset),
        row(", measured every minute as in live mode", live),
    ]
