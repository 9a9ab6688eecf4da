"""The pages as a monitor and a browser reach them: health, metrics and HTTPS."""

import ssl

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from pacewire.access.tokens import make_token
from pacewire.backups import back_up
from pacewire.ingest import worker
from pacewire.participants.remote import change_settings
from pacewire.serving import serving
from pacewire.study import Study, create_study
from pacewire.study.certificates import Certificates
from pacewire.web.health import METRICS
from pacewire_agent.errors import InputError, StoreError
from pacewire_agent.uplink import Uplink
from pacewire_agent.uplink.exchange import Exchange
from tests.postgresql import postgresql_server
from tests.servers import served
from tests.studies import ACTOR, Pi, eventually, make_study
from tests.support import free_port


def get(server, path, **options):
    return httpx.get(server.web_url + path, trust_env=False, timeout=60, **options)


def test_health_is_open_and_bare_and_metrics_need_a_token(study, tmp_path):
    Pi(study, "quiet-4711")
    Pi(study, "heard-4711").status(backlog=7)
    back_up(study, tmp_path / "backup.zip", actor=ACTOR)
    token = make_token(study, "monitor", actor=ACTOR)
    with served(study, web=True) as server:
        assert get(server, "healthz").json() == {"status": "ok"}
        assert get(server, "metrics").status_code == 401
        text = get(server, "metrics", headers={"Authorization": f"Bearer {token}"}).text
    values = {family.name: family.samples[0].value for family in text_string_to_metric_families(text)}
    expected = {"pis": 2, "pis_heard_last_day": 1, "backlog_records": 7, "ingest_up": 1, "jobs_up": 0}
    assert {name: values[f"pacewire_{name}"] for name in METRICS}.items() >= expected.items()
    assert "-4711" not in text and "pacewire_open_alerts" in values


def test_health_fails_while_nothing_can_be_stored(study, monkeypatch):
    def full(*_):
        raise StoreError("The disk is full.")

    uplink = Uplink(Pi(study, "P1").enrolment.broker)
    with served(study, web=True) as server:
        uplink.connect()
        with monkeypatch.context() as patch:
            patch.setattr(worker, "ingest", full)
            uplink.send(b"anything")
            eventually(lambda: get(server, "healthz").status_code == 503)
        Exchange(uplink, 1).ping()
        eventually(lambda: get(server, "healthz").status_code == 200)
        uplink.close()


@pytest.mark.slow
def test_health_returns_with_postgresql_though_no_pi_calls_again(tmp_path):
    controls = {}
    with postgresql_server(controls) as url:
        create_study(tmp_path / "study", database=url, mqtt_port=free_port(), web_port=free_port())
        with Study.open(tmp_path / "study") as study, serving(study, jobs=False) as server:
            uplink = Uplink(Pi(study, "P1").enrolment.broker)
            uplink.connect()
            controls["stop"]()
            try:
                uplink.send(b"anything")
                eventually(server.failing.is_set)
                uplink.close()
                assert get(server, "healthz").status_code == 503
            finally:
                controls["start"]()
            eventually(lambda: get(server, "healthz").status_code == 200)


def test_health_fails_while_the_broker_is_away(tmp_path, monkeypatch):
    monkeypatch.setattr("pacewire.serving.running._JOIN_SECONDS", 0)
    with make_study(tmp_path / "study", broker="mosquitto") as study, serving(study, jobs=False) as server:
        assert get(server, "healthz").json() == {"status": "failing"}


def test_the_pages_follow_their_certificate_and_keep_the_last_good_one(study, tmp_path):
    first, second = Certificates(tmp_path / "first"), Certificates(tmp_path / "second")

    def put(path, name):
        (study.folder / name).write_bytes(path.read_bytes())

    def visit(issuer):
        return get(server, "sign-in", verify=ssl.create_default_context(cafile=issuer.authority))

    change_settings(study, {"web": {"https": True, "certificate": "a.crt", "key": "a.key"}}, actor=ACTOR)
    with pytest.raises(InputError, match=r"a\.crt: it cannot be used with a\.key"), served(study, web=True):
        pass
    first.create("127.0.0.1")
    second.create("127.0.0.1")
    put(first.server, "a.crt")
    put(first.server_key, "a.key")
    with served(study, web=True) as server:
        assert "Strict-Transport-Security" in visit(first).headers
        put(second.server_key, "a.key")
        assert visit(first).status_code == 200
        put(second.server, "a.crt")
        assert visit(second).status_code == 200


def test_with_no_certificate_of_their_own_the_pages_show_the_studys(study):
    change_settings(study, {"web": {"https": True}}, actor=ACTOR)
    with served(study, web=True) as server:
        trust = ssl.create_default_context(cafile=study.certificates.authority)
        assert server.web_url.startswith("https://") and get(server, "healthz", verify=trust).is_success
