"""Keeps one device connected for ever, in a thread of its own, and passes on its packets."""

import asyncio
import contextlib
import datetime as dt
import functools
import logging
import struct
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bleak import BleakClient

from pacewire_agent.calendars import find_zone
from pacewire_agent.console.output import printable
from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.host import clock
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble import radio
from pacewire_agent.sources.ble.approach import Approach
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.profiles import Profile, standard_uuid
from pacewire_agent.sources.ble.samples import Kind

log = logging.getLogger(__name__)

CURRENT_TIME = standard_uuid(0x2A2B)
# Often enough to follow a change to or from summer time before the next midnight.
_TELL_TIME_SECONDS = 3600


@dataclass(frozen=True)
class Pace:
    scan_seconds: float = 10
    # A link that brings nothing for this long is dead, whatever the daemon says.
    silence_seconds: float = 30
    first_pause_seconds: float = 1
    longest_pause_seconds: float = 60

    def pauses(self) -> Iterator[float]:
        """The waits between attempts that bring no data."""
        pause = self.first_pause_seconds
        while True:
            yield pause
            pause = min(2 * pause, self.longest_pause_seconds)


class Link:
    def __init__(
        self,
        device: Device,
        profiles: Sequence[Profile],
        receive: Callable[[Profile, bytes], None],
        pace: Pace,
        timezone: str | None = None,
    ) -> None:
        self.failure: SourceUnavailable | None = None  # why the last attempt brought no data
        self._device, self._profiles, self._receive, self._pace = device, profiles, receive, pace
        self._zone = find_zone(timezone) if timezone else None  # None is the Pi's own
        self._approach = Approach(device)
        self._heard = self._denied = False
        self._closing = threading.Event()
        self._interrupt: Callable[[], object] = lambda: None
        self._thread = threading.Thread(target=self._keep_trying, name=device.source_name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        with contextlib.suppress(RuntimeError):  # between attempts the loop is closed
            self._interrupt()
        if self._thread.is_alive():
            self._thread.join(radio.CALL_SECONDS)

    def _keep_trying(self) -> None:
        pauses = self._pace.pauses()
        while not self._closing.is_set():
            self._heard = False
            try:
                radio.run(self._attempt)
            except asyncio.CancelledError:
                pass
            except SourceUnavailable as failure:
                if not self._heard:
                    self._note(self._approach.explain(failure))
            if self._heard:
                self._approach.answered()
                pauses = self._pace.pauses()
            self._closing.wait(next(pauses))

    def _note(self, failure: SourceUnavailable) -> None:
        # Once for each change, or a strap in a drawer would fill the log.
        if self.failure is None or self.failure.cause != failure.cause:
            log.info("%s", printable(f"{self._device.label}: {failure}"))
        self.failure = failure

    async def _attempt(self) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._interrupt = functools.partial(asyncio.get_running_loop().call_soon_threadsafe, task.cancel)
        if self._closing.is_set():
            return
        lost, self._denied = asyncio.Event(), False
        async with self._approach.connected(self._pace.scan_seconds, lost.set) as client:
            await self._listen(client, lost)
        if self._denied and not self._heard:
            self._approach.refused()
        raise SourceUnavailable("It connects but sends nothing.", radio.WAKE_IT, Cause.OUT_OF_RANGE)

    async def _listen(self, client: BleakClient, lost: asyncio.Event) -> None:
        """Return when the link is lost or falls silent."""
        loop = asyncio.get_running_loop()
        heard_at = loop.time()

        def arrived(profile: Profile, packet: bytearray) -> None:
            nonlocal heard_at
            if profile.kind is not Kind.BATTERY:
                heard_at, self._heard = loop.time(), True
                if self.failure:
                    log.info("%s is back.", printable(self._device.label))
                    self.failure = None
            self._receive(profile, bytes(packet))

        readers = [asyncio.create_task(self._read(client, profile, arrived)) for profile in self._profiles]
        if any(profile.needs_local_time for profile in self._profiles):
            readers.append(asyncio.create_task(self._tell_time(client)))
        try:
            while client.is_connected and (left := heard_at + self._pace.silence_seconds - loop.time()) > 0:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(left):
                        await lost.wait()
                lost.clear()  # also set by a failed try within a connection that then succeeded
        finally:
            for reader in readers:
                reader.cancel()
            await asyncio.wait(readers)

    async def _tell_time(self, client: BleakClient) -> None:
        while True:
            told = False
            if clock.is_set():
                at = dt.datetime.fromtimestamp(clock.now(), self._zone)
                # The standard Current Time: date, time, weekday, fractions of a second and a reason.
                packet = struct.pack("<H8B", *at.timetuple()[:6], at.isoweekday(), 0, 0)
                try:
                    async with asyncio.timeout(radio.CALL_SECONDS):
                        await client.write_gatt_char(CURRENT_TIME, packet, response=True)
                    told = True
                except Exception as error:
                    log.debug("Setting the time failed: %r", error)
            await asyncio.sleep(_TELL_TIME_SECONDS if told else self._pace.silence_seconds)

    async def _read(
        self, client: BleakClient, profile: Profile, arrived: Callable[[Profile, bytearray], None]
    ) -> None:
        """One characteristic failing must not cost the others, so it is only tried again."""
        while True:
            try:
                async with asyncio.timeout(radio.CALL_SECONDS):
                    if profile.poll_seconds is None:
                        await client.start_notify(profile.characteristic, lambda _, p: arrived(profile, p))
                        return
                    arrived(profile, await client.read_gatt_char(profile.characteristic))
            except Exception as error:
                log.debug("Reading %s failed: %r", profile.name, error)
                self._denied = True
            await asyncio.sleep(profile.poll_seconds or self._pace.silence_seconds / 3)
