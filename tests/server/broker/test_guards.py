"""What keeps Pis apart, on the embedded broker and on Mosquitto alike."""

import datetime as dt
import socket
import ssl
from contextlib import ExitStack, closing

import paho.mqtt.client as mqtt
import pytest
from msgspec.structs import replace

from pacewire.broker import mosquitto_files
from pacewire.ingest import inbox
from pacewire.participants.enrolment import replace_pi
from pacewire.participants.lifecycle import erase
from pacewire.participants.remote import change_settings
from pacewire.study.certificates import Certificates
from pacewire.study.credentials import WORKER_LOGINS
from pacewire_agent.errors import LinkError
from pacewire_agent.protocol.control import Outcome, Receipt, Status
from pacewire_agent.protocol.messages import (
    MAX_MESSAGE_BYTES,
    Kind,
    decode_control,
    decode_message,
    down_topic,
    encode_items,
    encode_message,
    up_topic,
)
from pacewire_agent.uplink import Uplink
from pacewire_agent.uplink.exchange import Exchange
from tests.servers import served
from tests.studies import ACTOR, Pi, day, day_item, eventually, exported, make_study


def message(*dates):
    return encode_message(Kind.DAYS, 1, encode_items([day_item(day(date)) for date in dates]))


class Client:
    """A plain MQTT client, which can do what an agent never would."""

    def __init__(self, broker, client_id="", login=None, password=None, will=None):
        self.mqtt = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.mqtt.tls_set_context(ssl.create_default_context(cadata=broker.authority))
        self.mqtt.username_pw_set(login, password)
        if will:
            self.mqtt.will_set(*will)
        self.answers, self.heard = [], []
        self.mqtt.on_connect = lambda *given: self.answers.append(given[3])
        self.mqtt.on_subscribe = lambda *given: self.answers.append(given[3][0])
        self.mqtt.on_message = lambda *given: self.heard.append(given[2].topic)
        self.mqtt.connect(broker.host, broker.port)
        self.admitted = not self._answer().is_failure

    def until(self, condition):
        eventually(lambda: [self.mqtt.loop(0.01)] and condition())

    def subscribe(self, topic):
        """Mosquitto grants what it forbids and then stays silent, so only what is heard counts."""
        self.mqtt.subscribe(topic)
        self._answer()

    def _answer(self):
        self.until(lambda: self.answers)
        return self.answers.pop()


class Site:
    """A served study with two Pis: `own`, which misbehaves, and `other`, which must not notice."""

    def __init__(self, study, stack):
        self.study, self._stack = study, stack
        self.own, self.other = (Pi(study, name).enrolment.broker for name in ("own", "other"))
        self.follow = stack.enter_context(served(study)).follow

    def link(self, broker):
        uplink = self._stack.enter_context(closing(Uplink(broker)))
        uplink.connect()
        return uplink

    def admits(self, broker):
        try:
            Exchange(self.link(broker), 1).ping()
        except LinkError:
            return False
        return True

    def stored(self):
        return [row["participant"] for row in exported(self.study, "days")]


@pytest.fixture(params=["embedded", "mosquitto"])
def site(request, tmp_path):
    with make_study(tmp_path / "a study", broker=request.param) as study, ExitStack() as stack:
        yield Site(study, stack)


def test_a_client_without_the_password_is_refused_and_disturbs_nobody(site):
    uplink, login = site.link(site.other), site.other.login
    tries = [(None, None), (login, None), (login, "wrong"), (login, site.own.password), ("nobody", "x")]
    for name, password in [*tries, (WORKER_LOGINS[0], site.own.password)]:
        assert not Client(site.other, login, name, password).admitted
    Exchange(uplink, 1).ping()


def test_there_is_no_way_in_without_tls(site):
    with socket.create_connection((site.own.host, site.own.port), 60) as plain:
        plain.sendall(b"\x10\x0c\0\4MQTT\4\2\0\0\0\0")
        try:
            answer = plain.recv(100)
        except ConnectionResetError:
            answer = b""
    assert not answer.startswith(b"\x20")


def test_a_pi_cannot_read_write_acknowledge_for_or_displace_another(site):
    own, other = site.own, site.other
    uplink = site.link(other)
    client = Client(own, other.login, own.login, own.password)
    for topic in ("#", "pw/+/d", down_topic(other.login), up_topic(other.login), "$SYS/#"):
        client.subscribe(topic)
    for topic in ("$share/pacewire/pw/+/u", down_topic(own.login)):
        client.subscribe(topic)
    for topic in (up_topic(other.login), down_topic(other.login)):
        client.mqtt.publish(topic, message(9))
    for date in range(4):  # a share in the workers' subscription would swallow some of these
        uplink.send(message(date))
        assert uplink.receive(60)
    client.mqtt.publish(up_topic(own.login), message(0))
    client.until(lambda: client.heard)
    assert set(client.heard) == {down_topic(own.login)}
    assert uplink.receive(0.3) is None
    assert site.stored() == ["other"] * 4 + ["own"]


def test_a_will_is_no_way_round_the_topic_rules(site):
    own, uplink = site.own, site.link(site.other)
    for topic in (down_topic(site.other.login), up_topic(site.other.login)):
        client = Client(own, "", own.login, own.password, will=(topic, message(0)))
        if client.admitted:
            client.mqtt.socket().close()
    assert uplink.receive(0.5) is None and site.stored() == []


def test_a_replaced_pi_is_cut_off_and_the_new_one_let_in_while_others_stay_connected(site):
    old, other = site.link(site.own), site.link(site.other)
    new = Pi(site.study, "own", text=replace_pi(site.study, "own", actor=ACTOR))
    with pytest.raises(LinkError, match="lost"):
        old.receive(60)
    with pytest.raises(LinkError, match="refused"):
        old.connect()
    assert site.admits(new.enrolment.broker)
    Exchange(other, 1).ping()


def test_an_erased_pi_is_let_in_only_to_be_wiped(site):
    erase(site.study, "own", actor=ACTOR)
    site.follow()
    uplink = site.link(site.own)
    uplink.send(message(0))
    assert Exchange(uplink, 1).report(Status(agent_version="1")).commands[0].action == "wipe"
    assert site.stored() == []


def test_an_agent_refuses_a_server_of_another_study_or_name(site, tmp_path):
    foreign = Certificates(tmp_path / "keys")
    foreign.create("127.0.0.1")
    with pytest.raises(LinkError, match="did not show this study's certificate"):
        site.link(replace(site.own, authority=foreign.authority.read_text()))
    site.study.certificates.server.unlink()
    site.study.certificates.renew("elsewhere.example.org")
    eventually(lambda: not site.admits(site.own))
    with pytest.raises(LinkError, match="mismatch"):
        site.link(site.own)


def test_a_renewed_certificate_is_taken_up_without_a_restart_or_a_new_file(site):
    def shown():
        return ssl.get_server_certificate((site.own.host, site.own.port), timeout=60)

    uplink, before = site.link(site.other), shown()
    change_settings(site.study, {"host": "new.example.org"}, actor=ACTOR)
    site.study.certificates.renew("new.example.org")
    eventually(lambda: shown() == site.study.certificates.server.read_text() != before)
    assert site.admits(site.own)
    Exchange(uplink, 1).ping()


def test_oversized_damaged_and_future_messages_store_nothing_and_cost_others_nothing(site):
    other, own = site.link(site.other), site.link(site.own)
    for payload in (b"junk", bytes(MAX_MESSAGE_BYTES + 1), message(dt.date.today() + dt.timedelta(days=5))):
        own.send(payload)
    assert decode_control(decode_message(own.receive(60)).body, Receipt).lines[0].outcome == Outcome.DEFERRED
    assert len(exported(site.study, "rejected", "own")) == 3
    own.send(bytes(2_000_000))
    other.send(message(0))
    assert other.receive(60) and site.stored() == ["other"]


def test_a_flood_is_stopped_while_another_pi_gets_its_receipts(site, monkeypatch):
    monkeypatch.setattr(inbox, "BURST_BYTES", 50 * inbox.LEAST_CHARGE_BYTES)
    other, own = site.link(site.other), site.link(site.own)
    for date in range(300):
        own.send(message(date))
    other.send(message(0))
    assert other.receive(60)
    eventually(lambda: inbox.TOO_FAST in [row["reason"] for row in exported(site.study, "rejected")])
    assert site.stored().count("own") < 300
    if site.study.settings.broker.kind == "external":
        with pytest.raises(LinkError, match="lost"):
            while own.receive(60):
                pass
        assert not site.admits(site.own)
        monkeypatch.setattr(mosquitto_files, "SHUT_OUT", dt.timedelta(0))
        eventually(lambda: site.admits(site.own))
    Exchange(other, 1).ping()
