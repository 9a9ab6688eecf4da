"""The agent's data while a new release is on trial. All of this runs as the agent's user.

Before the new release starts, the state is copied. If the release that made the copy ever starts again,
it goes back to it, and adds the minutes that were stored meanwhile. Each step can be cut short and repeated.
"""

import logging
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from pacewire_agent import __version__
from pacewire_agent.host.private_files import write_private
from pacewire_agent.sources import ble, fitbit_web
from pacewire_agent.store import AgentStore
from pacewire_agent.store.database import DATABASE_NAME, StoreDamaged
from pacewire_agent.store.salvage import take_later_minutes
from pacewire_agent.store.upkeep import RESERVE_NAME
from pacewire_agent.updates import FOLDER

# Fitbit's token changes with each use, so an earlier one is void.
_NOT_COPIED = (f"{DATABASE_NAME}*", "*.lock", ".*", RESERVE_NAME, ble.HOLD_FILE, *fitbit_web.STATE_FILES)

log = logging.getLogger(__name__)


class Trial:
    def __init__(self, state_dir: Path) -> None:
        self._state, self.folder = state_dir, state_dir / FOLDER / "trial"
        self._scratch = self.folder.with_name("trial.part")

    @property
    def running(self) -> bool:
        """Whether this release is the one on trial."""
        return self._earlier_version() not in (None, __version__)

    @property
    def passed(self) -> bool:
        return (self.folder / "passed").exists()

    def begin(self) -> None:
        """The agent is stopped."""
        self.go_back_if_due()
        self.end_if_kept()
        shutil.rmtree(self._scratch, ignore_errors=True)
        (files := self._scratch / "files").mkdir(mode=0o700, parents=True)
        for path in self._state.iterdir():
            if path.is_file() and not any(map(path.match, _NOT_COPIED)):
                write_private(files / path.name, path.read_bytes())
        with (
            closing(sqlite3.connect(self._state / DATABASE_NAME)) as live,
            closing(sqlite3.connect(self._scratch / DATABASE_NAME)) as copy,
        ):
            live.backup(copy)
        write_private(self._scratch / "version", __version__.encode())
        self._scratch.rename(self.folder)
        write_private(self._state / ble.HOLD_FILE, b"")
        os.sync()

    def note_passed(self) -> None:
        if self.running and not self.passed:
            write_private(self.folder / "passed", b"")

    def end_if_kept(self) -> None:
        if self.running:
            self._end()

    def go_back_if_due(self) -> None:
        """Before the store is opened."""
        if self._earlier_version() != __version__:
            return
        copy, tried = self.folder / DATABASE_NAME, self._state / DATABASE_NAME
        if copy.exists():
            if tried.exists():
                # A damaged copy is salvaged like any other database, once it is in place.
                with suppress(StoreDamaged), closing(AgentStore(self.folder)) as store:
                    take_later_minutes(store, tried)
            for suffix in ("", "-wal", "-shm"):
                Path(f"{tried}{suffix}").unlink(missing_ok=True)
            with closing(sqlite3.connect(copy)) as database, suppress(sqlite3.DatabaseError):
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            copy.chmod(0o600)
            copy.rename(tried)
        for path in (self.folder / "files").iterdir():
            write_private(self._state / path.name, path.read_bytes())
        self._end()
        log.warning("An update was undone. This is %s again, with its data.", __version__)

    def _end(self) -> None:
        (self._state / ble.HOLD_FILE).unlink(missing_ok=True)
        shutil.rmtree(self._scratch, ignore_errors=True)
        self.folder.rename(self._scratch)
        shutil.rmtree(self._scratch)

    def _earlier_version(self) -> str | None:
        try:
            return (self.folder / "version").read_text()
        except FileNotFoundError:
            return None
