"""A bad link between an agent and its broker, on loopback. `done` counts what it has done to the traffic."""

import asyncio
import random
import socket
import ssl
import threading
from collections import Counter
from contextlib import suppress

_PUBLISH = 3


class Relay:
    """A context manager that listens on `port`."""

    listening_tls = calling_tls = None

    def __init__(self, study, seed):
        self._target = study.settings.broker.port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.chance = random.Random(seed)
        self.done = Counter()

    def __enter__(self):
        self._stop = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()))
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    async def _serve(self):
        server = await asyncio.start_server(self._connect, sock=self._listener, ssl=self.listening_tls)
        await asyncio.to_thread(self._stop.wait)
        server.close()

    async def _connect(self, from_pi, to_pi):
        writers = [to_pi]
        with suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection(
                "127.0.0.1", self._target, ssl=self.calling_tls
            )
            writers.append(to_broker)
            ways = (self.carry(from_pi, to_broker, "up"), self.carry(from_broker, to_pi, "down"))
            tasks = [asyncio.create_task(way) for way in ways]
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        for writer in writers:
            writer.transport.abort()


class CuttingRelay(Relay):
    """Passes TLS through as bytes. It holds some up, and ends the connection in the middle of others."""

    def __init__(self, study, seed, *, cut_share, longest_delay_seconds):
        super().__init__(study, seed)
        self._cut_share, self._longest_delay_seconds = cut_share, longest_delay_seconds

    async def carry(self, reader, writer, way):
        while data := await reader.read(4096):
            if self.chance.random() < self._cut_share:
                self.done[f"cut {way}"] += 1
                writer.write(data[: self.chance.randrange(len(data))])
                return
            if self.chance.random() < 0.1:
                self.done["delayed"] += 1
                await asyncio.sleep(self.chance.uniform(0, self._longest_delay_seconds))
            writer.write(data)


class ShufflingRelay(Relay):
    """Stands in for a broker that loses, repeats and reorders messages, so it holds the test study's key.

    A message that is held back comes after some later one, possibly on a later connection.
    """

    def __init__(self, study, seed, *, share):
        super().__init__(study, seed)
        self.listening_tls = study.certificates.server_context()
        self.calling_tls = ssl.create_default_context(cafile=study.certificates.authority)
        self.calling_tls.check_hostname = False
        self._share = share
        self._held = {"up": [], "down": []}

    async def carry(self, reader, writer, way):
        held = self._held[way]
        while packet := await _mqtt_packet(reader):
            if packet[0] >> 4 != _PUBLISH:
                writer.write(packet)
                continue
            fault = self.chance.choice(["lost", "repeated", "reordered"])
            if self.chance.random() >= self._share:
                writer.write(packet)
                if held and self.chance.random() < 0.5:
                    writer.write(held.pop(self.chance.randrange(len(held))))
                continue
            self.done[f"{fault} {way}"] += 1
            if fault == "repeated":
                writer.write(packet * 2)
            elif fault == "reordered":
                held.append(packet)


async def _mqtt_packet(reader):
    header = await reader.readexactly(2)
    while header[-1] & 0x80:
        header += await reader.readexactly(1)
    size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
    return header + await reader.readexactly(size)
