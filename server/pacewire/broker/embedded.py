"""The broker that `pacewire serve` runs itself, so that a first study has nothing to install.

Nothing is routed between clients. What a Pi publishes on its own topic goes to the inbox, and it hears
only ingest's answers to it.
"""

import asyncio
import itertools
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.connack import (
    NOT_AUTHORIZED,
    SERVER_UNAVAILABLE,
    UNACCEPTABLE_PROTOCOL_VERSION,
    ConnackPacket,
)
from amqtt.mqtt.connect import ConnectPacket
from amqtt.mqtt.constants import QOS_0
from amqtt.mqtt.publish import PublishPacket
from amqtt.plugins.base import BaseAuthPlugin, BaseTopicPlugin
from amqtt.session import Session

from pacewire.broker.gate import FIRST_PACKET_SECONDS, Gate
from pacewire.ingest.inbox import Inbox, oversized
from pacewire.ingest.messages import Answer, Arrival
from pacewire.study import Study
from pacewire.study.credentials import live_credentials, password_matches
from pacewire_agent.errors import StoreError
from pacewire_agent.protocol.messages import down_topic, up_topic

_MQTT_3_1_1 = 4
_REFUSED = 0x80
_BACKLOG = 4096
_WATCH_SECONDS = 1

log = logging.getLogger(__name__)


def _login(session: Session) -> str:
    return str(session.client_id).partition(".")[0]


class _Amqtt(Broker):  # type: ignore[misc]
    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        """Grant or refuse it, and keep no list: amqtt would walk that at every connection."""
        return int(QOS_0) if subscription[0] == down_topic(_login(session)) else _REFUSED


class Rules(BaseAuthPlugin, BaseTopicPlugin):  # type: ignore[misc]
    """The plugin through which amqtt asks what a client may do."""

    inbox: Inbox

    async def authenticate(self, **_: Any) -> bool:
        return True  # amqtt has no listener of its own, and sees only clients that the gate admitted

    async def topic_filtering(self, **_: Any) -> bool:
        return False  # so amqtt neither routes nor retains anything

    async def on_mqtt_packet_received(self, *, packet: Any, session: Session | None = None) -> None:
        if isinstance(packet, PublishPacket) and session is not None:
            login = _login(session)
            refusal = None if packet.topic_name == up_topic(login) else "The message is on another's topic."
            self.inbox.put(Arrival(login, bytes(packet.data or b""), refusal))


class EmbeddedBroker:
    def __init__(self, study: Study, inbox: Inbox) -> None:
        self._study, self._inbox = study, inbox
        self._tls = study.certificates.server_context()
        self._gates: dict[str, Gate] = {}  # each Pi's one connection
        self._every_gate: set[Gate] = set()
        self._serial = itertools.count()
        self._stop = asyncio.Event()
        self._loop = asyncio.new_event_loop()

    @contextmanager
    def running(self, listener: socket.socket, *more: socket.socket) -> Iterator[threading.Thread]:
        def run() -> None:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve([listener, *more]))

        thread = threading.Thread(target=run, name="broker", daemon=True)
        thread.start()
        try:
            yield thread
        finally:
            with suppress(RuntimeError):  # the loop has failed and is closed
                self._loop.call_soon_threadsafe(self._stop.set)
            thread.join()

    def send(self, answers: list[Answer]) -> None:
        """From any thread."""
        self._loop.call_soon_threadsafe(self._deliver, answers)

    def _deliver(self, answers: list[Answer]) -> None:
        for answer in answers:
            if gate := self._gates.get(answer.login):
                packet = PublishPacket.build(down_topic(answer.login), answer.payload, None, False, 0, False)
                gate.write(packet.to_bytes())

    async def _serve(self, listeners: list[socket.socket]) -> None:
        logging.getLogger("amqtt").setLevel(logging.ERROR)
        logging.getLogger("transitions").setLevel(logging.ERROR)
        plugins: dict[str, Any] = {f"{__name__}.{Rules.__name__}": {}}
        self._amqtt = _Amqtt({"listeners": {"default": {"type": "external"}}, "plugins": plugins})
        rules = self._amqtt.plugins_manager.get_plugin(Rules.__name__)
        assert isinstance(rules, Rules)
        rules.inbox = self._inbox
        await self._amqtt.start()
        options: dict[str, Any] = {"backlog": _BACKLOG, "ssl_handshake_timeout": FIRST_PACKET_SECONDS}
        servers = [
            await asyncio.start_server(self._attend, sock=each, ssl=self._tls, **options)
            for each in listeners
        ]
        while not self._stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), _WATCH_SECONDS)
            await self._cut_revoked()
        for server in servers:
            server.close()
        for gate in list(self._every_gate):
            gate.cut()
        while self._every_gate:
            await asyncio.sleep(0.01)
        await self._amqtt.shutdown()

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        gate = Gate(reader, writer)
        self._every_gate.add(gate)
        try:
            if self._stop.is_set() or (hello := await gate.greeting()) is None:
                gate.cut()
            elif refusal := await self._refusal(hello):
                gate.write(ConnackPacket.build(0, refusal).to_bytes())
            elif not gate.closed.is_set():
                await self._converse(gate, str(hello.username), hello.keep_alive)
        finally:
            await gate.close()
            self._every_gate.discard(gate)

    async def _refusal(self, hello: ConnectPacket) -> Any:
        """The CONNACK code that turns this client away, or None."""
        if hello.proto_name != "MQTT" or hello.proto_level != _MQTT_3_1_1:
            return UNACCEPTABLE_PROTOCOL_VERSION
        login, password = hello.username, hello.password
        if not login or not password or not login.isalnum():
            return NOT_AUTHORIZED
        try:
            stored = (await asyncio.to_thread(self._credentials, [login])).get(login)
        except StoreError as error:
            log.error("%s", error)
            return SERVER_UNAVAILABLE
        if stored is None or not password_matches(password, stored):
            return NOT_AUTHORIZED
        return None

    async def _converse(self, gate: Gate, login: str, keep_alive: int) -> None:
        if earlier := self._gates.get(login):
            earlier.cut()
        self._gates[login] = gate
        # The client's own ID is ignored, so nobody can name another's session.
        client_id = f"{login}.{next(self._serial)}"
        gate.admit(client_id, keep_alive, lambda size: self._inbox.put(oversized(login, b"", size)))
        talk = asyncio.create_task(self._amqtt.external_connected(gate, gate, "default"))
        talk.add_done_callback(lambda _: None if gate.closed.is_set() else gate.cut())
        await gate.closed.wait()
        if self._gates.get(login) is gate:
            del self._gates[login]
        # amqtt misses an end that comes with the first packets, and would keep that session for ever.
        await asyncio.wait([talk], timeout=0.5)
        talk.cancel()
        await asyncio.gather(talk, return_exceptions=True)
        if client_id in self._amqtt.sessions:
            state = self._amqtt.sessions[client_id][0].transitions
            if state.is_connected():
                state.disconnect()

    async def _cut_revoked(self) -> None:
        gates = dict(self._gates)
        if gates:
            with suppress(StoreError):
                for login in gates.keys() - (await asyncio.to_thread(self._credentials, list(gates))).keys():
                    gates[login].cut()

    def _credentials(self, logins: list[str]) -> dict[str, str]:
        with self._study.store.reading() as db:
            return live_credentials(db, logins)
