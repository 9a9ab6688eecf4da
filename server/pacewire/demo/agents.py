"""Running one real agent for each person, a few at a time."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path

from pacewire.study import Study
from pacewire_agent.errors import PacewireError
from pacewire_agent.minutes import Recording
from pacewire_agent.sources.replay import SAVED_SUFFIX, ReplaySource, load_recording, save_recording

# Each agent's worker takes about 200 MB.
_MOST_AT_ONCE = 6


@dataclass(frozen=True)
class DemoPi:
    """A folder that stands in for one participant's Pi."""

    participant: str
    folder: Path
    # Their minutes reach the Pi from a simulated Bluetooth band, which is out with them by day.
    wears_band: bool = field(default=False, kw_only=True)

    @property
    def config_path(self) -> Path:
        return self.folder / "pi.toml"

    @property
    def _recording_path(self) -> Path:
        return self.folder / f"wearable{SAVED_SUFFIX}"

    def hand_over(self, recording: Recording) -> None:
        self.folder.mkdir(mode=0o700, parents=True)
        save_recording(recording, self._recording_path)

    def run(self) -> None:
        options = ["--config", self.config_path, "--state", self.folder, "--replay", self._recording_path]
        options += ["--through-band"] * self.wears_band
        command = [sys.executable, "-P", "-m", "pacewire_agent", "run", "--once", *map(str, options)]
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            last_words = (done.stderr.strip().splitlines() or [f"status {done.returncode}"])[-1]
            raise PacewireError(
                f"The agent of {self.participant} failed: {last_words.removeprefix('Error: ')}"
            )
        self._recording_path.unlink()


@dataclass(frozen=True)
class DemoHosted(DemoPi):
    """Somebody with no Pi. Their recording stands in for Google, and waits in the folder until it is read."""

    study: Study

    def run(self) -> None:
        from pacewire.hosting.rounds import run_round

        if (
            run_round(self.study, self.participant, [ReplaySource(load_recording(self._recording_path))])
            is not None
        ):
            raise PacewireError(f"The hosted agent of {self.participant} failed.")
        shutil.rmtree(self.folder)


def run_all(pis: Sequence[DemoPi]) -> Iterator[None]:
    """Yields each time an agent has all its receipts."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(min(cores, _MOST_AT_ONCE))
    try:
        for run in as_completed([pool.submit(pi.run) for pi in pis]):
            yield run.result()
    finally:
        pool.shutdown(cancel_futures=True)
