"""The report's sections, worked out in a process of their own so that the pages and ingest stay quick.

Results name participants, so they are kept in memory alone and dropped when anyone is erased.
"""

import datetime as dt
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from typing import IO

import msgspec
import sqlalchemy as sa

from pacewire.store.schema import utc_now
from pacewire.store.sight import EVERYTHING, Sight
from pacewire.store.tables import erasures
from pacewire.study import Study

# Each process takes some hundreds of MB.
_MOST_RUNNING, _MOST_KEPT = 3, 12


class Update(msgspec.Struct, omit_defaults=True):
    """One line from the worker."""

    titles: dict[str, str] = {}  # of every section, by name and in order
    progress: str = ""
    section: str = ""
    html: str = ""
    has_result: bool = False
    left_out: str = ""  # why the section does not apply
    report: str = ""  # the last line: all of it as one file


@dataclass
class Run:
    last_erasure: int
    started_at: dt.datetime = field(default_factory=utc_now)
    titles: dict[str, str] = field(default_factory=dict)
    sections: dict[str, Update] = field(default_factory=dict)
    progress: str = "Starting..."
    report: str = ""
    running: bool = True
    worker: "subprocess.Popen[bytes] | None" = None

    def stop(self) -> None:
        if self.worker:
            self.worker.kill()


class AnalysisRunner:
    """One run at a time for each sight, so that nobody is shown a run that was made for another."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._lock = threading.RLock()
        self._runs: dict[Sight, Run] = {}

    def current(self, sight: Sight = EVERYTHING) -> Run | None:
        with self._lock:
            if (run := self._runs.get(sight)) and run.last_erasure != self._last_erasure():
                self.forget()
            return self._runs.get(sight)

    def start(self, sight: Sight = EVERYTHING) -> Run:
        """Start afresh, unless a run is under way."""
        with self._lock:
            if (run := self.current(sight)) and run.running:
                return run
            self._runs.pop(sight, None)
            self._make_room()
            command = [sys.executable, "-P", "-m", "pacewire.web.analysis_worker"]
            worker = subprocess.Popen(
                [*command, str(self._study.folder.absolute()), msgspec.json.encode(sight).decode()],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl+C is for the server, which then ends it
            )
            run = self._runs[sight] = Run(self._last_erasure(), worker=worker)
            threading.Thread(target=_follow, args=(worker, run), name="analyses", daemon=True).start()
            return run

    def forget(self) -> None:
        """Stop the runs, and drop their results."""
        with self._lock:
            while self._runs:
                self._runs.popitem()[1].stop()

    def _make_room(self) -> None:
        running = [run for run in self._runs.values() if run.running]
        if len(running) >= _MOST_RUNNING:
            running[0].stop()
        if len(self._runs) >= _MOST_KEPT:
            self._runs.pop(next(iter(self._runs))).stop()

    def _last_erasure(self) -> int:
        with self._study.store.reading() as db:
            return int(db.scalar(sa.select(sa.func.max(erasures.c.id))) or 0)


def _follow(worker: "subprocess.Popen[bytes]", run: Run) -> None:
    try:
        with worker:
            assert worker.stdout is not None
            _take_updates(worker.stdout, run)
    finally:
        run.running = False


def _take_updates(lines: IO[bytes], run: Run) -> None:
    for line in lines:
        if not line.endswith(b"\n"):  # it was stopped part-way
            return
        update = msgspec.json.decode(line, type=Update)
        run.titles = update.titles or run.titles
        run.progress = update.progress or run.progress
        run.report = update.report
        if update.section:
            run.sections = run.sections | {update.section: update}  # replaced, as pages read it meanwhile
