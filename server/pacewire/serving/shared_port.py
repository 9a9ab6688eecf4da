"""The pages' port, which also lets Pis in, for networks that allow nothing but 443.

A Pi names MQTT in its TLS greeting (ALPN). Its bytes are then passed to the broker untouched, so it still
sees the study's own certificate, whichever the pages show.
"""

import asyncio
import socket
from contextlib import suppress

import uvicorn

from pacewire_agent.protocol.addresses import ALPN

_TLS_HANDSHAKE = 0x16
_RECORD_HEAD_BYTES = 5
_LONGEST_GREETING_BYTES = _RECORD_HEAD_BYTES + 2**14
_GREETING_SECONDS = 60
_NAME = bytes([len(ALPN)]) + ALPN.encode()
# Extension 16, its length, the length of its list, and this one name.
_ASKS_FOR_MQTT = b"\0\x10" + (len(_NAME) + 2).to_bytes(2) + len(_NAME).to_bytes(2) + _NAME


class SharedPort(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, listener: socket.socket, broker: tuple[str, int]) -> None:
        super().__init__(config)
        self._listener, self._broker = listener, broker
        self._tasks: set[asyncio.Task[None]] = set()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])
        self._listener.setblocking(False)
        self._tasks.add(asyncio.create_task(self._accept()))

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await super().shutdown()

    async def _accept(self) -> None:
        while True:
            try:
                connection, _ = await asyncio.get_running_loop().sock_accept(self._listener)
            except OSError:  # out of file descriptors, or the caller gave up
                await asyncio.sleep(0.1)
                continue
            self._tasks.add(task := asyncio.create_task(self._attend(connection)))
            task.add_done_callback(self._tasks.discard)

    async def _attend(self, connection: socket.socket) -> None:
        try:
            async with asyncio.timeout(_GREETING_SECONDS):
                greeting = await _peek_greeting(connection)
            if greeting[0] == _TLS_HANDSHAKE and _ASKS_FOR_MQTT in greeting:
                await self._pass_to_broker(connection)
            else:
                loop = asyncio.get_running_loop()
                await loop.connect_accepted_socket(self._page_protocol, connection, ssl=self.config.ssl)
                return
        except OSError:
            pass
        except asyncio.CancelledError:
            connection.close()
            raise
        connection.close()

    def _page_protocol(self) -> asyncio.Protocol:
        state = {"server_state": self.server_state, "app_state": self.lifespan.state}
        return self.config.http_protocol_class(config=self.config, **state)  # type: ignore[call-arg]

    async def _pass_to_broker(self, connection: socket.socket) -> None:
        """The broker times it out, as it does any client."""
        from_broker, to_broker = await asyncio.open_connection(*self._broker)
        try:
            from_pi, to_pi = await asyncio.open_connection(sock=connection)
            await asyncio.gather(_copy(from_pi, to_broker), _copy(from_broker, to_pi))
        finally:
            to_broker.close()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        with suppress(OSError):
            while data := await reader.read(65_536):
                writer.write(data)
                await writer.drain()
    finally:
        writer.close()


async def _peek_greeting(connection: socket.socket) -> bytes:
    """The first TLS record, or the start of whatever else comes. It is left to be read again."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(connection, readable.set)
    try:
        await readable.wait()
    finally:
        loop.remove_reader(connection)
    while head := connection.recv(_LONGEST_GREETING_BYTES, socket.MSG_PEEK):
        whole = _RECORD_HEAD_BYTES + int.from_bytes(head[3:_RECORD_HEAD_BYTES])
        if head[0] != _TLS_HANDSHAKE or len(head) >= min(whole, _LONGEST_GREETING_BYTES):
            return head
        await asyncio.sleep(0.05)  # it stays readable, so there is no event to wait for
    raise ConnectionResetError
