"""A wearable that stores its minutes, as a source: when to download, and what to tell the coordinator."""

import functools
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

from pacewire_agent.console.output import printable
from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.host import clock
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.base import Batch, Check, Health, Source
from pacewire_agent.sources.ble import HOLD_FILE, WORKING_FOLDER, radio
from pacewire_agent.sources.ble.approach import Approach, whereabouts
from pacewire_agent.sources.ble.condition import Notes, SavedExchange, keep_file
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.history.driver import BadReply, Driver, LinkLost, Port, Visit
from pacewire_agent.sources.ble.history.port import open_port
from pacewire_agent.sources.ble.timekeeper import Timekeeper
from pacewire_agent.sources.ble.turns import RadioBusy

log = logging.getLogger(__name__)

SCAN_SECONDS = 10.0
# Between downloads while the wearer is at home. Each one costs the wearable some battery.
REST_SECONDS = 600.0
# A day out is what this source is for, and no reason to tell anyone.
_AWAY_MINUTES = 16 * 60
_MEMORY_WARNING_DAYS = 10
_NOTES_SECONDS = 3600


class HistorySource(Source):
    poll_seconds: float | None = 60

    def __init__(self, device: Device, driver: Driver, state_dir: Path, settings: Settings) -> None:
        self.name, self.precedence = device.source_name, driver.precedence
        self._device, self._driver, self._state_dir, self._settings = device, driver, state_dir, settings
        self._folder = state_dir / WORKING_FOLDER
        self._notes_path = self._folder / f"{self.name}.json"
        self._notes = Notes.load(self._notes_path)
        self._exchange = SavedExchange(self._folder, device)
        self._approach, self._timekeeper = Approach(device), Timekeeper()
        self._closing = threading.Event()
        self._boot_time_ms: int | None = None
        self._failure: SourceUnavailable | None = None
        self._downloaded_at = self._noted_at = -math.inf

    def collect(self, cursor: bytes | None) -> Iterator[Batch]:
        if self._closing.is_set() or not self._is_due():
            return
        try:
            with self._connect() as port:
                yield from self._download(port, cursor)
        except SourceUnavailable as failure:
            self._failure = self._approach.explain(failure)
            log.debug("%s", self._labelled(str(failure)))
        else:
            self._failure, self._downloaded_at = None, clock.uptime()
        # Being away, or having to wait, is ordinary.
        if self._failure and not self._is_passing(self._failure):
            raise SourceUnavailable(
                self._labelled(self._failure.problem), self._failure.fix, self._failure.cause
            )

    def close(self) -> None:
        self._closing.set()
        if self._noted_at > -math.inf:
            self._notes.save(self._notes_path)

    def health(self) -> Health:
        notes, minute = self._notes, self._now() // 60
        away = notes.last_heard_minute is None or minute - notes.last_heard_minute > _AWAY_MINUTES
        flags = {
            Cause.OUT_OF_RANGE: away and self._failure is not None and self._is_passing(self._failure),
            Cause.BATTERY_LOW: notes.battery_low,
            Cause.CLOCK_WRONG: self._timekeeper.clock_wrong,
            Cause.MEMORY_LOW: self._memory_low(),
        }
        return Health(
            causes=Cause(sum(cause for cause, raised in flags.items() if raised)),
            last_sync_minute=notes.last_heard_minute,
            battery_percent=notes.battery_percent,
            wearables=(notes.report(self._device, keeps_history=True, pairs_once=self._driver.pairs_once),),
        )

    def exchange(self) -> str:
        return self._exchange.text()

    def check(self) -> list[Check]:
        try:
            found = radio.run(functools.partial(whereabouts, self._device, SCAN_SECONDS))
            checks = [Check("Bluetooth device", True, self._labelled(found))]
        except SourceUnavailable as failure:
            checks = [Check("Bluetooth device", False, self._labelled(failure.problem), failure.fix)]
        if self._memory_low():
            finding = self._labelled(f"its memory is full within {_MEMORY_WARNING_DAYS} days")
            checks.append(Check("Bluetooth memory", False, finding, "Bring it near the Pi."))
        return [
            *checks,
            self._notes.download_check(self._device.label),
            *self._notes.checks(self._device.label),
        ]

    def _connect(self) -> AbstractContextManager[Port]:
        return open_port(
            functools.partial(self._approach.connected, SCAN_SECONDS, keep_turn=True), self._closing
        )

    def _is_due(self) -> bool:
        """The wearable keeps its minutes while the Pi does not know the time by which to date them."""
        if (believed := self._timekeeper.boot_time_ms(self._boot_time_ms)) is None:
            return False
        self._boot_time_ms = believed
        return clock.uptime() - self._downloaded_at >= REST_SECONDS

    def _now(self) -> float:
        return clock.now() if self._boot_time_ms is None else self._boot_time_ms / 1000 + clock.uptime()

    def _download(self, port: Port, cursor: bytes | None) -> Iterator[Batch]:
        visit = Visit(
            port=port,
            now=self._now,
            settings=self._settings,
            passkey=self._device.passkey,
            may_delete=lambda: not (self._state_dir / HOLD_FILE).exists(),
            set_aside=self._set_aside,
        )
        try:
            yield from self._driver.download(visit, cursor)
            self._notes.last_heard_minute = int(self._now() // 60)
            if visit.room_days is not None:
                self._notes.full_by_minute = int(self._now() // 60 + min(visit.room_days, 3650) * 1440)
        except SourceUnavailable as failure:
            visit.transcript.note(f"! {type(failure).__name__}")
            visit.refused += isinstance(failure, BadReply)
            if isinstance(failure, LinkLost) and not visit.answered:
                self._approach.refused()
            raise
        finally:
            self._take_note_of(visit)

    def _take_note_of(self, visit: Visit) -> None:
        notes = self._notes
        if visit.answered:
            self._approach.answered()
        if visit.battery_percent is not None:
            notes.battery_percent = visit.battery_percent
        notes.refused_replies += visit.refused
        notes.undated_minutes += visit.undated_minutes
        self._exchange.keep(str(visit.transcript), faulty=bool(visit.refused))
        if visit.refused or visit.undated_minutes or clock.uptime() - self._noted_at >= _NOTES_SECONDS:
            notes.save(self._notes_path)
            self._noted_at = clock.uptime() if notes.last_heard_minute else -math.inf

    def _set_aside(self, name: str, content: bytes) -> None:
        log.warning("%s", self._labelled(f"what could not be dated or read is kept as {name}."))
        keep_file(self._folder / f"{self.name}.set-aside" / name, content)

    def _memory_low(self) -> bool:
        full_by = self._notes.full_by_minute
        return full_by is not None and full_by - self._now() / 60 < _MEMORY_WARNING_DAYS * 1440

    @staticmethod
    def _is_passing(failure: SourceUnavailable) -> bool:
        return failure.cause == Cause.OUT_OF_RANGE or isinstance(failure, RadioBusy)

    def _labelled(self, words: str) -> str:
        return printable(f"{self._device.label}: {words}")
