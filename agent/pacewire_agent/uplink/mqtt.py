"""One MQTT connection to the study's broker, driven by its caller with no thread of its own.

Everything goes at QoS 0. Brokers lose messages they have acknowledged, so only the server's receipt
counts, and a broker's acknowledgement would just cost bytes.
"""

import socket
import ssl
import struct
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from pacewire_agent.errors import InputError, LinkError
from pacewire_agent.protocol.addresses import ALPN, join_address, split_address
from pacewire_agent.protocol.enrolment import Broker
from pacewire_agent.protocol.messages import down_topic, up_topic
from pacewire_agent.uplink.addresses import AddressBook
from pacewire_agent.uplink.proxy import open_tunnel, proxy_for

# Long enough for a poor mobile link, and for a server that many Pis return to at once.
TIMEOUT_SECONDS = 30.0
_KEEPALIVE_SECONDS = 300
_WAITS_BEFORE_SILENT = 3
# Linux's tcp_info: bytes acknowledged and received, then segments out and in.
_TCP_COUNTERS = struct.Struct("=120xQQII")
_TCP_IP_HEADER_BYTES = 52
_OP_TLSEXT_PADDING = 0x10  # OpenSSL's, for which Python has no name


class _Refused(LinkError):
    """By the study's own broker, which says more than any address that could not be reached."""


class _Client(mqtt.Client):
    proxy_url: str | None = None

    def _create_socket_connection(self) -> socket.socket:
        if self.proxy_url:
            return open_tunnel(self.proxy_url, self.host, self.port, self.connect_timeout)
        return socket.create_connection((self.host, self.port), self.connect_timeout)

    def _ssl_wrap_socket(self, tcp_sock: socket.socket) -> ssl.SSLSocket:
        """paho would wait five minutes for a firewall that takes the connection and says nothing."""
        assert self._ssl_context is not None
        return self._ssl_context.wrap_socket(tcp_sock, server_hostname=self.host)


class Uplink:
    def __init__(self, broker: Broker, addresses: AddressBook | None = None) -> None:
        self._broker, self._addresses = broker, addresses or AddressBook(broker)
        self._address = join_address(broker.host, broker.port)
        self._failed: list[str] = []
        self._answered, self._waits_in_vain = False, 0
        # Sessions are not resumed: a broker's ticket expires between contacts, and Python 3.11
        # leaks each session that is kept.
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._tls.minimum_version = ssl.TLSVersion.TLSv1_2
        # One classical key share: newer OpenSSL adds a post-quantum one of over a kilobyte each way.
        self._tls.set_ecdh_curve("prime256v1")
        self._tls.set_ciphers("ECDHE+AESGCM:ECDHE+CHACHA20")
        self._tls.set_alpn_protocols([ALPN])
        # Or else a hello of over 255 bytes is padded to 512, for the sake of one old load balancer.
        self._tls.options &= ~_OP_TLSEXT_PADDING
        try:
            self._tls.load_verify_locations(cadata=broker.authority)
        except (ssl.SSLError, ValueError, TypeError):
            raise InputError(
                "broker.authority in the enrolment file is not a certificate.",
                "Get the file again from the study, and copy it without editing.",
            ) from None
        self._client: mqtt.Client | None = None
        self._inbox: deque[bytes] = deque()
        self._refusal: str | None = None
        self._subscribed = False
        self._closed_bytes = 0

    @property
    def wire_bytes(self) -> int:
        """Both directions with TLS and TCP/IP headers, over all connections. Counted on Linux only."""
        return self._closed_bytes + (_wire_bytes(self._client.socket()) if self._client else 0)

    def connect(self) -> None:
        """Does nothing while the connection is up."""
        if self._client is not None:
            with suppress(LinkError):
                self._pump(0)
                return
        self._failed, errors = [], []
        for address in self._addresses.in_order():
            host, port = self._place(address)
            # A Pi that was set up for a proxy may since have been taken somewhere with none.
            for proxy in dict.fromkeys([proxy_for(host, port), None]):
                self._address = f"{address} through the proxy" if proxy else address
                try:
                    self._connect_to(host, port, proxy)
                except LinkError as error:
                    errors.append(error)
                    continue
                self._addresses.note_connected(address)
                return
            self._failed.append(address)
        others = f" Also tried: {', '.join(self._failed[1:])}." if self._failed[1:] else ""
        telling = next((error for error in errors if isinstance(error, _Refused)), errors[0])
        raise LinkError(telling.problem + others, telling.fix)

    def send(self, payload: bytes) -> None:
        self._live_client().publish(up_topic(self._broker.login), payload)

    def receive(self, timeout_seconds: float = TIMEOUT_SECONDS) -> bytes | None:
        if not self._wait(lambda: bool(self._inbox), timeout_seconds):
            self._waits_in_vain += 1
            if self._waits_in_vain == _WAITS_BEFORE_SILENT and not self._answered:
                self._addresses.note_silent()
            return None
        if not self._answered:
            self._answered = True
            self._addresses.note_answered(self._failed)
        return self._inbox.popleft()

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.disconnect()
            if (connection := client.socket()) is not None:
                self._before_close(client, None, connection)
                connection.close()

    def _place(self, address: str) -> tuple[str, int]:
        """A host that was mistyped in the file fails as any unknown name does."""
        own = self._broker.host, self._broker.port
        return own if address == join_address(*own) else split_address(address)

    def _connect_to(self, host: str, port: int, proxy: str | None) -> None:
        client = self._new_client()
        client.proxy_url = proxy
        try:
            client.connect(host, port, _KEEPALIVE_SECONDS)
        except ssl.SSLCertVerificationError as error:
            raise LinkError(
                f"{self._address} did not show this study's certificate: {error.verify_message}.",
                "Check this computer's clock, and that the enrolment file is for that server.",
            ) from None
        except (OSError, ValueError) as error:
            raise LinkError(
                f"Cannot reach the broker at {self._address}: {getattr(error, 'strerror', None) or error}.",
                "Check the network, and that the study's server is running.",
            ) from None
        self._client = client
        if not self._wait(lambda: self._subscribed, TIMEOUT_SECONDS):
            self.close()
            raise LinkError(f"The broker at {self._address} did not answer.", "Check the network.")

    def _new_client(self) -> _Client:
        login = self._broker.login
        client = _Client(CallbackAPIVersion.VERSION2, login, reconnect_on_failure=False)
        client.username_pw_set(login, self._broker.password)
        client.tls_set_context(self._tls)
        client.connect_timeout = TIMEOUT_SECONDS
        client.on_connect = self._on_connect
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.on_message = lambda _client, _data, message: self._inbox.append(bytes(message.payload))
        client.on_socket_close = self._before_close
        self._subscribed, self._refusal = False, None
        self._answered, self._waits_in_vain = False, 0
        self._inbox.clear()
        return client

    def _on_connect(
        self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
        else:
            client.subscribe(down_topic(self._broker.login))

    def _before_close(self, client: mqtt.Client, _data: Any, connection: Any) -> None:
        client.on_socket_close = None
        self._closed_bytes += _wire_bytes(connection)

    def _live_client(self) -> mqtt.Client:
        if self._client is None:
            raise LinkError(f"The connection to {self._address} is closed.")
        return self._client

    def _wait(self, ready: Callable[[], bool], timeout_seconds: float) -> bool:
        deadline = time.monotonic() + timeout_seconds
        while not ready() and (left := deadline - time.monotonic()) > 0:
            self._pump(min(left, 1.0))
        return ready()

    def _pump(self, timeout_seconds: float) -> None:
        if self._live_client().loop(timeout_seconds) == mqtt.MQTT_ERR_SUCCESS:
            return
        self.close()
        if not self._subscribed:
            raise _Refused(
                f"The broker at {self._address} refused this Pi ({self._refusal or 'it hung up'}).",
                "If the Pi was replaced or its participant has left, it needs a new enrolment file.",
            )
        raise LinkError(f"The connection to {self._address} was lost.", "The agent tries again by itself.")


def _wire_bytes(connection: Any) -> int:
    try:
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_COUNTERS.size)
        sent, received, segments_out, segments_in = _TCP_COUNTERS.unpack(info)
    except (AttributeError, OSError, struct.error):
        return 0
    return int(sent + received + _TCP_IP_HEADER_BYTES * (segments_out + segments_in))
