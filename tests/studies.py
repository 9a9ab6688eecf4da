"""Studies to test with, and a Pi that talks to ingest with no socket in between."""

import datetime as dt
import os
import sqlite3
import time
import tomllib
from contextlib import closing, contextmanager
from unittest import mock

import msgspec
from argon2 import PasswordHasher

from pacewire.exports import find_table
from pacewire.ingest.days import ImportedPerson, import_days
from pacewire.ingest.messages import Arrival, ingest
from pacewire.participants.enrolment import enroll
from pacewire.store.database import Store
from pacewire.study import Study, create_study
from pacewire.study.settings import settings_text
from pacewire_agent.protocol.control import Instructions, Receipt, Status
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.protocol.messages import (
    Item,
    Kind,
    date_key,
    decode_control,
    decode_message,
    encode_control,
    encode_items,
    encode_message,
)
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import Person
from tests.postgresql import new_database
from tests.support import free_port

MONDAY = dt.date(2024, 1, 1)
ACTOR = "tester"
_MIGRATED = []


def _upgrade_once(store, upgrade=Store._upgrade):
    """Migrating is most of what a new study costs, so the first SQLite database is copied for the rest."""
    if not (store.is_sqlite and _MIGRATED):
        upgrade(store)
    if store.is_sqlite:
        with closing(sqlite3.connect(store.name)) as database:
            if _MIGRATED:
                _MIGRATED[0].backup(database)
            else:
                _MIGRATED.append(sqlite3.connect(":memory:", check_same_thread=False))
                database.backup(_MIGRATED[0])


def make_study(folder, *, database=None, broker=None, **options):
    """An open study on free ports, with the administrator's password as `.password`.

    `database` is "sqlite" or "postgresql", and `broker` is "embedded" or "mosquitto". Left out, they come
    from PACEWIRE_TEST_DATABASE and PACEWIRE_TEST_BROKER, so that CI can run the same tests on both.
    """
    if (database or os.environ.get("PACEWIRE_TEST_DATABASE")) == "postgresql":
        options["database"] = new_database()
    mqtt_port = free_port()
    web_port = next(port for port in iter(free_port, None) if port != mqtt_port)
    quick = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)
    with (
        mock.patch("pacewire.study.users.PasswordHasher", return_value=quick),
        mock.patch.object(Store, "_upgrade", _upgrade_once),
    ):
        password = create_study(folder, **{"mqtt_port": mqtt_port, "web_port": web_port, **options})
    study = Study.open(folder)
    if (broker or os.environ.get("PACEWIRE_TEST_BROKER")) == "mosquitto":
        external = msgspec.structs.replace(study.settings.broker, kind="external")
        study.settings_path.write_text(
            settings_text(msgspec.structs.replace(study.settings, broker=external))
        )
    study.password = password
    return study


def day(date, steps=8000, **fields):
    """A valid day. A number for `date` counts days from `MONDAY`."""
    if isinstance(date, int):
        date = MONDAY + dt.timedelta(days=date)
    return DayRecord(**{"date": date, "steps": steps, "wear_minutes": 900, "valid": True, **fields})


def fill(study, records_by_person):
    people = [ImportedPerson(name, Person(), list(records)) for name, records in records_by_person.items()]
    return import_days(study, people, actor=ACTOR)


def exported(study, table, participant=None):
    return list(find_table(table).rows(study, participant))


def day_item(record, revision=1):
    return Item(date_key(record.date), revision, encode_day(record))


class Pi:
    """Enrols the participant, unless it is given a Pi's file as `text`."""

    def __init__(self, study, participant, person=None, *, text=None, store_id=1):
        self.study = study
        self.text = text or enroll(study, participant, person or Person(), actor=ACTOR)
        self.enrolment = msgspec.convert(tomllib.loads(self.text), Enrolment)
        self.login = self.enrolment.broker.login
        self.store_id = store_id
        self.settings_version = self.enrolment.settings.version

    def send_bytes(self, payload):
        """The answer, or None."""
        answers = ingest(self.study, [Arrival(self.login, payload)])
        return decode_message(answers[0].payload) if answers else None

    def send_items(self, kind, items):
        """The receipt's lines, or None with no answer."""
        answer = self.send_bytes(encode_message(kind, self.store_id, encode_items(items)))
        return answer and decode_control(answer.body, Receipt).lines

    def send_days(self, records, revision=1):
        items = [day_item(record, revision) for record in records]
        parts = (items[start : start + 200] for start in range(0, len(items), 200))
        return [line for part in parts for line in self.send_items(Kind.DAYS, part) or ()]

    def status(self, **fields):
        """Report, take up any new settings' version, and return the instructions."""
        clock_minute = int(dt.datetime.now(dt.UTC).timestamp() // 60)
        usual = {
            "agent_version": "1",
            "settings_version": self.settings_version,
            "clock_minute": clock_minute,
        }
        body = encode_control(Status(**usual | fields))
        answer = self.send_bytes(encode_message(Kind.STATUS, self.store_id, body))
        instructions = answer and decode_control(answer.body, Instructions)
        if instructions and instructions.settings:
            self.settings_version = instructions.settings.version
        return instructions


@contextmanager
def restored_afterwards(study):
    """When the block ends, a SQLite study's database is put back as it was before, like an old backup."""
    with closing(sqlite3.connect(study.store.name)) as live, closing(sqlite3.connect(":memory:")) as copy:
        live.backup(copy)
        yield
        copy.backup(live)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result
