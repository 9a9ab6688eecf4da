"""The deployed shape, as real processes: Mosquitto, PostgreSQL, several workers, backup and restore."""

import datetime as dt
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import httpx
import psutil
import pytest
import sqlalchemy as sa

from pacewire.access.tokens import make_token
from pacewire.exports import table_names
from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from pacewire.store.tables import leases
from pacewire.store.trend_tables import summaries
from pacewire.study.credentials import WORKER_LOGINS, broker_password
from pacewire_agent.protocol.control import Status
from pacewire_agent.protocol.messages import Kind, encode_items, encode_message
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.replay import save_recording
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store.folder import read_enrolment
from pacewire_agent.uplink import Uplink
from pacewire_agent.uplink.exchange import Exchange
from tests.servers import PACEWIRE, ServerProcess, served, served_by_commands
from tests.studies import ACTOR, Pi, day, day_item, eventually, exported, make_study

# `serve`, saying who stores each batch and who runs a job.
TELLING = """
import sys
from pacewire import jobs
from pacewire.cli import main
from pacewire.ingest import worker

def tell(word):
    sys.stderr.write(word + "\\n")

ingest = worker.ingest
worker.ingest = lambda *given: tell("BATCH") or ingest(*given)
jobs.JOBS.append(jobs.Job("telling", 0.2, lambda *_: tell("JOB")))
main()
"""


def send_revisions_at_once(broker, first=0):
    with closing(Uplink(broker)) as uplink:
        uplink.connect()
        revisions = [first + n for n in (3, 8, 1, 5, 7, 2, 6, 4)]
        for revision in revisions:
            items = [day_item(day(index, revision), revision) for index in range(20)]
            uplink.send(encode_message(Kind.DAYS, 1, encode_items(items)))
        assert all(uplink.receive(60) for _ in revisions)
        return Exchange(uplink, 1).report(Status(agent_version="1")).holdings.day_revision_sum


def count(study, query):
    time.sleep(0.2)
    with study.store.reading() as db:
        return db.scalar(query)


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_three_workers_share_the_messages_one_runs_the_jobs_and_the_rest_outlive_it(tmp_path):
    with (
        make_study(tmp_path / "study", database="postgresql", broker="mosquitto") as study,
        ExitStack() as stack,
    ):
        brokers = [Pi(study, f"P{number}").enrolment.broker for number in range(6)]
        stack.enter_context(ServerProcess("broker", study.folder))
        launcher = [sys.executable, "-c", TELLING]
        workers = [
            stack.enter_context(ServerProcess("serve", study.folder, "--no-web", launcher=launcher))
            for _ in range(3)
        ]
        pool = stack.enter_context(ThreadPoolExecutor(6))
        assert list(pool.map(send_revisions_at_once, brokers)) == [160] * 6
        assert [row["steps"] for row in exported(study, "days")] == [8] * 120
        eventually(lambda: all("BATCH" in worker.log for worker in workers))
        eventually(lambda: count(study, sa.select(sa.func.sum(summaries.c.days))) == 120, 300)
        (leader,) = (worker for worker in workers if "JOB" in worker.log)

        leader.kill()
        with study.store.writing() as db:  # spares the test the wait for its lease to run out
            db.execute(sa.update(leases).values(until=time.time()))
        assert list(pool.map(send_revisions_at_once, brokers, [8] * 6)) == [320] * 6
        eventually(lambda: sum(worker.log.count("JOB") for worker in workers if worker is not leader) > 30)
        assert sum("JOB" in worker.log for worker in workers) == 2
        assert exported(study, "rejected") == []


def test_the_broker_feeds_the_watchdog_names_a_taken_port_and_leaves_no_mosquitto_behind(tmp_path):
    with (
        make_study(tmp_path / "study", broker="mosquitto") as study,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"\0pacewire-broker-{os.getpid()}")
        systemd.settimeout(120)
        environment = os.environ | {"NOTIFY_SOCKET": f"@pacewire-broker-{os.getpid()}"}
        with ServerProcess("broker", study.folder, env=environment) as broker:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            second = subprocess.run([*PACEWIRE, "broker", study.folder], capture_output=True, text=True)
            assert second.returncode == 1 and "Address already in use" in second.stderr
            (child,) = psutil.Process(broker.process.pid).children()
        eventually(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.slow
def test_after_a_restore_the_agent_sends_again_what_the_server_lacks(tmp_path):
    with make_study(tmp_path / "study") as study:
        enroll(study, "P1", Person(), actor=ACTOR, out=tmp_path / "pi.toml")
        agent = [sys.executable, "-m", "pacewire_agent", "run", "--once", "--state", tmp_path / "pi"]
        save_recording(simulate(Wearer(), dt.date(2024, 1, 1), 5).recording, tmp_path / "five.minutes")
        with served(study):
            run(*PACEWIRE, "backup", study.folder, "--out", tmp_path / "old.zip")
            run(*agent, "--config", tmp_path / "pi.toml", "--replay", tmp_path / "five.minutes")
        before = [(row["date"], row["steps"]) for row in exported(study, "days")]
        study.close()
        run(*PACEWIRE, "restore", study.folder, tmp_path / "old.zip", "--replace")
        assert exported(study, "days") == [] and len(before) == 5
        with served(study):
            run(*agent)
        assert [(row["date"], row["steps"]) for row in exported(study, "days")] == before


@pytest.mark.slow
@pytest.mark.parametrize(("broker", "database"), [("embedded", "sqlite"), ("mosquitto", "postgresql")])
def test_no_secret_appears_in_logs_exports_metrics_or_process_arguments(tmp_path, broker, database):
    with make_study(tmp_path / "study", broker=broker, database=database) as study, ExitStack() as stack:
        changes = {"google": {"client_id": "id", "client_secret": "the-google-secret"}}
        if database == "postgresql":
            changes["database"] = study.settings.database.replace("tester@", "tester:the-database-secret@")
        change_settings(study, changes, actor=ACTOR)
        enroll(study, "P1", Person(), actor=ACTOR, out=tmp_path / "pi.toml")
        pi, token = read_enrolment(tmp_path / "pi.toml").broker, make_token(study, "monitor", actor=ACTOR)
        servers = stack.enter_context(served_by_commands(study.folder))

        agent = [sys.executable, "-m", "pacewire_agent"]
        state = ["--state", tmp_path / "pi"]
        shown = [run(*agent, "run", "--once", "--config", tmp_path / "pi.toml", *state)]
        shown.append(run(*agent, "status", *state))
        with closing(Uplink(pi)) as uplink:
            uplink.connect()
            uplink.send(pi.password.encode())  # set aside, and logged
            Exchange(uplink, 1).ping()
        url = f"http://127.0.0.1:{study.settings.web.port}/metrics"
        metrics = httpx.get(url, headers={"Authorization": f"Bearer {token}"}, trust_env=False, timeout=60)
        shown += [metrics.raise_for_status().text, *(repr(exported(study, name)) for name in table_names())]
        for server in servers:
            process = psutil.Process(server.process.pid)
            shown += [" ".join(each.cmdline()) for each in (process, *process.children(recursive=True))]
        assert [server.stop() for server in reversed(servers)] == [0] * len(servers)
        text = "\n".join([*shown, *(server.log for server in servers)])

        keys = (path.read_text().splitlines()[1] for path in study.certificates.folder.glob("*.key"))
        derived = (broker_password(study.secret, name) for name in (*WORKER_LOGINS, "shared group"))
        secrets = [
            pi.password,
            token,
            study.password,
            study.secret.decode(),
            *keys,
            *derived,
            "-secret",
            "$7$",
        ]
        assert "Set aside" in text and [secret for secret in secrets if secret in text] == []
