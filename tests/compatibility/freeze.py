"""Write a release's samples: `python -m tests.compatibility.freeze NAME`.

Run it when a release changes a stored format. The samples of earlier releases never change. Everybody in
them is simulated, and their keys and passwords guard nothing.
"""

import datetime as dt
import json
import re
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from unittest import mock

import msgspec
import numpy as np
from click.testing import CliRunner

from pacewire.access.tokens import make_token
from pacewire.alerts.call_list import acknowledge, read_alerts
from pacewire.alerts.upkeep import update
from pacewire.analyses import inputs, patterns
from pacewire.backups import back_up
from pacewire.cli import main
from pacewire.cohort.surveys import Answer
from pacewire.cohort.ties import Tie
from pacewire.participants import lifecycle, remote
from pacewire.participants.enrolment import enroll, replace_pi
from pacewire.serving import serving
from pacewire_agent.agent import Agent
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import Channel, Series
from pacewire_agent.protocol import control
from pacewire_agent.protocol.control import BehindEvent, Cause, Command, Outcome, ReceiptLine
from pacewire_agent.protocol.messages import (
    Item,
    Kind,
    date_key,
    encode_control,
    encode_items,
    encode_message,
)
from pacewire_agent.protocol.minute_codec import CHANNELS, encode_minutes
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock, DayRecord, Segment, WearRule
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.ble.condition import Notes
from pacewire_agent.sources.ble.devices import Device, write_devices
from pacewire_agent.sources.ble.ledger import Ledger
from pacewire_agent.sources.ble.samples import Kind as SampleKind
from pacewire_agent.sources.ble.samples import Sample
from pacewire_agent.sources.ble.spool import Spool
from pacewire_agent.sources.cloud.accounts import TOKEN_FORMAT, Token
from pacewire_agent.sources.replay import ReplaySource, save_recording
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store.folder import StateFolder, read_enrolment
from pacewire_agent.worker import measure_store
from tests.compatibility import readings
from tests.compatibility.readings import FITBIT, GOOGLE, STRAP, FitbitProgress, GoogleProgress
from tests.server.commands.test_function_commands import write_recording
from tests.simulated_function import both_devices, walkers
from tests.studies import ACTOR, MONDAY, Pi, day, day_item, fill, make_study

FIRST = dt.date(2025, 3, 29)
WEARER = Wearer(timezone="Europe/Berlin", days_off_share=0, nights_off_share=0)
PERSON = Person(age=45, timezone="Europe/Berlin", start_date=FIRST, end_date=dt.date(2026, 3, 28))
EVERY_FIELD = DayRecord(
    date=dt.date(2025, 10, 26),
    clock=DayClock(1500, 120, ((180, -60),)),
    settings_version=3,
    wear_rule=WearRule.HEART_RATE_OR_STEPS,
    wear_minutes=1210,
    valid=True,
    steps=10_432,
    unplaced_steps=312,
    pa_minutes=64,
    counts=401_220,
    quantile_minutes=(510, 700, 905, 1180),
    midday_minute=811,
    level_minutes=(900, 250, 45, 15),
    calibrated_level_minutes=(880, 290, 32, 8),
    calibration_version=2,
    heart_rate_minutes=1190,
    imputed_minutes=17,
    resting_hr=58,
    resting_hr_estimated=True,
    zone_floor_bpm=116.5,
    target_minutes=22,
    bouts=(Bout(BoutKind.SEDENTARY, 0, 420, True), *(Bout(k, 600, 22) for k in list(BoutKind)[:3])),
    segments=(Segment(700, 1.5, 6.2), Segment(510, 18.4, 33.1)),
    pattern=2,
    pattern_version=1,
)


def write_messages(out, settings):
    days = [
        EVERY_FIELD,
        DayRecord(date=dt.date(1999, 12, 31)),
        DayRecord(date=MONDAY, clock=DayClock(1440, -210), received_minutes=200, finished=False, steps=0),
        day(1, None, counts=9000, segments=(Segment(900, 10, 250),), segments_of_counts=True),
        *(day(2 + n, wear_rule=rule) for n, rule in enumerate(WearRule)),
    ]
    minutes = encode_minutes({name: [-1, 0, 3 + n, 2, -1] for n, name in enumerate(CHANNELS)})
    event = encode_control(BehindEvent(MONDAY, 1080, 410, 6900))
    status = control.Status(
        agent_version="1.0",
        causes=int(~Cause(0)),
        backlog=3,
        uplink_bytes=5_000_000_000,
        source_bytes=120_000,
        clock_minute=29_000_000,
        last_sync_minute=28_999_000,
        battery_percent=14,
        settings_version=3,
        last_command=2,
        wiped=True,
        seal_key=bytes(range(32)),
    )
    commands = (
        Command(3, "recompute", MONDAY),
        Command(4, "send-minutes", MONDAY, FIRST),
        Command(5, "google-token", sealed=b"sealed"),
        Command(6, "wipe"),
    )
    instructions = control.Instructions(
        holdings=control.Holdings(1, 2, 3, 4, 5), settings=settings, commands=commands, wants_seal_key=True
    )
    lines = tuple(ReceiptLine(9000 + outcome, 2, outcome, 7 * (outcome == 1)) for outcome in Outcome)
    bodies = {
        Kind.DAYS: encode_items(day_item(record, 200 * n + 1) for n, record in enumerate(days)),
        Kind.MINUTES: encode_items([Item(date_key(MONDAY), 1, minutes)]),
        Kind.EVENTS: encode_items([Item(date_key(MONDAY), 1, event)]),
        Kind.STATUS: encode_control(status),
        Kind.RECEIPT: encode_control(control.Receipt(Kind.DAYS, lines)),
        Kind.INSTRUCTIONS: encode_control(instructions),
    }
    texts = {kind.name.lower(): encode_message(kind, 77, body).hex() for kind, body in bodies.items()}
    (out / "messages.json").write_text(json.dumps(texts, indent=1) + "\n")


def pacewire(*arguments):
    with mock.patch("getpass.getuser", return_value=ACTOR):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def fit_models(study, out, scratch):
    subjects, seconds = walkers(50)
    fill(study, {s.participant: [day(0, segments=s.activity.segments)] for s in subjects})
    rows = [f"{s.participant},2024-01-10,{seconds[s.participant]},{s.covariates['sex']}" for s in subjects]
    (scratch / "clinic.csv").write_text("\n".join(["id,date,walk,sex", *rows]))
    pacewire("import-clinical", study.folder, scratch / "clinic.csv")
    fitting = ("--outcome", "walk", "--covariate", "sex", "--width", 20, "--repeats", 1)
    pacewire("fit-function", study.folder, *fitting, "--out", out / "function.json")
    for seed in range(3):
        for device, recording in zip(("fitbit", "actigraph"), both_devices(seed, days=1), strict=True):
            write_recording(scratch / device / f"{seed}.csv", recording)
    devices = ("--fitbit", scratch / "fitbit", "--actigraph", scratch / "actigraph")
    pacewire("calibrate", *devices, "--study", study.folder, "--out", scratch / "calibration.json")
    pacewire("publish-calibration", study.folder, shutil.copy(scratch / "calibration.json", out))
    quick = Settings(measures=MeasureSettings(segments="off"))
    days = summarize(simulate(Wearer(drop_day=45, drop_percent=70), MONDAY, 70).recording, quick)
    fill(study, {"P02": [msgspec.structs.replace(record, bouts=()) for record in days]})
    patterns.publish(study, actor=ACTOR)
    (out / "patterns.json").write_text(json.dumps(remote.current_model(study, "patterns")) + "\n")


def coordinate(study):
    """Something in every table."""
    pi, key = Pi(study, "P03"), date_key(MONDAY)
    for store_id, steps in ((1, 500), (2, 700)):
        pi.store_id = store_id
        pi.send_days([day(0, steps), EVERY_FIELD])
        pi.send_items(Kind.MINUTES, [Item(key, 1, encode_minutes({"steps": [0, -1, steps // 100]}))])
    pi.send_items(Kind.EVENTS, [Item(key, 1, encode_control(BehindEvent(MONDAY, 900, 10, 5000)))])
    pi.send_bytes(b"not a message")
    pi.status(causes=Cause.BATTERY_LOW, battery_percent=4)
    update(study)
    acknowledge(study, read_alerts(study, cause="battery-low")[0]["id"], "Charged.", actor=ACTOR)
    for participant in ("P04", "P05"):
        enroll(study, participant, Person(), actor=ACTOR)
        replace_pi(study, participant, actor=ACTOR)
    lifecycle.withdraw(study, "P04", actor=ACTOR)
    lifecycle.erase(study, "P05", actor=ACTOR)
    lifecycle.mark_days(study, "P02", MONDAY, MONDAY, "ill", actor=ACTOR)
    lifecycle.add_note(study, "P02", "Called twice;\nthe strap broke. Grüße.", actor=ACTOR)
    inputs.save_characteristics(study, {"bmi": {"P01": 21.5}, "sex": {"P01": "f"}}, actor=ACTOR)
    inputs.save_surveys(study, [Answer("P01", "1", "mood", 3.5)], actor=ACTOR, order=["1"])
    inputs.save_contacts(study, [Tie("P01", "P02", 4), inputs.Contact("P01", "P03", MONDAY)], actor=ACTOR)
    update(study)


def run_a_pi(study, state, config, recording):
    """Two days are delivered. A third and part of a fourth wait in the outbox."""
    source, enrolment = ReplaySource(recording), read_enrolment(config)

    def deliver(end_minute):
        first = recording.first_minute
        channels = {c: Series(first, s.between(first, end_minute)) for c, s in recording.channels.items()}
        batch = Batch(channels=channels, synced_through=end_minute, resting_hr=recording.resting_hr)
        agent.store.minutes.add(source, batch)

    remote.request_minutes(
        study, "P01", FIRST + dt.timedelta(days=2), FIRST + dt.timedelta(days=2), actor=ACTOR
    )
    with closing(Agent(StateFolder(state), enrolment, measure=measure_store)) as agent:
        deliver(recording.first_minute + 2 * 1440)
        with serving(study, web=False, jobs=False):
            agent.sync()
        deliver(recording.first_minute + 3 * 1440 + 700)
        start, reached = recording.first_minute, recording.first_minute + 3 * 1440 + 700
        cursors = {
            "google-health": GoogleProgress(account="1", first=start, checksums={"steps": {start: 7}}),
            "fitbit-web": FitbitProgress(account="A", first_date=FIRST, timezone="Europe/Berlin"),
            STRAP: Ledger(boot_id="b" * 32, taken_ms=60_000, delivered=[(start, start + 2)]),
        }
        for name, cursor in cursors.items():
            other = mock.Mock(precedence=dict.fromkeys(Channel, 60), poll_seconds=None)
            other.name = name
            beats = {Channel.HEART_RATE: Series(start, np.array([61, 62], np.int32))}
            batch = Batch(channels=beats, synced_through=reached, cursor=msgspec.msgpack.encode(cursor))
            agent.store.minutes.add(other, batch)
        agent.store.minutes.set_active([source.name])
        agent.measure()
    (state / "reserve").unlink(missing_ok=True)


def link_sources(state):
    for service in (GOOGLE, FITBIT):
        token = Token(
            format=TOKEN_FORMAT,
            service=service.name,
            account="simulated",
            client_id="client",
            client_secret="not a secret",
            refresh_token="not a token",
            scopes=tuple(service.permissions),
            addresses=service.addresses.moved_to("http://127.0.0.1:9"),
            other_account="continue",
        )
        service.install(state, token)
    strap = Device(address="02:00:00:00:00:01", name="Strap", profiles=("heart-rate",), paired=True)
    write_devices(state, [strap])
    Notes(last_heard_minute=29_000_000, battery_percent=80).save(state / "bluetooth" / f"{STRAP}.json")
    Spool(state / "bluetooth", STRAP).append(
        "b" * 32, [Sample(61_000 + kind, kind, 70) for kind in SampleKind]
    )


def copy_study(study, out):
    (out / "study").mkdir()
    with closing(sqlite3.connect(study.store.name)) as db:
        (out / "study" / "study.sql").write_text("\n".join(db.iterdump()) + "\n")
    for name in ("study.toml", "journal.jsonl"):
        shutil.copyfile(study.folder / name, out / "study" / name)
    back_up(study, out / "backup.zip", actor=ACTOR)
    every_setting = re.sub(r"(?m)^# (\w+ = .+|\[\w+\])$", r"\1", study.settings_path.read_text())
    (out / "every-setting.toml").write_text(re.sub(r"(?m)^(#.*)?\n", "", every_setting))


def write_samples(out, scratch):
    # The authority outlasts the tests. The server's certificate renews itself.
    with mock.patch("pacewire.study.certificates._AUTHORITY_LIFE", dt.timedelta(days=900 * 365)):
        study = make_study(scratch / "study", database="sqlite", broker="embedded", name="Simulated")
    with study:
        changes = {
            "simulated": True,
            "measures": {"segments": "off", "bout_minutes": 8},
            "link": {"contacts_per_day": 2},
            "cohort": {"max_patterns": 2},
            "google": {"client_id": "client", "client_secret": "not a secret"},
        }
        remote.change_settings(study, changes, actor=ACTOR)
        fit_models(study, out, scratch)
        enroll(study, "P01", PERSON, actor=ACTOR, out=scratch / "P01.toml")
        recording = simulate(WEARER, FIRST, 5).recording
        save_recording(recording, out / "wearer.minutes")
        run_a_pi(study, out / "pi", scratch / "P01.toml", recording)
        link_sources(out / "pi")
        write_messages(out, read_enrolment(scratch / "P01.toml").settings)
        coordinate(study)
        secrets = {"password": study.password, "token": make_token(study, "reader", actor=ACTOR)}
        (out / "sign-in.json").write_text(json.dumps(secrets) + "\n")
        copy_study(study, out)


def write_expected(out, scratch):
    (out / "expected").mkdir()
    for reader in readings.READERS:
        found = readings.plain(reader(shutil.copytree(out, scratch / reader.__name__)))
        lines = (
            f"{json.dumps(name)}: {json.dumps(value, separators=(',', ':'))}" for name, value in found.items()
        )
        (out / "expected" / f"{reader.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(__file__).with_name("samples") / sys.argv[1]
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_samples(folder, Path(scratch))
        write_expected(folder, Path(scratch))
