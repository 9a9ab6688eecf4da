"""The band's file transfer: messages cut into packets, and one request at a time."""

import contextlib
import re
from collections.abc import Callable, Iterator

from pacewire_agent.sources.ble.history.driver import PACKET_BYTES, BadReply, LinkLost, Visit
from pacewire_agent.sources.ble.history.polar.protobuf import Message, fields

SERVICE = "0000feee-0000-1000-8000-00805f9b34fb"
REQUESTS, DEVICE_NOTICES, HOST_NOTICES = (f"fb005c5{n}-02e7-f387-1cad-8acd2d8df0c8" for n in (1, 2, 3))
GET, PUT, REMOVE = 0, 1, 3
NO_SUCH_FILE, NOT_PERMITTED, NOT_IMPLEMENTED = 103, 106, 201
_WAITS = {2: "asks to be tried again", 202: "is busy", 209: "has too little charge"}
_STATUS, _LAST, _MORE = 0, 1, 3
_CANCEL = bytes(3)
_PACKET_SECONDS = 90.0
# A day of pulse intervals takes a few hundred kilobytes.
MOST_REPLY_BYTES = 2**20
_IDENTIFIER_FIELD = 12


class Refused(BadReply):
    """The band answered with a status other than success."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the band answered with status {status}")
        self.status = status


def packets(message: bytes, size: int = PACKET_BYTES) -> Iterator[bytes]:
    starts = range(0, max(len(message), 1), size - 1)
    for count, start in enumerate(starts):
        kind = _LAST if start == starts[-1] else _MORE
        yield bytes([count % 16 << 4 | kind << 1 | (count > 0)]) + message[start : start + size - 1]


def read_message(next_packet: Callable[[], bytes]) -> bytes:
    """Only a header ends a message: a short packet or a pause says nothing."""
    message, count = bytearray(), 0
    while True:
        if not (packet := next_packet()):
            raise BadReply("a packet is empty")
        kind = packet[0] >> 1 & 3
        if kind == _STATUS:
            if len(packet) < 3:
                raise BadReply("a status is cut short")
            if status := int.from_bytes(packet[1:3], "little"):
                raise Refused(status)
            return bytes(message)
        if kind not in (_LAST, _MORE) or packet[0] >> 4 != count % 16 or packet[0] & 1 != (count > 0):
            raise BadReply("a packet is missing or out of turn")
        message += packet[1:]
        count += 1
        if len(message) > MOST_REPLY_BYTES or count > MOST_REPLY_BYTES // (PACKET_BYTES - 1):
            raise BadReply("it does not end")
        if kind == _LAST:
            return bytes(message)


def operation(command: int, path: str, content: bytes = b"") -> bytes:
    head = fields(command, path.encode())
    return len(head).to_bytes(2, "little") + head + content


class Transfer:
    def __init__(self, visit: Visit) -> None:
        self._visit, self._port, self._note = visit, visit.port, visit.transcript.note
        self._port.subscribe(REQUESTS)
        self._port.subscribe(DEVICE_NOTICES)

    def get(self, path: str, *, private: bool = False) -> bytes | None:
        """A file or a folder's listing. None if there is none."""
        self._note(f"> get {path}")
        if (content := self._request(operation(GET, path), NO_SUCH_FILE)) is not None:
            shown = content if path.endswith("/") else _anonymous(content)
            self._note(f"< {len(content)} bytes: {'(withheld)' if private else shown.hex()}")
        return content

    def put(self, path: str, content: bytes) -> None:
        self._note(f"> put {path}, {len(content)} bytes")
        self._request(operation(PUT, path, content))

    def remove(self, path: str) -> bool:
        self._note(f"> remove {path}")
        return self._request(operation(REMOVE, path), NO_SUCH_FILE, NOT_PERMITTED) is not None

    def query(self, number: int, parameters: bytes = b"") -> bytes | None:
        """None if the band does not have that query."""
        self._note(f"> query {number} {parameters.hex()}")
        message = (0x8000 + number).to_bytes(2, "little") + parameters
        if reply := self._request(message, NOT_IMPLEMENTED, NOT_PERMITTED):
            self._note(f"< {reply.hex()}")
        return reply

    def notice(self, number: int, parameters: bytes = b"") -> None:
        self._note(f"> notice {number} {parameters.hex()}")
        for packet in packets(bytes([number]) + parameters):
            self._port.write(HOST_NOTICES, packet)

    def _request(self, message: bytes, *harmless: int) -> bytes | None:
        for packet in packets(message):
            self._port.write(REQUESTS, packet)
        try:
            return read_message(self._next_packet)
        except Refused as refusal:
            self._note(f"< status {refusal.status}")
            if refusal.status in _WAITS:
                raise LinkLost(f"The band {_WAITS[refusal.status]}.") from None
            if refusal.status in harmless:
                return None
            raise
        except BadReply as fault:
            self._note(f"< {fault.problem}")
            self._port.write(REQUESTS, _CANCEL)
            raise

    def _next_packet(self) -> bytes:
        if (packet := self._port.receive(REQUESTS, _PACKET_SECONDS)) is None:
            raise LinkLost("The band does not answer.")
        self._visit.answered = True
        return packet


def _anonymous(content: bytes) -> bytes:
    """The band's identifier is eight hexadecimal digits, in a field of its own if the file is sound."""
    with contextlib.suppress(BadReply):
        content = Message(content).without(_IDENTIFIER_FIELD)
    return re.sub(rb"[0-9A-Fa-f]{8,}", lambda found: b"0" * len(found[0]), content)
