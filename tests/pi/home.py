"""The virtual Pi's home network. Every name leads back here, where stand-ins answer."""

import os
import socket
import socketserver
import struct
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager

from tests.support import program

TAP, ROUTER, PI_ADDRESS = "home0", "192.0.2.1", "192.0.2.10"
SERVER_NAME = "study.example.org"
_NTP_EPOCH = 2_208_988_800


class _TimeServer(socketserver.BaseRequestHandler):
    def handle(self):
        question, link = self.request
        now = struct.pack(">Q", int((time.time() + _NTP_EPOCH) * 2**32))
        link.sendto(b"\x24\x02\x06\xec" + bytes(12) + now + question[40:48] + now + now, self.client_address)


@contextmanager
def home_network():
    """DHCP, DNS and time for a Pi on `TAP`. A study whose host is `SERVER_NAME` is reached from there."""
    assert [name for _, name in socket.if_nameindex() if _is_up(name)] in ([], ["lo"]), (
        "This needs a network namespace of its own. Run it with `make test-pi`."
    )
    _ip("link set lo up")
    with ExitStack() as stack:
        _ip(f"tuntap add {TAP} mode tap")
        stack.callback(_ip, f"link delete {TAP}")
        _ip(f"address add {ROUTER}/24 dev {TAP}")
        _ip(f"link set {TAP} up")
        options = (
            f"--keep-in-foreground --conf-file={os.devnull} --no-resolv --no-hosts --pid-file --leasefile-ro "
            f"--interface={TAP} --dhcp-range={PI_ADDRESS},{PI_ADDRESS},24h --dhcp-authoritative --no-ping "
            f"--address=/#/{ROUTER} --local=/#/ --user=root"
        )
        router = stack.enter_context(subprocess.Popen([program("dnsmasq"), *options.split()]))
        stack.callback(router.terminate)
        clock = stack.enter_context(socketserver.UDPServer((ROUTER, 123), _TimeServer))
        threading.Thread(target=clock.serve_forever, daemon=True).start()
        stack.callback(clock.shutdown)
        yield


def _is_up(name):
    return bool(_ip(f"link show dev {name} up"))


def _ip(arguments):
    return subprocess.run([program("ip"), *arguments.split()], check=True, stdout=subprocess.PIPE).stdout
