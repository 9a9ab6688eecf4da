"""What stands between a socket and amqtt.

amqtt drops a client's session before checking the newcomer's password, publishes a will past its topic
rules, reads packets of any size and never times a connection out. The gate reads whole packets, and
hands amqtt only those of a client that has proved who it is.
"""

import asyncio
import io
import ssl
import struct
from collections.abc import Callable

from amqtt.adapters import BufferReader, ReaderAdapter, WriterAdapter
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt.connect import ConnectPacket
from amqtt.mqtt.packet import CONNECT, PUBLISH, MQTTFixedHeader

from pacewire_agent.protocol.messages import MAX_MESSAGE_BYTES

FIRST_PACKET_SECONDS = 60
_MAX_IDLE_SECONDS = 3600
# A full message on a 2G link.
_BODY_SECONDS = 300
MAX_PUBLISH_BYTES = MAX_MESSAGE_BYTES + 256
_MAX_OTHER_BYTES = 1024
# A client that does not read its answers is cut off once this much is waiting for it.
_MAX_UNSENT_BYTES = 4_000_000

LINK_ERRORS = (OSError, EOFError)  # timeouts and TLS errors are among the first


class Gate(ReaderAdapter, WriterAdapter):  # type: ignore[misc]
    """One connection, in the shape that amqtt reads from and writes to."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._packet = io.BytesIO()
        self._idle_seconds: float = FIRST_PACKET_SECONDS
        self._on_oversized: Callable[[int], None] | None = None
        self.closed = asyncio.Event()

    async def greeting(self) -> ConnectPacket | None:
        """The client's CONNECT, or None if it began with anything else."""
        try:
            async with asyncio.timeout(FIRST_PACKET_SECONDS):
                packet = await self._next_packet()
            return (
                await ConnectPacket.from_stream(BufferReader(packet)) if packet[0] >> 4 == CONNECT else None
            )
        except (*LINK_ERRORS, AMQTTError, CodecError, MQTTError, NoDataError, struct.error, ValueError):
            return None

    def admit(self, client_id: str, keep_alive: int, on_oversized: Callable[[int], None]) -> None:
        """amqtt sees a plain CONNECT in place of the client's: a clean session with no will and no timer."""
        body = b"\0\4MQTT\4\2\0\0" + len(client_id).to_bytes(2) + client_id.encode()
        self._packet = io.BytesIO(MQTTFixedHeader(CONNECT, 0, len(body)).to_bytes() + body)
        self._idle_seconds = 1.5 * keep_alive if keep_alive else _MAX_IDLE_SECONDS
        self._on_oversized = on_oversized

    async def read(self, n: int = -1) -> bytes:
        data = self._packet.read(n)
        if n and not data and not self.closed.is_set():
            try:
                self._packet = io.BytesIO(await self._next_packet())
                data = self._packet.read(n)
            except LINK_ERRORS:
                self.cut()
        if len(data) < n:  # a field that runs past the end of its packet, or the end of the link
            self.cut()
        return data

    async def _next_packet(self) -> bytes:
        while True:
            # Reading buffered bytes never waits, so a flood would otherwise keep the loop to itself.
            await asyncio.sleep(0)
            async with asyncio.timeout(self._idle_seconds):
                header, size = await self._header()
            publishing = header[0] >> 4 == PUBLISH and self._on_oversized is not None
            async with asyncio.timeout(_BODY_SECONDS):
                if size <= (MAX_PUBLISH_BYTES if publishing else _MAX_OTHER_BYTES):
                    return header + await self._reader.readexactly(size)
                if not publishing or self._on_oversized is None:
                    raise ConnectionAbortedError("the packet is too large")
                self._on_oversized(size)
                for start in range(0, size, MAX_PUBLISH_BYTES):
                    await self._reader.readexactly(min(size - start, MAX_PUBLISH_BYTES))

    async def _header(self) -> tuple[bytes, int]:
        header = await self._reader.readexactly(2)
        while header[-1] & 0x80:
            if len(header) == 5:
                raise ConnectionAbortedError("the packet's length is malformed")
            header += await self._reader.readexactly(1)
        return header, sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))

    def write(self, data: bytes) -> None:
        if self.closed.is_set() or self._writer.is_closing():
            return
        self._writer.write(data)
        if self._writer.transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self.cut()

    def cut(self) -> None:
        """End the connection now, with no goodbye."""
        self.closed.set()
        self._packet = io.BytesIO()
        self._writer.transport.abort()

    async def close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self._writer.close()

    async def drain(self) -> None:
        """Nobody waits for a slow client: `write` bounds what may pile up."""

    def feed_eof(self) -> None:
        self._reader.feed_eof()

    def get_peer_info(self) -> tuple[str, int]:
        """A participant's address says where they live, so amqtt is not given it to log."""
        return "pi", 0

    def get_ssl_info(self) -> ssl.SSLObject | None:
        return None
