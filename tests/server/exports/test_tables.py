import datetime as dt
import io
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pacewire.alerts.call_list import snooze
from pacewire.alerts.upkeep import update
from pacewire.analyses import inputs
from pacewire.cohort.surveys import Answer
from pacewire.cohort.ties import Tie
from pacewire.exports import Export, find_table, table_names
from pacewire.exports.chunks import text_chunks
from pacewire.exports.dictionary import dictionary_rows
from pacewire.exports.downloads import download
from pacewire.exports.parquet import parquet_chunks
from pacewire.participants.groups import Groups
from pacewire.participants.lifecycle import add_note, mark_days, update_person
from pacewire.participants.remote import recompute
from pacewire.store.function_tables import clinical_results
from pacewire_agent.console.output import write_rows
from pacewire_agent.protocol.control import BehindEvent, Cause
from pacewire_agent.protocol.messages import Item, Kind, date_key, encode_control
from pacewire_agent.protocol.minute_codec import encode_minutes
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock, Segment
from tests.studies import ACTOR, MONDAY, Pi, day, exported, fill, make_study
from tests.trials import on, plan

FULL = {
    "clock": DayClock(utc_offset_minutes=-300),
    "level_minutes": (600, 260, 30, 10),
    "quantile_minutes": (500, 700, 900),
    "zone_floor_bpm": 120.5,
    "bouts": (Bout(BoutKind.CADENCE, 600, 23),),
    "segments": (Segment(601, 2.5, 7.1), Segment(299, 40.0, 30.2)),
}


@pytest.fixture(scope="module")
def full_study(tmp_path_factory):
    """With a row in every table."""
    with make_study(tmp_path_factory.mktemp("exports") / "study") as study:
        pi, key, random = Pi(study, "P1"), date_key(MONDAY), Random(0)
        earlier = Pi(study, "P1", text=pi.text, store_id=2)
        earlier.send_days([day(0, 5, **FULL)])
        earlier.send_items(Kind.MINUTES, [Item(key, 1, encode_minutes({"steps": [5]}))])
        pi.send_days([day(n, (9000 if n < 70 else 4000) + random.randrange(900), **FULL) for n in range(95)])
        pi.send_items(Kind.MINUTES, [Item(key, 1, encode_minutes({"steps": [0, -1, 7]}))])
        pi.send_items(Kind.EVENTS, [Item(key, 1, encode_control(BehindEvent(MONDAY, 900, 10, 5000)))])
        pi.status(causes=Cause.BATTERY_LOW, battery_percent=4)
        pi.send_bytes(b"not a message")
        fill(study, {"P2": [day(0, None, wear_minutes=0, valid=False), day(1, bouts=FULL["bouts"])]})
        add_note(study, "P1", "=called, twice\nü", actor=ACTOR)
        mark_days(study, "P1", on(3), on(3), "ill", actor=ACTOR, note="Flu")
        plan(study)
        update_person(study, "P1", {}, actor=ACTOR, groups=Groups("App", "North"))
        recompute(study, "P1", MONDAY, actor=ACTOR)
        update(study)
        snooze(study, 1, 3, "later", actor=ACTOR)
        inputs.save_characteristics(study, {"bmi": {"P1": 21.5}, "sex": {"P1": "f"}}, actor=ACTOR)
        inputs.save_surveys(study, [Answer("P1", "1", "mood", 3.5)], actor=ACTOR, order=["1"])
        inputs.save_contacts(study, [Tie("P1", "P2", 4)], actor=ACTOR)
        with study.store.writing() as db:
            db.execute(clinical_results.insert(), {"participant_id": 1, "name": "walk", "number": 310.5})
        yield study


def parquet(study, table):
    return pq.read_table(io.BytesIO(b"".join(download(study, "parquet", table, actor=ACTOR).chunks)))


def with_offsets(row):
    for name in [name for name in row if name.endswith("_utc_offset_minutes")]:
        time, offset = name.removesuffix("_utc_offset_minutes"), row.pop(name)
        if offset is not None:
            row[time] = row[time].replace(tzinfo=dt.timezone(dt.timedelta(minutes=offset)))
    return row


@pytest.mark.parametrize("name", table_names())
def test_parquet_gives_back_every_value_of_every_table(full_study, name):
    found = [with_offsets(row) for row in parquet(full_study, name).to_pylist()]
    expected = [
        {column: list(row[column]) if isinstance(row[column], tuple) else row[column] for column in found[0]}
        for row in exported(full_study, name)
    ]
    assert found == expected and list(found[0]) == list(find_table(name).columns)


def test_an_empty_table_keeps_its_types_and_meanings(study):
    schema = parquet(study, "days").schema
    types = [schema.field(name).type for name in ("date", "steps", "valid", "zone_floor_bpm")]
    assert types == [pa.date32(), pa.int64(), pa.bool_(), pa.float64()]
    assert schema.field("steps").metadata[b"description"].startswith(b"The day's steps")


def test_parquet_is_written_while_rows_are_still_coming():
    taken = []

    def rows():
        for number in range(120_000):
            taken[:] = [number]
            yield {"steps": number, "z": float("nan")}

    chunks = parquet_chunks(Export("numbers", "", {"steps": "", "z": ""}, None), rows())
    first = next(chunks)
    assert taken[0] < 60_000 and len(first) > 10_000
    table = pq.read_table(io.BytesIO(first + b"".join(chunks)))
    assert table["steps"].to_pylist() == list(range(120_000)) and table["z"].null_count == 120_000


@pytest.mark.parametrize("style", ["csv", "jsonl"])
@pytest.mark.parametrize("count", [0, 2500])
def test_streamed_text_is_what_the_command_line_writes(style, count):
    rows = [{"n": number, "text": "=ü\n"} for number in range(count)]
    write_rows(rows, ["n", "text"], style, whole := io.StringIO())
    assert b"".join(text_chunks(rows, ["n", "text"], style)).decode() == whole.getvalue()


def test_a_download_is_audited_and_its_name_is_safe(study):
    fill(study, {"a.b @c": [day(0)]})
    assert download(study, "parquet", participant="a.b @c", actor="kim").filename == "days-a_b__c.parquet"
    assert download(study, "fhir", actor="kim").filename == "fhir.json"
    entries = [
        (row["participant"], row["detail"]) for row in exported(study, "audit") if row["actor"] == "kim"
    ]
    assert entries == [("a.b @c", "days"), (None, "days and bouts as fhir")]


def test_the_dictionary_explains_every_column():
    rows = dictionary_rows()
    assert [(row["table"], row["column"]) for row in rows] == [
        (name, column) for name in table_names() for column in find_table(name).columns
    ]
    assert all(row["type"] and row["meaning"].endswith(".") for row in rows)
