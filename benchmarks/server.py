"""Ingest beside the broker's bare rate, and a study of 10,000 people beside one of 1,000.

The days are simulated, with about the size and contents of real records that hold everything.
"""

import datetime as dt
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.harness import Row
from pacewire.broker.embedded import EmbeddedBroker
from pacewire.ingest.inbox import Inbox
from pacewire.ingest.messages import Answer
from pacewire.monitoring import refresh
from pacewire.participants.enrolment import add_participant, enroll_many
from pacewire.serving import serving
from pacewire.store import tables
from pacewire.store.days import day_columns
from pacewire.study import Study, create_study
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.enrolment import Broker, Enrolment
from pacewire_agent.protocol.messages import Item, Kind, date_key, encode_items, encode_message
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock, DayRecord, Segment
from pacewire_agent.protocol.settings import Person
from pacewire_agent.uplink import Uplink

FIRST_DATE = dt.date(2024, 1, 1)
YEAR_DAYS = 365
PIS = 50
EXPORTED_ROWS = 20  # for each person in the study; a whole export would take a quarter of an hour


def simulated_record(index: int, steps: int) -> DayRecord:
    return DayRecord(
        date=FIRST_DATE + dt.timedelta(days=index),
        clock=DayClock(utc_offset_minutes=60),
        wear_minutes=900,
        valid=True,
        steps=steps,
        pa_minutes=steps // 150,
        quantile_minutes=tuple(range(450, 1300, 45)),
        midday_minute=855,
        level_minutes=(640, 220, 25, 15),
        heart_rate_minutes=880,
        imputed_minutes=40,
        resting_hr=62,
        zone_floor_bpm=121.0,
        target_minutes=25,
        bouts=tuple(Bout(BoutKind.SEDENTARY, start, 45) for start in range(500, 1300, 130)),
        segments=tuple(Segment(100, 8.5 + part, 20.1) for part in range(9)),
    )


@contextmanager
def new_study() -> Iterator[Study]:
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        create_study(Path(folder), mqtt_port=probe.getsockname()[1])
        probe.close()
        with Study.open(folder) as study:
            yield study


def fill(study: Study, people: int, seed: int = 0) -> None:
    """A year of log-normal days for each, a tenth of them missing. One in ten declines in the autumn."""
    random = np.random.default_rng(seed)
    levels = np.unique(np.geomspace(300, 40_000, 500).astype(int))
    records = [simulated_record(0, int(steps)) for steps in levels]
    common = {"store_rank": tables.IMPORTED_RANK, "revision": 1, "declined": False}
    common |= {"received_at": "2025-01-01 00:00:00.000000"}
    columns = [common | day_columns(record) | {"body": encode_day(record)} for record in records]
    # Straight to SQLite, since filling is not what is measured.
    names, templates = ["participant_id", "date", *columns[0]], [tuple(each.values()) for each in columns]
    insert = f"INSERT INTO days ({', '.join(names)}) VALUES ({', '.join('?' * len(names))})"
    dates = [str(FIRST_DATE + dt.timedelta(days=index)) for index in range(YEAR_DAYS)]
    with study.store.writing() as db:
        for number in range(people):
            person = add_participant(db, f"P{number:05}", Person(age=50)).id
            steps = np.exp(random.normal(random.normal(8.9, 0.3), 0.45, YEAR_DAYS))
            steps[280:] *= 0.6 if number % 10 == 0 else 1
            nearest = np.searchsorted(levels, steps).clip(max=len(levels) - 1)
            present = np.flatnonzero(random.random(YEAR_DAYS) > 0.1)
            db.exec_driver_sql(insert, [(person, dates[i], *templates[nearest[i]]) for i in present])


@contextmanager
def _echoing(study: Study) -> Iterator[None]:
    """The same broker, answering each message at once with no decoding and no store."""
    inbox = Inbox()
    broker = EmbeddedBroker(study, inbox)

    def echo() -> None:
        while batch := inbox.take():
            broker.send([Answer(arrival.login, b"heard") for arrival in batch])

    with broker.running(socket.create_server(("127.0.0.1", study.settings.broker.port))):
        thread = threading.Thread(target=echo)
        thread.start()
        try:
            yield
        finally:
            inbox.close()
            thread.join()


def _days_per_second(
    server: Callable[[Study], AbstractContextManager[object]], days_per_message: int, days_per_pi: int
) -> tuple[float, float]:
    """By the wall clock, and by the processor time of the server and the Pis together."""
    items = [
        Item(date_key(record.date), 1, encode_day(record))
        for record in (simulated_record(index, 8000 + index) for index in range(days_per_pi))
    ]
    parts = (items[start : start + days_per_message] for start in range(0, len(items), days_per_message))
    payloads = [encode_message(Kind.DAYS, 1, encode_items(part)) for part in parts]

    def connect(broker: Broker) -> Uplink:
        uplink = Uplink(broker)
        uplink.connect()
        return uplink

    def deliver(uplink: Uplink) -> None:
        for payload in payloads:
            uplink.send(payload)
            if uplink.receive(60) is None:
                raise RuntimeError("A message went unanswered.")

    with new_study() as study, server(study), ThreadPoolExecutor(PIS) as pool:
        files = enroll_many(study, {f"P{n}": Person() for n in range(PIS)}, actor="benchmark").values()
        uplinks = [connect(msgspec.convert(tomllib.loads(text), Enrolment).broker) for text in files]
        wall, processor = time.perf_counter(), time.process_time()
        list(pool.map(deliver, uplinks))
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        for uplink in uplinks:
            uplink.close()
    return PIS * days_per_pi / wall, PIS * days_per_pi / processor


def _ingest_row(days_per_message: int, days_per_pi: int, target: int | None) -> Row:
    rate, by_processor = _days_per_second(
        lambda study: serving(study, web=False, jobs=False), days_per_message, days_per_pi
    )
    bare, _ = _days_per_second(_echoing, days_per_message, days_per_pi)
    return Row(
        f"Ingest on SQLite, committed and receipted: {PIS} Pis over TLS, {days_per_message} to a message",
        f"{rate:,.0f} days/s ({by_processor:,.0f} a processor second, the Pis included)",
        f"{bare:,.0f} days/s through the broker alone",
        f"{rate / bare:.2f}",
        f"{target:,} days/s" if target else "",
        rate >= target if target else None,
    )


def _export_peak_mb(study: Study, table: str, rows: int) -> float:
    """The command's peak memory by the time it has written that many rows."""
    arguments = ["export", str(study.folder), "--table", table, "--format", "csv"]
    with subprocess.Popen([sys.executable, "-m", "pacewire", *arguments], stdout=subprocess.PIPE) as export:
        if sum(1 for _ in islice(export.stdout or (), rows)) < rows:
            raise RuntimeError(f"The export of {table} ended early.")
        status = Path(f"/proc/{export.pid}/status").read_text()
        export.terminate()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def _cohort(people: int) -> dict[str, float]:
    with new_study() as study:
        fill(study, people)
        wall, processor = time.perf_counter(), time.process_time()
        refresh(study)
        figures = {"wall": time.perf_counter() - wall, "processor": time.process_time() - processor}
        figures["megabytes"] = Path(study.store.name).stat().st_size / 1e6
        return figures | {
            table: _export_peak_mb(study, table, EXPORTED_ROWS * people) for table in ("days", "trends")
        }


def ingest_rows() -> list[Row]:
    return [_ingest_row(100, 700, 5000), _ingest_row(1, 60, None)]


def cohort_rows(people: int = 10_000) -> list[Row]:
    with new_study() as study:  # loads or compiles the kernels
        fill(study, 1)
        refresh(study)
    fewer = people // 10
    small, large = _cohort(fewer), _cohort(people)
    growth = large["processor"] / small["processor"]
    rows = [
        Row(
            f"All trends and alarms, stored: {people:,} people x {YEAR_DAYS} days",
            f"{large['wall']:.0f} s ({large['processor']:.0f} s of processor time)",
            f"{small['processor']:.1f} s of processor time for {fewer:,} people",
            f"{growth:.1f} times for 10 times the people",
            "120 s, and growth no worse than linear (within 10%)",
            large["wall"] <= 120 and growth <= 11,
        ),
        Row(
            f"The SQLite file for {people:,} people x {YEAR_DAYS} days",
            f"{large['megabytes']:,.0f} MB",
            f"{small['megabytes']:,.0f} MB for {fewer:,} people",
        ),
    ]
    return rows + [
        Row(
            f"Peak memory exporting {table}: the first {EXPORTED_ROWS * people:,} rows of {people:,} people",
            f"{large[table]:.0f} MB",
            f"{small[table]:.0f} MB for {EXPORTED_ROWS * fewer:,} rows of {fewer:,} people",
            f"{large[table] / small[table]:.2f}",
            "constant (within 20%)",
            large[table] <= 1.2 * small[table],
        )
        for table in ("days", "trends")
    ]


def measure() -> list[Row]:
    return ingest_rows() + cohort_rows()
