import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa

from pacewire.serving import serving
from pacewire.store.trend_tables import summaries
from pacewire_agent.errors import InputError, LinkError
from pacewire_agent.protocol.control import Status
from pacewire_agent.protocol.messages import Kind, encode_items, encode_message
from pacewire_agent.uplink import Uplink
from pacewire_agent.uplink.exchange import Exchange
from tests.studies import Pi, day, day_item, eventually, exported, make_study

A_DAY = encode_message(Kind.DAYS, 1, encode_items([day_item(day(0))]))


@pytest.fixture
def study(tmp_path):
    with make_study(tmp_path / "study", broker="embedded") as made:
        yield made


@pytest.fixture
def stack(study):
    with ExitStack() as made:
        made.enter_context(serving(study, web=False, jobs=False))
        yield made


def linked(stack, broker):
    uplink = stack.enter_context(closing(Uplink(broker)))
    uplink.connect()
    return uplink


def test_a_pi_enrolled_while_serving_gets_its_receipt_within_the_byte_budget(study, stack):
    uplink = linked(stack, Pi(study, "P1").enrolment.broker)
    uplink.send(A_DAY)
    assert uplink.receive(60)
    assert Exchange(uplink, 1).report(Status(agent_version="1.0.0", settings_version=1)).holdings.days == 1
    uplink.close()
    assert uplink.wire_bytes <= 4100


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
