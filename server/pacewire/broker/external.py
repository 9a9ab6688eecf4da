"""Ingest as a client of a broker such as Mosquitto. Several servers share one subscription."""

import logging
import secrets
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from pacewire.ingest.inbox import Inbox
from pacewire.ingest.messages import Answer, Arrival
from pacewire.study import Study
from pacewire.study.credentials import WORKER_LOGINS, broker_password
from pacewire_agent.protocol.messages import ALL_UP_TOPICS, down_topic, topic_login

log = logging.getLogger(__name__)


class ExternalBroker:
    """Keeps trying while the broker is away. The Pis keep their records meanwhile."""

    def __init__(self, study: Study, inbox: Inbox) -> None:
        settings = study.settings
        self._address = settings.broker.address or settings.host, settings.broker.port
        self._inbox, self._secret = inbox, study.secret
        # Mosquitto lets any client join a group, and drops the messages that then fall to it. So the
        # group's name is a secret too.
        self._subscription = f"$share/{broker_password(study.secret, 'shared group')}/{ALL_UP_TOPICS}"
        self._complained = False
        self.subscribed = threading.Event()
        # The study's authority signs nothing but its server, whatever name that is reached by from here.
        tls = ssl.create_default_context(cafile=study.certificates.authority)
        tls.check_hostname = False
        client = self._client = mqtt.Client(CallbackAPIVersion.VERSION2, f"ingest-{secrets.token_hex(8)}")
        client.tls_set_context(tls)
        client.on_pre_connect = self._draw_login
        client.reconnect_delay_set(1, 5)
        client.suppress_exceptions = True  # one in a callback would silently end the network thread
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._complain("cannot be reached")
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = self._on_message

    @contextmanager
    def running(self) -> Iterator[None]:
        self._client.connect_async(*self._address, keepalive=30)
        self._client.loop_start()
        try:
            yield
        finally:
            self._client.disconnect()
            self._client.loop_stop()

    def send(self, answers: list[Answer]) -> None:
        for answer in answers:
            self._client.publish(down_topic(answer.login), answer.payload)

    def _draw_login(self, client: mqtt.Client, _: Any) -> None:
        """Anew at each try, so that a worker displaced by another with the same login moves on."""
        login = secrets.choice(WORKER_LOGINS)
        client.username_pw_set(login, broker_password(self._secret, login))

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self._complain(f"refuses this server ({reason})")
        else:
            client.subscribe(self._subscription)

    def _on_subscribe(self, _: Any, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        if reasons[0].is_failure:
            self._complain("refuses the shared subscription")
        else:
            log.info("Joined the broker at %s:%d.", *self._address)
            self._complained = False
            self.subscribed.set()

    def _on_message(self, _: Any, __: Any, message: mqtt.MQTTMessage) -> None:
        if not message.retain:  # an old message, which the broker repeats to each new subscriber
            self._inbox.put(Arrival(topic_login(message.topic), bytes(message.payload)))

    def _complain(self, problem: str) -> None:
        if not self._complained:
            log.error(
                "The broker at %s:%d %s. Check it, and [broker] in study.toml.", *self._address, problem
            )
        self._complained = True
