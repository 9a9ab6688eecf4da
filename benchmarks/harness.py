"""What every benchmark shares: the result row, a timer, and the real recordings."""

import importlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(os.environ.get("PACEWIRE_SHARED") or Path(__file__).resolve().parents[2] / "shared")


@dataclass(frozen=True)
class Row:
    """One measured figure beside its baseline from the same run. Texts carry their units."""

    what: str
    measured: str
    baseline: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None  # None where there is no target


class DataAbsent(Exception):
    """The benchmark needs a recording that is not on this machine."""


def shared(relative: str) -> Path:
    if not (SHARED / relative).exists():
        raise DataAbsent(f"{relative} is not in the shared folder; set PACEWIRE_SHARED to where it is")
    return SHARED / relative


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several runs, which leaves out compiling and other programs' load."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def rows_of(topic: str) -> list[Row]:
    return importlib.import_module(f"benchmarks.{topic}").measure()
