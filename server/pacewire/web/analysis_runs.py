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
from pacewire.store.tables import erasures
from pacewire.study import Study


class Update(msgspec.Struct, omit_defaults=True):
    """One line from the worker."""

    titles: dict[str, str] = {}  # of every section, by name and in order
    progress: str = ""
    section: str = ""
    html: str = ""
    has_result: bool = False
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


class AnalysisRunner:
    """One run at a time."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._lock = threading.RLock()
        self._run: Run | None = None
        self._worker: subprocess.Popen[bytes] | None = None

    def current(self) -> Run | None:
        with self._lock:
            if self._run and self._run.last_erasure != self._last_erasure():
                self.forget()
            return self._run

    def start(self) -> Run:
        """Start afresh, unless a run is under way."""
        with self._lock:
            if (run := self.current()) and run.running:
                return run
            run = Run(self._last_erasure())
            command = [sys.executable, "-P", "-m", "pacewire.web.analysis_worker"]
            self._worker = subprocess.Popen(
                [*command, str(self._study.folder.absolute())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl+C is for the server, which then ends it
            )
            threading.Thread(target=_follow, args=(self._worker, run), name="analyses", daemon=True).start()
            self._run = run
            return run

    def forget(self) -> None:
        """Stop a run, and drop its results."""
        with self._lock:
            if self._worker:
                self._worker.kill()
            self._run = self._worker = None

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
