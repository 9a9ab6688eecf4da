"""All that this version makes of a release's samples. Each reader gets its own copy of their folder."""

import json
import sqlite3
import tomllib
import zipfile
from contextlib import closing
from dataclasses import asdict

import msgspec

from pacewire import journal, remote
from pacewire.access.sessions import check_password
from pacewire.access.tokens import token_name
from pacewire.alerts.call_list import STATES, read_alerts
from pacewire.analyses.calibration import stored_calibration
from pacewire.analyses.function import stored_fits
from pacewire.analyses.patterns import stored_signature
from pacewire.cohort.function.model import read_model
from pacewire.enrolment import enrolment_text
from pacewire.settings import StudySettings
from pacewire.study import Study
from pacewire_agent.calibration_files import load_calibration
from pacewire_agent.measures import summarize
from pacewire_agent.protocol.control import BehindEvent, Instructions, Receipt, Status
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.messages import Kind, decode_control, decode_items, decode_message, key_date
from pacewire_agent.protocol.minute_codec import decode_minutes
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.ble.condition import Notes
from pacewire_agent.sources.ble.devices import read_devices
from pacewire_agent.sources.ble.ledger import Ledger
from pacewire_agent.sources.ble.spool import Spool
from pacewire_agent.sources.cloud.source import read_cursor
from pacewire_agent.sources.fitbit_web.service import FITBIT
from pacewire_agent.sources.fitbit_web.source import Progress as FitbitProgress
from pacewire_agent.sources.google_health.progress import Progress as GoogleProgress
from pacewire_agent.sources.google_health.service import GOOGLE
from pacewire_agent.sources.replay import load_recording
from pacewire_agent.state import StateFolder, read_enrolment
from pacewire_agent.store import facts
from pacewire_agent.store.database import STORE_ID
from pacewire_agent.store.outbox import ITEM_KINDS
from pacewire_agent.store.salvage import open_sound_store
from pacewire_agent.tables import read_settings
from tests.studies import ACTOR, exported

STRAP = "ble-020000000001"
# The others are worked out afresh for an export, and may rightly change with the date or a later method.
STORED_TABLES = """days bouts minutes events outranked-days outranked-minutes notes settings commands link-use
    rejected audit clinical characteristics surveys ties""".split()  # noqa: SIM905


def plain(value):
    """With every field of a struct, also those that it leaves out when it is written."""
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    if isinstance(value, dict):
        return {str(key): plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    return json.loads(msgspec.json.encode(value))


def messages(folder):
    controls = {Kind.STATUS: Status, Kind.RECEIPT: Receipt, Kind.INSTRUCTIONS: Instructions}
    found = {}
    for name, text in json.loads((folder / "messages.json").read_text()).items():
        message = decode_message(bytes.fromhex(text))
        if message.kind in controls:
            content = decode_control(message.body, controls[message.kind])
        else:
            content = [_item(message.kind, item) for item in decode_items(message.body)]
        found[name] = {"kind": message.kind, "store_id": message.store_id, "content": content}
    return found


def settings_files(folder):
    return {
        "enrolment": read_enrolment(folder / "pi" / "enrolment.toml"),
        "study": read_settings(folder / "every-setting.toml", StudySettings),
    }


def source_files(folder):
    state = folder / "pi"
    spool = Spool(state / "bluetooth", STRAP)
    return {
        "google": GOOGLE.load(state),
        "fitbit": FITBIT.load(state),
        "bluetooth": read_devices(state),
        "notes": Notes.load(state / "bluetooth" / f"{STRAP}.json"),
        "spool": {boot: list(spool.read(boot)) for boot in spool.boots()},
        "public seal key": StateFolder(state).public_seal_key(),
    }


def models(folder):
    """The two that agents apply are also shown by what they make of the saved recording."""
    calibration = load_calibration(folder / "calibration.json")
    patterns = json.loads((folder / "patterns.json").read_text())
    settings = Settings(measures=MeasureSettings(segments="off"), calibration=calibration, patterns=patterns)
    days = summarize(load_recording(folder / "wearer.minutes"), settings)
    return {
        "calibration": calibration,
        "function": read_model(json.loads((folder / "function.json").read_text()), "function.json"),
        "applied": [(day.steps, day.calibrated_level_minutes, day.pattern) for day in days],
    }


def agent_database(folder):
    with closing(open_sound_store(folder / "pi", 0)) as store:
        extent = store.minutes.extent()
        cursors = dict(store.db.run("SELECT name, cursor FROM sources"))
        kept = (STORE_ID, facts.SETTINGS, facts.LOGIN, facts.LAST_COMMAND, facts.LINK_LOG, facts.RESET_MINUTE)
        found = {fact.name: store.db.get(fact) for fact in (*kept, facts.REQUESTED_SPANS)}
        found["extent"] = asdict(extent)
        found["days"] = store.outbox.latest_days(99)
        found["waiting"] = {
            k.name: [_item(k, i) for i in store.outbox.waiting(k, -1, 99)] for k in ITEM_KINDS
        }
        found["cursors"] = [
            read_cursor(cursors["google-health"], GoogleProgress),
            read_cursor(cursors["fitbit-web"], FitbitProgress),
            Ledger.from_cursor(cursors[STRAP]),
        ]
        for day in store.minutes.recording(extent.first_date, extent.last_date, extent).days():
            channels = {channel.value: values.tolist() for channel, values in day.channels.items()}
            found[f"minutes of {day.date}"] = channels | {"resting_hr": day.resting_hr}
        return found


def study_database(folder):
    with Study.open(unpacked_study(folder)) as study:
        return study_contents(study, folder)


def study_contents(study, folder):
    secrets = json.loads((folder / "sign-in.json").read_text())
    found = {name: _by_column(exported(study, name)) for name in STORED_TABLES}
    people = _by_column(exported(study, "participants"))
    facts_of_a_person = ("participant", "age", "timezone", "start_date", "end_date", "withdrawn_at", "pi")
    found["participants"] = {name: people[name] for name in facts_of_a_person}
    alerts = read_alerts(study, states=STATES)
    found["handled alerts"] = [(a["participant"], a["cause"], a["note"]) for a in alerts if a["handled_by"]]
    found["published"] = {kind: remote.current_model(study, kind) for kind in ("calibration", "patterns")}
    found["calibration"] = stored_calibration(study)
    found["function"] = {outcome: fit for outcome, (fit, _) in stored_fits(study).items()}
    found["signature"] = stored_signature(study, "P02")
    found["journal"] = sorted(journal.encode(journal.read(study.folder)[0]).decode().splitlines())
    found["user"] = check_password(study, "admin", secrets["password"], "127.0.0.1").role
    found["token"] = token_name(study, secrets["token"])
    found["credential"] = tomllib.loads(enrolment_text(study, "P01", actor=ACTOR))["broker"]
    return found


def unpacked_study(folder):
    """The database is kept as SQL. The keys, which are of no study, are kept in the backup alone."""
    study = folder / "study"
    with zipfile.ZipFile(folder / "backup.zip") as backup:
        backup.extractall(study, [name for name in backup.namelist() if name.startswith("keys/")])
    with closing(sqlite3.connect(study / "study.db")) as db:
        db.executescript((study / "study.sql").read_text())
    return study


def _item(kind, item):
    date = key_date(item.key)
    if kind is Kind.DAYS:
        content = decode_day(date, item.body)
    else:
        content = (
            decode_minutes(item.body) if kind is Kind.MINUTES else decode_control(item.body, BehindEvent)
        )
    return {"date": date, "revision": item.revision, "content": content}


def _by_column(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


READERS = (messages, settings_files, source_files, models, agent_database, study_database)
