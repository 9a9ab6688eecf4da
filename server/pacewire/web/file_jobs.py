"""Reading and then storing an uploaded archive, each in a thread that a page follows."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from pacewire.store.people import all_participants
from pacewire.study import Study
from pacewire.web.staging import Staged
from pacewire.web.wording import on_a_page
from pacewire_agent.errors import InputError, PacewireError, StoreError
from pacewire_agent.protocol.settings import Person
from pacewire_agent.tables import ReadOptions

if TYPE_CHECKING:
    from pacewire.ingest.days import ImportResult
    from pacewire_agent.sources.files.report import Report

log = logging.getLogger(__name__)
# Each takes a core and some hundreds of MB.
_ONE_AT_A_TIME = threading.Lock()


class FileJob:
    def __init__(self, study: Study, staged: Staged, options: ReadOptions) -> None:
        self._study, self._staged = study, staged
        self.options = replace(options, root=staged.folder)
        self.busy = False
        self.doing, self.done, self.people = "", 0, 0
        self.error: PacewireError | None = None
        self.report: Report | None = None  # once it has been read
        self.names: Mapping[str, str] = {}
        self.remarks: list[str] = []
        self.results: list[ImportResult] | None = None  # once it has been stored
        self._start(self._read)

    def store(self, names: Mapping[str, str], actor: str) -> None:
        if self.results is None and not self.busy:
            self.names = names
            self._start(lambda: self._store(actor))

    def told(self, words: str) -> str:
        """Without the scratch folder, which means nothing to the reader."""
        return on_a_page(words).replace(f"{self._staged.folder}/", "")

    def _start(self, work: Callable[[], None]) -> None:
        self.busy, self.error, self.doing, self.people = True, None, "Waiting for another upload", 0
        threading.Thread(target=self._run, args=[work], name="upload", daemon=True).start()

    def _run(self, work: Callable[[], None]) -> None:
        try:
            with _ONE_AT_A_TIME:
                self.doing = "Reading the files"
                work()
        except StoreError as error:  # its own words name the database
            log.error("An upload failed: %s", error)
            self.error = InputError("The study's database cannot be used just now.", "Try again.")
        except PacewireError as error:
            self.error = error
        except Exception:
            log.exception("An upload failed.")
            self.error = InputError("The files could not be read.", "The server's log says why.")
        finally:
            self.busy = False

    def _read(self) -> None:
        from pacewire_agent.sources.files import open_recordings

        with self._study.store.reading() as db:
            zones = {row.study_id: row.timezone for row in all_participants(db) if row.timezone}
        with open_recordings(self._staged.files, replace(self.options, known_timezones=zones)) as found:
            self.report, self.remarks = found.report, found.report.lines()

    def _store(self, actor: str) -> None:
        from pacewire.ingest.files import FileImport

        def measuring(done: int, people: int) -> None:
            self.done, self.people = done, people
            self.doing = (
                f"Measuring person {done + 1:,} of {people:,}" if done < people else "Storing the days"
            )

        said: list[str] = []
        self.results = FileImport(self._study, Person()).run(
            self._staged.files,
            self.options,
            actor=actor,
            say=said.append,
            names=self.names,
            measuring=measuring,
        )
        self.remarks = [line for line in said if line not in self.remarks]
        self._staged.scratch.cleanup()
