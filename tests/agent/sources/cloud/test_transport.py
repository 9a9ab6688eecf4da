import threading

import pytest
import requests

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.cloud.transport import CERTIFICATE_BYTES, CONNECTION_BYTES, Transport
from tests.fakes.cloud_tls import certificate
from tests.fakes.cloud_wearer import simulated_wearer
from tests.fakes.google_health import FakeGoogle
from tests.fakes.oauth_service import Response


def test_connections_are_kept_and_tls_sessions_resumed(tmp_path):
    transport, costs = Transport("Stand-in"), []
    session = transport.serve(requests.Session())
    with FakeGoogle(simulated_wearer(1), tls=certificate(tmp_path)) as google:
        for reconnect in (False, False, True, True):
            if reconnect:
                transport.close()
            before = transport.link_bytes
            session.get(f"{google.url}/v4/users/me/identity", verify=str(tmp_path / "chain.pem"))
            costs.append(transport.link_bytes - before)
    handshakes = [cost - costs[1] for cost in costs]
    assert handshakes == [CONNECTION_BYTES + CERTIFICATE_BYTES, 0, CONNECTION_BYTES, CONNECTION_BYTES]


@pytest.mark.parametrize(
    ("made", "trusted", "cause"),
    [
        ({}, False, Cause.SOURCE_FAILED),
        ({"host": "127.0.0.2"}, True, Cause.SOURCE_FAILED),
        ({"valid_in_days": 5}, True, Cause.CLOCK_WRONG),
    ],
)
def test_nothing_is_sent_past_a_bad_certificate(tmp_path, made, trusted, cause):
    session = Transport("Stand-in").serve(requests.Session())
    with FakeGoogle(simulated_wearer(1), tls=certificate(tmp_path, **made)) as google:
        with pytest.raises(SourceUnavailable, match="certificate") as caught:
            session.get(google.url, verify=str(tmp_path / "chain.pem") if trusted else True)
        assert (caught.value.cause, google.requests) == (cause, [])


def test_the_usual_authorities_are_trusted_by_default(tmp_path, monkeypatch):
    session = Transport("Stand-in").serve(requests.Session())
    session.trust_env = False
    with FakeGoogle(simulated_wearer(1), tls=certificate(tmp_path)) as google:
        monkeypatch.setattr(requests.utils, "DEFAULT_CA_BUNDLE_PATH", str(tmp_path / "chain.pem"))
        assert session.get(google.url).status_code == 401


def test_stopping_cuts_a_wait_short():
    transport = Transport("Stand-in")
    with FakeGoogle(simulated_wearer(1)) as google:
        google.faults.append(Response(503, headers={"Retry-After": "60"}))
        threading.Timer(0.1, transport.stop).start()
        with pytest.raises(SourceUnavailable, match="cancelled"):
            transport.serve(requests.Session()).get(google.url)
