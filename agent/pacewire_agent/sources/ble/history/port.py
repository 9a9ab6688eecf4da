"""A bleak connection as a `Port`: plain calls that wait, so that a download can stop to store each batch."""

import asyncio
import contextlib
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AbstractAsyncContextManager
from typing import Any, TypeVar

from bleak import BleakClient

from pacewire_agent.sources.ble import radio
from pacewire_agent.sources.ble.history.driver import LinkLost

T = TypeVar("T")
# Given what to call when the link is lost.
Connect = Callable[[Callable[[], None]], AbstractAsyncContextManager[BleakClient]]

_LOOK_SECONDS = 0.2
# A wearable that notifies without being asked must not fill the memory.
_MOST_WAITING_PACKETS = 20_000


@contextlib.contextmanager
def open_port(connect: Connect, closing: threading.Event | None = None) -> Iterator["RadioPort"]:
    """Setting `closing`, from any thread, ends whatever the port is waiting for."""
    with radio.new_loop() as loop:
        port, link = RadioPort(loop, closing or threading.Event()), contextlib.AsyncExitStack()
        try:
            with radio.explaining():
                port.client = port.wait_for(link.enter_async_context(connect(port.stirred.set)))
            yield port
        finally:
            loop.run(link.aclose())


class RadioPort:
    client: BleakClient

    def __init__(self, loop: asyncio.Runner, closing: threading.Event) -> None:
        self.stirred = asyncio.Event()
        self._loop, self._closing = loop, closing
        self._packets: dict[str, deque[bytes]] = defaultdict(lambda: deque(maxlen=_MOST_WAITING_PACKETS))

    def subscribe(self, characteristic: str) -> None:
        def arrived(_: object, packet: bytearray) -> None:
            self._packets[characteristic].append(bytes(packet))
            self.stirred.set()

        self._call(lambda: self.client.start_notify(characteristic, arrived))

    def receive(self, characteristic: str, seconds: float) -> bytes | None:
        packets = self._packets[characteristic]
        if not packets and seconds:
            self.wait_for(self._until_any(packets, seconds))
        return packets.popleft() if packets else None

    def write(self, characteristic: str, packet: bytes) -> None:
        self._call(lambda: self.client.write_gatt_char(characteristic, packet, response=False))

    def read(self, characteristic: str) -> bytes | None:
        if self.client.is_connected and not self.client.services.get_characteristic(characteristic):
            return None
        return bytes(self._call(lambda: self.client.read_gatt_char(characteristic)))

    def wait_for(self, work: Coroutine[Any, Any, T]) -> T:
        async def unless_closing() -> T:
            task = asyncio.ensure_future(work)
            while not task.done() and not self._closing.is_set():
                await asyncio.wait([task], timeout=_LOOK_SECONDS)
            if task.cancel():
                await asyncio.wait([task])
                raise LinkLost("The agent is stopping.")
            return task.result()

        return self._loop.run(unless_closing())

    def _call(self, operation: Callable[[], Coroutine[Any, Any, T]]) -> T:
        try:
            return self.wait_for(asyncio.wait_for(operation(), radio.CALL_SECONDS))
        except LinkLost:
            raise
        except Exception as error:  # bleak and D-Bus raise anything on a broken link
            raise LinkLost(f"The download was cut ({str(error) or type(error).__name__}).") from error

    async def _until_any(self, packets: deque[bytes], seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not packets:
                    if not self.client.is_connected:
                        raise LinkLost
                    await self.stirred.wait()
                    self.stirred.clear()
