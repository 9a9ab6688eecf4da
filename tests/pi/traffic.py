"""What a virtual Pi sends beyond its home, and gets back, in bytes of IP packets."""

import socket
import struct
import threading
from collections import Counter
from contextlib import contextmanager, suppress

from tests.pi.home import PI_ADDRESS, TAP

_EVERY_PROTOCOL = 3
_PORTS = {53: "dns", 123: "time", 80: "web", 443: "web"}
_DHCP = 67


@contextmanager
def counting(broker_port):
    """Yields a count by kind that grows as packets pass. Broadcasts and DHCP stay in the home."""
    used, stop, names = Counter(), threading.Event(), _PORTS | {broker_port: "broker"}

    def count(link):
        while not stop.is_set():
            with suppress(TimeoutError):
                frame = link.recv(70_000)
                packet, unicast = frame[14:], not frame[0] & 1
                if frame[12:14] != b"\x08\x00" or not unicast:
                    continue
                ports = struct.unpack_from(">HH", packet, 4 * (packet[0] & 15))
                far_port = ports[socket.inet_ntoa(packet[12:16]) == PI_ADDRESS]
                if far_port != _DHCP:
                    used[names.get(far_port, "other")] += int.from_bytes(packet[2:4])

    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_EVERY_PROTOCOL)) as link:
        link.bind((TAP, 0))
        link.settimeout(0.2)
        (thread := threading.Thread(target=count, args=(link,))).start()
        try:
            yield used
        finally:
            stop.set()
            thread.join()
