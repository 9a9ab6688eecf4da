"""The unit costs from which docs/deployment.md sizes a study: the deployed stack beside the default one.

Processor time is read from each process, so other programs' load barely changes it. The days are simulated.
"""

import secrets
import signal
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import psutil

from benchmarks.harness import Row
from benchmarks.server import YEAR_DAYS, fill, simulated_record
from pacewire.alerts.upkeep import update
from pacewire.backups import back_up, restore
from pacewire.broker.mosquitto import FOLDER, Mosquitto
from pacewire.broker.mosquitto_files import PASSWORDS_FILE
from pacewire.participants.enrolment import enroll_many
from pacewire.participants.remote import change_settings
from pacewire.study import Study
from pacewire.study.credentials import hash_broker_password
from pacewire_agent.protocol.control import Status
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.protocol.messages import Kind, encode_items, encode_message
from pacewire_agent.protocol.settings import Person
from pacewire_agent.uplink import Uplink
from pacewire_agent.uplink.exchange import Exchange
from tests.postgresql import new_database
from tests.servers import ServerProcess
from tests.studies import day_item, make_study

PEOPLE = 200
ACTOR = "benchmark"
# Ingest alone, so that the jobs can be timed apart.
INGEST_ONLY = "from pacewire import cli, jobs; jobs.JOBS.clear(); cli.main()"


def _used(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _backends(study: Study) -> list[psutil.Process]:
    if study.store.is_sqlite:
        return []
    with study.store.reading() as db:
        pids = db.exec_driver_sql("SELECT pid FROM pg_stat_activity WHERE datname = current_database()")
        return [psutil.Process(pid) for pid in pids.scalars()]


def _seconds(work: Callable[[], object], also: list[psutil.Process]) -> float:
    before = time.process_time() + _used(also)
    work()
    return time.process_time() + _used(also) - before


def _contact(enrolment: Enrolment) -> int:
    """With a full handshake: yesterday, today and a status. Returns its bytes."""
    items = [day_item(simulated_record(YEAR_DAYS + n, 8000)) for n in range(2)]
    with closing(Uplink(enrolment.broker)) as uplink:
        uplink.connect()
        uplink.send(encode_message(Kind.DAYS, 1, encode_items(items)))
        if uplink.receive(60) is None:
            raise RuntimeError("A message went unanswered.")
        status = Status(
            agent_version="1",
            settings_version=enrolment.settings.version,
            clock_minute=int(time.time() // 60),
        )
        Exchange(uplink, 1).report(status)
    return uplink.wire_bytes


def _costs(study: Study, pis: list[Enrolment]) -> dict[str, str]:
    with ExitStack() as stack:
        parts = {}
        if study.settings.broker.kind == "external":
            broker = psutil.Process(stack.enter_context(ServerProcess("broker", study.folder)).process.pid)
            parts["Mosquitto"] = broker.children()
        launcher = [sys.executable, "-c", INGEST_ONLY]
        server = stack.enter_context(ServerProcess("serve", study.folder, "--no-web", launcher=launcher))
        _contact(pis[0])
        parts |= {"server": [psutil.Process(server.process.pid)], "PostgreSQL": _backends(study)}
        before = {name: _used(processes) for name, processes in parts.items() if processes}
        wire_bytes = sum(map(_contact, pis[1:])) / len(pis[1:])
        each = {name: 1000 * (_used(parts[name]) - then) / len(pis[1:]) for name, then in before.items()}
    jobs = _seconds(lambda: update(study), _backends(study))
    return {
        "Processor time for a contact": ", ".join(f"{name} {ms:.1f} ms" for name, ms in each.items()),
        "Bytes of a contact with a full handshake": f"{wire_bytes:,.0f}",
        "Trends and alerts for one changed person with a year of days": f"{1000 * jobs / len(pis):.1f} ms",
        "Database for a person and year, with no raw minutes": f"{_size(study) / PEOPLE / 1000:.0f} kB",
    }


def _size(study: Study) -> int:
    with study.store.reading() as db:
        if study.store.is_sqlite:
            query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        else:
            query = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
        return int(db.exec_driver_sql(query).scalar_one())


def _backup_cost(study: Study, path: Path) -> str:
    seconds = _seconds(lambda: back_up(study, path, actor=ACTOR), _backends(study))
    return f"{1000 * seconds / PEOPLE:.0f} ms"


def stack_rows(scratch: Path) -> list[Row]:
    backing_up = "Processor time to back up a person and year"
    with make_study(scratch / "default", database="sqlite", broker="embedded") as study:
        fill(study, PEOPLE)
        files = enroll_many(study, {f"P{n:05}": Person() for n in range(PEOPLE)}, actor=ACTOR).values()
        pis = [msgspec.convert(tomllib.loads(text), Enrolment) for text in files]
        update(study)
        default = {backing_up: _backup_cost(study, scratch / "default.zip")} | _costs(study, pis)
    restore(scratch / "deployed", scratch / "default.zip", database=new_database(), actor=ACTOR)
    with Study.open(scratch / "deployed") as study:
        change_settings(study, {"broker": {"kind": "external"}}, actor=ACTOR)
        deployed = {backing_up: _backup_cost(study, scratch / "deployed.zip")} | _costs(study, pis)
    return [
        Row(f"{what}, on Mosquitto and PostgreSQL", figure, f"{default[what]} by default")
        for what, figure in deployed.items()
    ]


def _reload_cost(study: Study, logins: int) -> str:
    broker, stored = Mosquitto(study, "127.0.0.1"), hash_broker_password("unused")
    with broker.running():
        with (study.folder / FOLDER / PASSWORDS_FILE).open("a") as file:
            file.writelines(f"{secrets.token_hex(6)}:{stored}\n" for _ in range(logins))
        process = psutil.Process(broker.process.pid)
        before, seen = _used([process]), None
        process.send_signal(signal.SIGHUP)
        while seen != (seen := _used([process])) or process.status() != psutil.STATUS_SLEEPING:
            time.sleep(0.5)
        return f"{seen - before:.2f} s and {process.memory_info().rss / 1e6:.0f} MB"


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        rows = stack_rows(Path(scratch))
        with make_study(Path(scratch) / "logins", database="sqlite", broker="mosquitto") as study:
            many, few = _reload_cost(study, 1_000_000), _reload_cost(study, 10_000)
    return [*rows, Row("Mosquitto reading a million logins, as at each enrolment", many, f"{few} for 10,000")]
