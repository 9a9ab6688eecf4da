"""A Pi whose usual way to the broker is blocked, or has changed. Every port here is the test's own."""

import base64
import select
import socket
import socketserver
import threading
import tomllib
from contextlib import closing, contextmanager

import httpx
import pytest
from msgspec import structs

from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from pacewire.serving import serving
from pacewire.study import addresses
from pacewire.study.certificates import Certificates
from pacewire_agent.agent import Agent
from pacewire_agent.errors import InputError, LinkError
from pacewire_agent.protocol.enrolment import Broker
from pacewire_agent.protocol.settings import Person
from pacewire_agent.store.folder import StateFolder, read_enrolment
from pacewire_agent.uplink import Uplink, exchange, mqtt
from pacewire_agent.uplink.addresses import AddressBook
from pacewire_agent.uplink.exchange import Exchange
from tests.servers import mosquitto, served
from tests.studies import ACTOR, Pi, make_study
from tests.support import free_port


@pytest.fixture(params=["embedded", pytest.param("mosquitto", marks=pytest.mark.slow)])
def either(request, tmp_path):
    with make_study(tmp_path / "study", broker=request.param) as study:
        yield study


@pytest.fixture
def study(tmp_path):
    with make_study(tmp_path / "study", broker="embedded") as study:
        yield study


def local(port):
    return f"127.0.0.1:{port}"


def main(study):
    return addresses.main_address(study.settings)


def change(study, **changes):
    change_settings(study, changes, actor=ACTOR)


def enrolled(study, folder, **broker):
    """A function that makes one contact as a newly started agent, and returns the address it prefers."""
    enroll(study, "P1", Person(), actor=ACTOR, out=folder / "pi.toml")
    enrolment = read_enrolment(folder / "pi.toml")
    enrolment = structs.replace(enrolment, broker=structs.replace(enrolment.broker, **broker))

    def contact():
        with closing(Agent(StateFolder(folder / "pi"), enrolment)) as agent:
            agent.contact()
        return AddressBook(enrolment.broker, folder / "pi").in_order()[0]

    return contact


def in_use(study):
    return [row["address"] for row in addresses.address_use(study) if row["pis"]]


def ping(broker):
    with closing(Uplink(broker)) as uplink:
        uplink.connect()
        Exchange(uplink, 1).ping()


@contextmanager
def listening(attend):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            attend(self.request)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def swallow(connection):
    while connection.recv(4096):
        pass


def test_a_blocked_port_gives_way_to_the_pages_with_their_own_certificate(either, tmp_path, monkeypatch):
    study, public = either, Certificates(tmp_path / "public")
    public.create("127.0.0.1")
    change(study, web={"https": True, "certificate": str(public.server), "key": str(public.server_key)})
    monkeypatch.setattr(mqtt, "TIMEOUT_SECONDS", 5)
    pages, calls = local(study.settings.web.port), []
    with listening(lambda connection: calls.append(connection.recv(1))) as blocked:
        contact = enrolled(study, tmp_path, port=blocked, others=(pages,))
        with served(study, web=True) as server:
            assert [contact() for _ in range(5)] == [local(blocked)] * 3 + [main(study)] * 2
            trust = httpx.create_ssl_context(verify=str(public.authority))
            assert httpx.get(f"{server.web_url}healthz", verify=trust, trust_env=False).is_success
            ping(structs.replace(read_enrolment(tmp_path / "pi.toml").broker, port=study.settings.web.port))
    assert len(calls) == 4


def test_a_firewall_that_says_nothing_and_a_stranger_are_passed_over(study, tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "TIMEOUT_SECONDS", 3)
    broker = Pi(study, "P1").enrolment.broker
    with (
        make_study(tmp_path / "other", broker="embedded") as other,
        served(other),
        listening(swallow) as mute,
    ):
        stranger = other.settings.broker.port
        with pytest.raises(
            LinkError, match=rf"did not show this study's certificate.*Also tried: {main(study)}"
        ):
            ping(structs.replace(broker, port=stranger, others=(main(study),)))
        with served(study):
            ping(structs.replace(broker, port=mute, others=(local(stranger), main(study))))


def test_port_443_is_tried_last_with_nothing_in_the_file_and_a_default_file_has_no_new_key(study):
    broker = Broker(host="study.example.org", port=8883, login="a", password="", authority="")
    assert AddressBook(broker).in_order() == ["study.example.org:8883", "study.example.org:443"]
    change(study, web={"https": True})
    assert "others" not in tomllib.loads(Pi(study, "P1").text)["broker"]
    change(study, broker={"other_addresses": ["spare.example.org:443"]})
    assert Pi(study, "P2").enrolment.broker.others == (
        "spare.example.org:443",
        local(study.settings.web.port),
    )
    assert "spare.example.org" in study.certificates.hosts()
    for url, added in (
        ("https://pages.example.org/a", 1),
        ("https://pages.example.org:x", 0),
        ("https://bü.org", 0),
    ):
        change(study, web={"public_url": url})
        assert addresses.current_addresses(study.settings)[2:-1] == ("pages.example.org:443",) * added
    with pytest.raises(InputError, match="not an address"):
        change(study, broker={"other_addresses": ["spare.example.org"]})


def test_a_new_port_strands_nobody_and_is_kept_only_once_it_has_worked(either, tmp_path):
    study, old, new = either, main(either), free_port()
    contact = enrolled(study, tmp_path)
    with served(study):
        change(study, broker={"port": new})  # and no restart yet
        contact()
        assert in_use(study) == [old] and old in addresses.move_warnings(study)[0]
        with pytest.raises(InputError, match="1 Pi"):
            addresses.retire(study, old, actor=ACTOR)
        change(study, broker={"port": (newer := free_port())})
    with served(study):
        ping(read_enrolment(tmp_path / "pi.toml").broker)  # as a Pi that cannot move does
        assert contact() == local(newer)
    assert in_use(study) == [local(newer)] and not addresses.move_warnings(study)
    addresses.retire(study, old, actor=ACTOR)
    with served(study):
        assert contact() == local(newer)
        with pytest.raises(LinkError, match="Cannot reach"):
            ping(read_enrolment(tmp_path / "pi.toml").broker)


def test_health_fails_while_pis_call_at_a_port_that_cannot_be_opened(study):
    Pi(study, "P1")
    old = study.settings.broker.port
    study.settings_path.write_text(study.settings_path.read_text().replace(str(old), str(free_port())))
    with socket.create_server(("127.0.0.1", old)):
        for status in (503, 200):
            with serving(study, jobs=False) as server:
                assert httpx.get(f"{server.web_url}healthz", trust_env=False).status_code == status
            if status == 503:
                addresses.retire(study, local(old), actor=ACTOR, force=True)


@pytest.mark.parametrize("lost", [("server.key",), ("server.crt",), ("server.crt", "server.key")])
def test_a_new_certificate_keeps_every_name_that_a_pi_was_given(study, lost):
    change(study, host="first.example.org")
    Pi(study, "P1")
    change(study, host="second.example.org")
    for name in lost:
        (study.certificates.folder / name).write_text("damaged")
    with pytest.raises(InputError, match="renew-certificate"):
        study.certificates.server_context()
    addresses.keep_addresses(study, renew=True)
    assert study.certificates.server_is_usable()
    assert {"first.example.org", "second.example.org"} <= set(study.certificates.hosts())


@pytest.mark.slow
def test_a_broker_with_no_server_behind_it_is_not_kept(tmp_path, monkeypatch):
    with make_study(tmp_path / "study", broker="mosquitto") as study:
        contact = enrolled(study, tmp_path, others=(spare := local(free_port()),))
        monkeypatch.setattr(exchange, "_WAITS_SECONDS", (0.1, 0.1, 0.1))
        with mosquitto(study), pytest.raises(LinkError, match="did not answer"):
            contact()
        broker = structs.replace(read_enrolment(tmp_path / "pi.toml").broker, others=(spare,))
        assert AddressBook(broker, tmp_path / "pi").in_order()[0] == spare


def test_a_proxy_is_honoured_and_its_password_is_never_shown(study, monkeypatch):
    asked, hidden = [], free_port()  # only the proxy knows the way from there to the broker

    def proxy(client):
        asked.append(head := client.recv(4096).decode())
        if f"Basic {base64.b64encode(b'home:p@ss').decode()}" not in head:
            return client.sendall(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
        with socket.create_connection(("127.0.0.1", study.settings.broker.port)) as server:
            client.sendall(b"HTTP/1.1 200 OK\r\nVia: test\r\n\r\n")
            while data := (ready := select.select([client, server], [], [])[0][0]).recv(4096):
                (server if ready is client else client).sendall(data)
        return None

    direct = Pi(study, "P1").enrolment.broker
    broker = structs.replace(direct, port=hidden)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with served(study), listening(proxy) as port:
        monkeypatch.setenv("https_proxy", f"http://home:p%40ss@127.0.0.1:{port}")
        ping(broker)
        assert asked[0].startswith(f"CONNECT {local(hidden)} HTTP/1.1\r\n")
        monkeypatch.setenv("https_proxy", f"http://home:wrong@127.0.0.1:{port}")
        with pytest.raises(LinkError, match="through the proxy: the proxy answered 407") as refusal:
            ping(broker)
        assert "wrong" not in str(refusal.value)
        ping(direct)
        monkeypatch.setenv("no_proxy", "example.org,127.0.0.1")
        ping(direct)
    assert len(asked) == 3
