"""One Bluetooth device as a source of minutes."""

import functools
import logging
import math
import threading
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.host import clock
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.base import Batch, Check, Health, Source
from pacewire_agent.sources.ble import WORKING_FOLDER, radio
from pacewire_agent.sources.ble.approach import whereabouts
from pacewire_agent.sources.ble.condition import Activity, Notes, SavedExchange
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.ledger import Ledger
from pacewire_agent.sources.ble.link import Link, Pace
from pacewire_agent.sources.ble.profiles import MalformedPacket, Profile, all_profiles
from pacewire_agent.sources.ble.samples import Kind, Sample
from pacewire_agent.sources.ble.spool import Spool
from pacewire_agent.sources.ble.timekeeper import Timekeeper

log = logging.getLogger(__name__)

# Reached only while nothing can be written: over a day at one sample a second, in 15 MB.
_MOST_SAMPLES_IN_MEMORY = 100_000
_SPOOL_AFTER_MS = 50_000
_NOTES_SECONDS = 600
_CHECK_SCAN_SECONDS = 8
_EXCHANGE_PACKETS = 200


class BluetoothSource(Source):
    poll_seconds = 20

    def __init__(
        self, device: Device, state_dir: Path, pace: Pace | None = None, timezone: str | None = None
    ) -> None:
        profiles = [profile for name, profile in all_profiles().items() if name in device.profiles]
        self.name = device.source_name
        self.precedence = {
            channel: max(ranks)
            for channel in Channel
            if (
                ranks := [
                    profile.precedence[channel] for profile in profiles if channel in profile.precedence
                ]
            )
        }
        self._device = device
        self._link = Link(device, profiles, self.receive, pace or Pace(), timezone)
        self._holds_heart_rate = any(profile.holds_heart_rate for profile in profiles)
        self._exchange = SavedExchange(state_dir / WORKING_FOLDER, device)
        self._packets: deque[tuple[float, str, bytes]] = deque(maxlen=_EXCHANGE_PACKETS)
        self._timekeeper = Timekeeper()
        self._spool = Spool(state_dir / WORKING_FOLDER, self.name)
        self._spool_full = self._closed = False
        self._notes_path = state_dir / WORKING_FOLDER / f"{self.name}.json"
        self._notes = Notes.load(self._notes_path)
        self._notes.packets = self._notes.malformed_packets = 0
        self._notes_saved_at = -math.inf
        self._activity = Activity(clock.uptime())
        # Samples stay here until they are stored or spooled. Stamping under the lock means that a minute
        # which `collect` sees as over can gain no more of them.
        self._samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES_IN_MEMORY)
        self._lock = threading.Lock()

    def start(self) -> None:
        self._link.start()

    def close(self) -> None:
        self._link.close()
        self._closed = True

    def receive(self, profile: Profile, packet: bytes) -> None:
        """Take one packet, as it arrives."""
        with self._lock:
            uptime = clock.uptime()
            self._notes.packets += 1
            self._packets.append((uptime, profile.name, packet))
            if profile.kind is not Kind.BATTERY:
                self._activity.heard_at = uptime
            try:
                value = profile.parse(packet)
            except MalformedPacket:
                self._notes.malformed_packets += 1
                return
            if profile.kind is Kind.BATTERY:
                self._notes.battery_percent = value
                return
            self._activity.sound_at = uptime
            self._take(uptime, profile.kind, value)

    def _take(self, uptime: float, kind: Kind, value: int | None) -> None:
        if value is not None and kind is Kind.STEP_COUNT:
            self._activity.counted(uptime, value)
        elif value is not None:
            self._activity.measured(uptime)
        if kind is Kind.HEART_RATE and self._holds_heart_rate:
            kind, value = Kind.HELD_RATE, value or 0
        if value is not None:
            strides = kind is Kind.CADENCE and self._device.cadence_unit == "strides"
            self._samples.append(Sample(int(uptime * 1000), kind, 2 * value if strides else value))

    def collect(self, cursor: bytes | None) -> Iterator[Batch]:
        ledger = Ledger.from_cursor(cursor)
        try:
            yield from self._earlier_boots(ledger)
            boot_time_ms = self._timekeeper.boot_time_ms(
                ledger.boot_time_ms if ledger.boot_id == clock.boot_id() else None
            )
            if boot_time_ms is not None:
                ledger.set_time(clock.boot_id(), boot_time_ms)
                yield from self._this_boot(ledger)
            elif self._samples and clock.uptime() * 1000 - self._samples[0].uptime_ms >= _SPOOL_AFTER_MS:
                self._spool_samples()
        finally:
            if self._closed:
                self._spool_samples()
            if self._closed or (
                self._activity.heard_at and clock.uptime() > self._notes_saved_at + _NOTES_SECONDS
            ):
                self._notes.save(self._notes_path)
                self._keep_packets()
                self._notes_saved_at = clock.uptime()

    def health(self) -> Health:
        causes = self._activity.cause(clock.uptime(), self._link.failure)
        if self._notes.battery_low:
            causes |= Cause.BATTERY_LOW
        if self._timekeeper.clock_wrong:
            causes |= Cause.CLOCK_WRONG
        if self._spool_full:
            causes |= Cause.DISK_FULL
        return Health(
            causes=causes,
            last_sync_minute=self._notes.last_heard_minute,
            battery_percent=self._notes.battery_percent,
            wearables=(self._notes.report(self._device),),
        )

    def exchange(self) -> str:
        self._keep_packets()
        return self._exchange.text()

    def check(self) -> list[Check]:
        label = self._device.label
        try:
            found = radio.run(functools.partial(whereabouts, self._device, _CHECK_SCAN_SECONDS))
            checks = [Check("Bluetooth device", True, f"{label}: {found}")]
        except SourceUnavailable as failure:
            checks = [Check("Bluetooth device", False, f"{label}: {failure.problem}", failure.fix)]
        if not clock.is_set():
            finding = f"{label}: its samples are kept until the clock is set"
            fix = "Connect the Pi to the internet before it restarts, or their time can never be known."
            checks.append(Check("Bluetooth time", False, finding, fix))
        return checks + Notes.load(self._notes_path).checks(label)

    def _keep_packets(self) -> None:
        with self._lock:
            packets = list(self._packets)
        self._exchange.keep("".join(f"{at:.1f} < {name} {packet.hex()}\n" for at, name, packet in packets))

    def _earlier_boots(self, ledger: Ledger) -> Iterator[Batch]:
        for boot_id in set(self._spool.boots()) - {clock.boot_id()}:
            if boot_id == ledger.boot_id:
                yield from ledger.take(self._spool.read(boot_id))
                self._spool.discard(boot_id)
            else:
                kept = self._spool.set_aside(boot_id)
                log.warning(
                    "The Pi restarted before it learnt the time. The samples in %s have no day.", kept
                )

    def _this_boot(self, ledger: Ledger) -> Iterator[Batch]:
        with self._lock:
            minute, samples = ledger.minute_at(int(clock.uptime() * 1000)), list(self._samples)
        if self._activity.heard_at:
            self._notes.last_heard_minute = ledger.minute_at(int(self._activity.heard_at * 1000))
        impossible_before, newest_spooled_ms = ledger.impossible_readings, -1

        def spooled() -> Iterator[Sample]:
            nonlocal newest_spooled_ms
            for sample in self._spool.read(ledger.boot_id):
                newest_spooled_ms = sample.uptime_ms
                yield sample

        for batch in ledger.take(chain(spooled(), samples), minute):
            yield batch
            self._forget_before(ledger.taken_ms)
        with self._lock:
            self._notes.malformed_packets += ledger.impossible_readings - impossible_before
        if 0 <= newest_spooled_ms < ledger.taken_ms:
            self._spool.discard(ledger.boot_id)
        self._spool_full = False

    def _forget_before(self, uptime_ms: int) -> None:
        with self._lock:
            while self._samples and self._samples[0].uptime_ms < uptime_ms:
                self._samples.popleft()

    def _spool_samples(self) -> None:
        with self._lock:
            samples, self._samples = self._samples, deque(maxlen=_MOST_SAMPLES_IN_MEMORY)
        try:
            self._spool.append(clock.boot_id(), samples)
            self._spool_full = False
        except OSError as error:
            if not self._spool_full:
                log.warning("Bluetooth samples stay in memory, as they cannot be saved: %s", error)
            self._spool_full = True
            with self._lock:
                samples.extend(self._samples)
                self._samples = samples
