"""The watch's JavaScript console, over the Nordic UART service: one expression in, one checked line out."""

import random
import re
import zlib
from typing import TypeVar

import msgspec

from pacewire_agent.sources.ble.history.driver import PACKET_BYTES, BadReply, LinkLost, Visit

T = TypeVar("T")

SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
TO_WATCH = "6e400002-b5a3-f393-e0a9-e50e24dcca9e"
FROM_WATCH = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"
_CLEAR_LINE, _NO_ECHO, _RESUME, _PAUSE = b"\x03", b"\x10", b"\x11", b"\x13"
# Tidying its storage can freeze the watch for this long.
_PACKET_SECONDS = 60.0
# Other apps print too, but a watch that prints this much without answering is not going to.
_MOST_BYTES = 32_000
_MOST_PACKETS = 4_000


class Console:
    def __init__(self, visit: Visit) -> None:
        self._visit, self._port = visit, visit.port
        # A late reply to an earlier connection must not pass for one to this.
        self._number = random.randrange(10**6)
        self._text, self._packets, self._paused = b"", 0, False
        self._port.subscribe(FROM_WATCH)
        self._port.write(TO_WATCH, _CLEAR_LINE)

    def ask(self, expression: str, shape: type[T], *, noted_as: str | None = None) -> T:
        """The expression's value. One that holds a secret is `noted_as` something else, without its reply."""
        self._number += 1
        self._text, self._packets = b"", 0
        self._visit.transcript.note(f"> {noted_as or expression}")
        # The prefix is joined on the watch, so that an error quoting this line cannot pass for a reply.
        answer = f'Bluetooth.println("PW"+"{self._number} "+E.CRC32(s)+" "+s)'
        attempt = f'try{{s=JSON.stringify({expression})}}catch(e){{s="!"+e}}'
        self._send(_NO_ECHO + f"(function(s){{{attempt}{answer}}})()\n".encode())
        reply = re.compile(rb"PW%d ([^\r\n]*)\r?\n" % self._number)
        while not (found := reply.search(self._text)):
            self._listen()
        self._visit.answered = True
        self._visit.transcript.note("< (withheld)" if noted_as else f"< {found[1].decode('latin-1')!a}")
        return parse_reply(found[1], shape)

    def _send(self, line: bytes) -> None:
        for start in range(0, len(line), PACKET_BYTES):
            while packet := self._port.receive(FROM_WATCH, 0):
                self._take(packet)
            while self._paused:
                self._listen()
            self._port.write(TO_WATCH, line[start : start + PACKET_BYTES])

    def _listen(self) -> None:
        if (packet := self._port.receive(FROM_WATCH, _PACKET_SECONDS)) is None:
            raise LinkLost("The watch does not answer. Is it set to be programmable?")
        self._take(packet)

    def _take(self, packet: bytes) -> None:
        if _PAUSE in packet or _RESUME in packet:
            self._paused = packet.rfind(_PAUSE) > packet.rfind(_RESUME)
        self._text += packet.translate(None, _PAUSE + _RESUME)
        self._packets += 1
        if len(self._text) > _MOST_BYTES or self._packets > _MOST_PACKETS:
            raise BadReply("the watch's answer does not end")


def parse_reply(line: bytes, shape: type[T]) -> T:
    """A CRC-32, a space, and JSON or the watch's error."""
    checksum, _, text = line.partition(b" ")
    if checksum != b"%d" % zlib.crc32(text):
        raise BadReply("its checksum does not match")
    if text.startswith(b"!"):
        raise BadReply(f"the watch says {text[1:100].decode('latin-1')!a}")
    try:
        return msgspec.json.decode(text, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadReply(f"it is not what was asked for ({error})") from None
