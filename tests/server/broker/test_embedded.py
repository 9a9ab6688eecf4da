import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import paho.mqtt.client as mqtt
import pytest
import sqlalchemy as sa
from msgspec.structs import replace

from pacewire.enrolment import replace_pi
from pacewire.serving import serving
from pacewire.store.trend_tables import summaries
from pacewire_agent.errors import InputError, LinkError
from pacewire_agent.exchange import Exchange
from pacewire_agent.protocol.control import Status
from pacewire_agent.protocol.messages import Kind, down_topic, encode_items, encode_message, up_topic
from pacewire_agent.uplink import Uplink
from tests.studies import ACTOR, Pi, day, day_item, eventually, exported

A_DAY = encode_message(Kind.DAYS, 1, encode_items([day_item(day(0))]))


@pytest.fixture
def stack(study):
    with ExitStack() as made:
        made.enter_context(serving(study, web=False, jobs=False))
        yield made


def linked(stack, broker):
    uplink = stack.enter_context(closing(Uplink(broker)))
    uplink.connect()
    return uplink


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
        self.admitted = self.granted()

    def until(self, condition):
        eventually(lambda: [self.mqtt.loop(0.01)] and condition())

    def granted(self):
        self.until(lambda: self.answers)
        return not self.answers.pop().is_failure

    def subscribe(self, topic):
        self.mqtt.subscribe(topic)
        return self.granted()


def test_a_pi_enrolled_while_serving_gets_its_receipt_within_the_byte_budget(study, stack):
    uplink = linked(stack, Pi(study, "P1").enrolment.broker)
    uplink.send(A_DAY)
    assert uplink.receive(60)
    assert Exchange(uplink, 1).report(Status(agent_version="1.0.0", settings_version=1)).holdings.days == 1
    uplink.close()
    assert uplink.wire_bytes <= 4100


def test_a_client_without_the_password_is_refused_and_disturbs_nobody(study, stack):
    broker = Pi(study, "P1").enrolment.broker
    uplink = linked(stack, broker)
    for login, password in [(None, None), (broker.login, None), (broker.login, "wrong"), ("nobody", "x")]:
        assert not Client(broker, broker.login, login, password).admitted
    Exchange(uplink, 1).ping()


def test_a_pi_cannot_read_write_acknowledge_for_or_displace_another(study, stack):
    victim, own = (Pi(study, name).enrolment.broker for name in ("P1", "P2"))
    uplink = linked(stack, victim)
    client = Client(own, victim.login, own.login, own.password, will=(down_topic(victim.login), b"forged"))
    for topic in ("#", "pw/+/d", down_topic(victim.login), up_topic(victim.login), "$SYS/#"):
        assert not client.subscribe(topic)
    assert client.subscribe(down_topic(own.login))
    for topic in (up_topic(victim.login), down_topic(victim.login), up_topic(own.login)):
        client.mqtt.publish(topic, A_DAY, qos=1, retain=True)
    client.until(lambda: client.heard)
    client.mqtt.socket().close()
    assert uplink.receive(0.7) is None
    Exchange(uplink, 1).ping()
    assert [row["participant"] for row in exported(study, "days")] == ["P2"]
    assert [row["participant"] for row in exported(study, "rejected")] == ["P2", "P2"]


def test_a_replaced_pi_is_cut_off_and_stays_out(study, stack):
    broker = Pi(study, "P1").enrolment.broker
    uplink = linked(stack, broker)
    new = Pi(study, "P1", text=replace_pi(study, "P1", actor=ACTOR))
    with pytest.raises(LinkError, match="lost"):
        uplink.receive(60)
    with pytest.raises(LinkError, match="refused"):
        uplink.connect()
    Exchange(linked(stack, new.enrolment.broker), 1).ping()


def test_a_pi_that_reconnects_takes_the_place_of_its_dead_link(study, stack):
    broker = Pi(study, "P1").enrolment.broker
    earlier = linked(stack, broker)
    Exchange(linked(stack, broker), 1).ping()
    with pytest.raises(LinkError):
        earlier.receive(60)


def test_oversized_and_damaged_messages_are_set_aside_on_a_link_that_goes_on(study, stack):
    uplink = linked(stack, Pi(study, "P1").enrolment.broker)
    for payload in (bytes(1_000_000), bytes(65_537), b"", b"junk", A_DAY):
        uplink.send(payload)
    assert uplink.receive(60)
    assert ["oversized" in row["reason"] for row in exported(study, "rejected")] == [True, True, False, False]


def test_bytes_that_are_not_mqtt_only_end_their_own_connection(study, stack, caplog):
    broker = Pi(study, "P1").enrolment.broker
    tls = ssl.create_default_context(cadata=broker.authority)
    for junk in (
        b"GET / HTTP/1.1\r\n\r\n" * 9,
        b"\x10\xff\xff\xff\x7f",
        b"\x10\x03\0\4M",
        b"\x10\0",
        b"\xff" * 9,
    ):
        connection = socket.create_connection((broker.host, broker.port), 60)
        with tls.wrap_socket(connection, server_hostname=broker.host) as link:
            link.sendall(junk)
            assert link.recv(100) == b""
    Exchange(linked(stack, broker), 1).ping()
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_an_agent_refuses_another_studys_server(study, stack, tmp_path):
    other = type(study.certificates)(tmp_path / "keys")
    other.create("127.0.0.1")
    with pytest.raises(LinkError, match="certificate"):
        linked(stack, replace(Pi(study, "P1").enrolment.broker, authority=other.authority.read_text()))


def test_many_pis_at_once_all_get_their_receipts(study, stack):
    def contact(broker):
        with closing(Uplink(broker)) as uplink:
            uplink.connect()
            uplink.send(A_DAY)
            return uplink.receive(60)

    brokers = [Pi(study, f"P{number}").enrolment.broker for number in range(30)]
    with ThreadPoolExecutor(30) as pool:
        assert all(pool.map(contact, brokers))
    assert len(exported(study, "days")) == 30


def test_a_port_in_use_is_named(study, stack):
    with (
        pytest.raises(InputError, match=f"port {study.settings.broker.port} is in use"),
        serving(study, web=False),
    ):
        pass


def test_arrivals_are_analysed_unasked_and_the_server_stops_with_pis_connected(study):
    with ExitStack() as links:
        with serving(study, web=False):
            uplink = linked(links, Pi(study, "P1").enrolment.broker)
            uplink.send(A_DAY)
            with study.store.reading() as db:
                eventually(lambda: time.sleep(0.1) or db.scalar(sa.select(summaries.c.days)))
        with pytest.raises(LinkError):
            Exchange(uplink, 1).ping()
