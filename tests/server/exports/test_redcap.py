import csv
import re

import pytest

from pacewire.exports.downloads import download
from pacewire.exports.redcap import DICTIONARY_HEADINGS
from pacewire.participants.lifecycle import update_person
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock
from tests.studies import ACTOR, MONDAY, day, exported, fill

ACCEPTED = {
    "integer": r"\d+",
    "number": r"\d+(\.\d+)?",
    "date_ymd": r"\d{4}-\d\d-\d\d",
    "datetime_ymd": r"\d{4}-\d\d-\d\d \d\d:\d\d",
    "yesno": "[01]",
    "text": ".+",
}
FULL = {
    "clock": DayClock(utc_offset_minutes=60),
    "level_minutes": (600, 270, 30, 0),
    "quantile_minutes": (500, 700, 900),
    "resting_hr": 61,
    "zone_floor_bpm": 120.5,
    "bouts": (Bout(BoutKind.CADENCE, 600, 23), Bout(BoutKind.SEDENTARY, 700, 45)),
}


def read(study, style="redcap", headings=None, **options):
    text = b"".join(download(study, style, actor=ACTOR, **options).chunks).decode()
    return list(csv.DictReader(text.splitlines(), headings))


def test_every_cell_is_one_that_the_dictionary_rows_accept(study):
    fill(study, {"P1": [day(0, **FULL), day(3, **FULL)], "P2": [day(1)]})
    fields = {
        row["Variable / Field Name"]: row for row in read(study, "redcap-dictionary", DICTIONARY_HEADINGS)
    }
    assert len(DICTIONARY_HEADINGS) == 18 and all(
        re.fullmatch(r"[a-z][a-z0-9_]{0,25}", name) for name in fields
    )
    rows = read(study)
    key = ["record_id", "redcap_repeat_instrument", "redcap_repeat_instance"]
    assert (
        list(rows[0])[:3] == key and len({tuple(row[name] for name in key) for row in rows}) == len(rows) == 7
    )
    assert rows[0].keys() - fields.keys() == {*key, "activity_day_complete", "activity_bout_complete"}
    for row in rows:
        for name in filter(row.get, fields):
            field = fields[name]
            kind = field["Text Validation Type OR Show Slider Number"] or field["Field Type"]
            assert field["Form Name"] == row["redcap_repeat_instrument"]
            assert re.fullmatch(ACCEPTED[kind], row[name]), name
    assert (rows[0]["pw_steps"], rows[0]["pw_moderate_minutes"], rows[0]["pw_vigorous_minutes"]) == (
        "8000",
        "30",
        "0",
    )
    assert (rows[2]["pw_bout_start"], rows[2]["pw_bout_minutes"]) == ("2024-01-01 10:00", "23")


def test_a_days_instance_is_its_day_of_the_study(study):
    fill(study, {"P1": [day(2), day(9)]})
    assert [row["redcap_repeat_instance"] for row in read(study)] == ["1", "8"]
    update_person(study, "P1", {"start_date": MONDAY}, actor=ACTOR)
    assert [row["redcap_repeat_instance"] for row in read(study)] == ["3", "10"]


def test_unworn_and_unfinished_days_have_no_values(study):
    unworn = day(1, None, wear_minutes=0, valid=False, target_minutes=0)
    unfinished = day(2, 0, pa_minutes=0, wear_minutes=5, valid=False, finished=False, received_minutes=60)
    fill(study, {"P1": [day(0, 0), unworn, unfinished]})
    names = "pw_steps", "pw_pa_minutes", "pw_target_minutes", "pw_wear_minutes", "activity_day_complete"
    assert [[row[name] for name in names] for row in read(study)] == [
        ["0", "", "", "900", "2"],
        ["", "", "", "0", "2"],
        ["", "", "", "", "0"],
    ]


def test_a_longitudinal_project_with_its_own_name_for_the_id(study):
    fill(study, {"P1": [day(0, **FULL)]})
    [row] = read(study, table="days", record_field="study_id", event="baseline_arm_1")
    assert list(row.items())[:2] == [("study_id", "P1"), ("redcap_event_name", "baseline_arm_1")]
    assert "pw_bout_minutes" not in row


@pytest.mark.parametrize(
    "options",
    [
        {"record_field": "=1+1"},
        {"record_field": "pw_steps"},
        {"event": "Week 1"},
        {"table": "notes"},
        {"participant": "P9"},
    ],
)
def test_a_bad_request_is_refused_before_the_first_byte(study, options):
    with pytest.raises(InputError):
        download(study, "redcap", actor=ACTOR, **options)
    assert exported(study, "audit") == []


def test_a_plus_sign_leaves_the_record_name_and_no_two_people_meet(study):
    fill(study, {name: [day(0)] for name in ("A+1", "A_1", "A 1", "Aplus1")})
    assert {row["record_id"] for row in read(study)} == {"A(plus)1", "A_1", "A 1", "Aplus1"}
