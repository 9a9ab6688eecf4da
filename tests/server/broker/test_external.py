import getpass
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import pytest

from pacewire.credentials import SERVER_LOGIN, broker_password, hash_broker_password, live_credentials
from pacewire.ingest import worker
from pacewire.remote import change_settings
from pacewire.serving import serving
from pacewire.study import Study
from pacewire_agent.exchange import Exchange
from pacewire_agent.protocol.control import Status
from pacewire_agent.protocol.messages import Kind, encode_items, encode_message
from pacewire_agent.uplink import Uplink
from tests.postgresql import empty_database
from tests.studies import ACTOR, Pi, day, day_item, exported, make_study
from tests.support import program


@contextmanager
def mosquitto(study, folder):
    with study.store.reading() as db:
        hashes = live_credentials(db)
    hashes[SERVER_LOGIN] = hash_broker_password(broker_password(study.secret, SERVER_LOGIN))
    (folder / "passwords").write_text("".join(f"{login}:{stored}\n" for login, stored in hashes.items()))
    (folder / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\npassword_file {folder / 'passwords'}\nlog_type information\n"
        f"listener {study.settings.broker.port} 127.0.0.1\n"
        f"certfile {study.certificates.server}\nkeyfile {study.certificates.server_key}\n"
    )
    command = [program("mosquitto"), "-c", folder / "mosquitto.conf"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("running" in line for line in process.stderr)
            yield
        finally:
            process.terminate()


def send_revisions_at_once(broker):
    with closing(Uplink(broker)) as uplink:
        uplink.connect()
        revisions = [3, 8, 1, 5, 7, 2, 6, 4]
        for revision in revisions:
            items = [day_item(day(index, revision), revision) for index in range(20)]
            uplink.send(encode_message(Kind.DAYS, 1, encode_items(items)))
        assert all(uplink.receive(60) for _ in revisions)
        return Exchange(uplink, 1).report(Status(agent_version="1")).holdings.day_revision_sum


@pytest.mark.parametrize("database", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_two_workers_share_a_subscription_and_the_newest_still_wins(database, tmp_path, request, monkeypatch):
    url = empty_database(request.getfixturevalue("postgresql_url")) if database == "postgresql" else None
    workers, ingest = set(), worker.ingest
    monkeypatch.setattr(worker, "ingest", lambda study, batch: workers.add(study) or ingest(study, batch))
    with make_study(tmp_path / "study", database=url) as study, ExitStack() as stack:
        change_settings(study, {"broker": {"kind": "external"}}, actor=ACTOR)
        brokers = [Pi(study, f"P{number}").enrolment.broker for number in range(6)]
        stack.enter_context(mosquitto(study, tmp_path))
        for _ in range(2):
            stack.enter_context(serving(stack.enter_context(Study.open(study.folder)), web=False, jobs=False))
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(send_revisions_at_once, brokers)) == [160] * 6
        assert [row["steps"] for row in exported(study, "days")] == [8] * 120
        assert len(workers) == 2 and exported(study, "rejected") == []
