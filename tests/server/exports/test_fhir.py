import datetime as dt
import json

import pytest
from fhir.resources.R4B.bundle import Bundle

from pacewire.exports.downloads import download
from pacewire.participants.lifecycle import mark_days
from pacewire.participants.remote import change_settings
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock, SleepSource
from pacewire_agent.sources.files.fhir import read_fhir_days
from tests.studies import ACTOR, MONDAY, Pi, day, fill

BERLIN = DayClock(utc_offset_minutes=60)
FULL = {"level_minutes": (600, 260, 30, 10), "resting_hr": 61, "resting_hr_estimated": True}


def written(study, style="fhir", *arguments):
    return b"".join(download(study, style, *arguments, actor=ACTOR).chunks)


def resources(text):
    """Checked first. The package has R4B, whose Bundle, Patient and Observation have R4's elements."""
    Bundle.model_validate_json(text)
    return [entry["resource"] for entry in json.loads(text).get("entry", ())]


def coded(study, loinc):
    found = (resource for resource in resources(written(study)) if "code" in resource)
    return [resource for resource in found if resource["code"]["coding"][0]["code"] == loinc]


def test_a_day_is_coded_as_the_guide_asks(study):
    fill(study, {"P 1@site": [day(0, 8412, **FULL)]})
    mark_days(study, "P 1@site", MONDAY, MONDAY, "ill", actor=ACTOR)
    patient, *observations = resources(written(study))
    assert patient["identifier"][0]["value"] == "P 1@site"
    assert [
        (found["code"]["coding"][0]["code"], found["valueQuantity"]["value"], found["valueQuantity"]["code"])
        for found in observations
    ] == [("41950-7", 8412, "/d"), ("101689-8", 30, "min"), ("101690-6", 10, "min"), ("40443-4", 61, "/min")]
    for found in observations:
        assert found["subject"]["reference"] == f"urn:uuid:{patient['id']}"
        vital = ["vital-signs"] if found is observations[-1] else []
        assert [kind["coding"][0]["code"] for kind in found["category"]] == [
            "activity",
            "PhysicalActivity",
            *vital,
        ]
        assert found["device"] == {"display": "import"}
        assert (found["effectiveDateTime"], found["component"][0]["valueQuantity"]["value"]) == (
            "2024-01-01",
            62.5,
        )
        assert "ill" in found["note"][0]["text"]
    assert "Estimated" in observations[-1]["method"]["text"]
    assert [coding["code"] for coding in observations[-1]["code"]["coding"]] == ["40443-4", "8867-4"]


@pytest.mark.parametrize("by_first_release", [False, True])
def test_a_marked_days_note_says_who_marked_it_and_when(study, by_first_release):
    fill(study, {"P1": [day(0), day(1)]})
    before = dt.datetime.now(dt.UTC).replace(microsecond=0)
    mark_days(study, "P1", MONDAY, day(1).date, "ill", actor="first")
    mark_days(study, "P1", MONDAY, MONDAY, "holiday", actor="second")
    if by_first_release:
        with study.store.writing() as db:
            db.exec_driver_sql("UPDATE marks SET author = NULL, written_at = NULL")
    notes = [found["note"][0] for found in coded(study, "41950-7")]
    assert [note["authorString"] for note in notes] == ["second", "first"]
    assert all(before <= dt.datetime.fromisoformat(note["time"]) <= dt.datetime.now(dt.UTC) for note in notes)


def test_only_a_measured_zero_is_a_zero(study):
    unworn, barely = day(1, None, wear_minutes=0, valid=False), day(2, 0, wear_minutes=20, valid=False)
    unfinished = day(3, 0, wear_minutes=300, valid=False, finished=False, received_minutes=400)
    fill(study, {"P1": [day(0, 0), unworn, barely, unfinished, day(4, None)]})
    [_, steps] = resources(written(study))
    assert (steps["effectiveDateTime"], steps["valueQuantity"]["value"]) == ("2024-01-01", 0)


def test_bouts_are_whole_and_never_overlap(study):
    walk, pulse, sitting = BoutKind.CADENCE, BoutKind.HEART_RATE, BoutKind.SEDENTARY
    spring = DayClock(1380, 60, ((120, 60),))
    zone = {
        "heart_rate_minutes": 900,
        "imputed_minutes": 0,
        "resting_hr": 60,
        "zone_floor_bpm": 120.0,
        "target_minutes": 15,
    }
    records = [
        day(0, clock=BERLIN, bouts=(Bout(sitting, 600, 40), Bout(walk, 1430, 10))),
        day(1, clock=spring, received_minutes=1380, bouts=(Bout(walk, 0, 5, True), Bout(walk, 110, 20))),
        day(2, clock=BERLIN, **zone, bouts=(Bout(walk, 600, 12), Bout(pulse, 601, 15))),
    ]
    fill(study, {"P1": records, "P2": [day(0, bouts=(Bout(walk, 600, 12),))]})
    assert [
        (*b["effectivePeriod"].values(), b["valueQuantity"]["value"]) for b in coded(study, "55411-3")
    ] == [
        ("2024-01-01T23:50:00+01:00", "2024-01-02T00:05:00+01:00", 15),
        ("2024-01-02T01:50:00+01:00", "2024-01-02T03:10:00+02:00", 20),
        ("2024-01-03T10:01:00+01:00", "2024-01-03T10:16:00+01:00", 15),
        ("2024-01-01", "2024-01-01", 12),
    ]


def test_a_revised_day_keeps_its_id_and_no_two_resources_share_one(study):
    pi = Pi(study, "P1")
    pi.send_days([day(n, **FULL) for n in range(60)])
    fill(study, {"P2": [day(0, **FULL)]})
    before = [resource["id"] for resource in resources(written(study))]
    pi.send_days([day(0, 9999, **FULL)], revision=2)
    lines = written(study, "fhir-ndjson").splitlines()
    after = [resource for line in lines for resource in resources(line)]
    assert len(lines) == 2 and after[1]["valueQuantity"]["value"] == 9999
    assert [resource["id"] for resource in after] == before and len(set(before)) == 2 + 61 * 4


def test_an_empty_study_is_a_bundle_and_a_simulated_one_says_so(study):
    assert resources(written(study)) == [] and b"entry" not in written(study)
    fill(study, {"P1": [day(0)]})
    change_settings(study, {"simulated": True}, actor=ACTOR)
    assert [found["meta"]["security"][0]["code"] for found in resources(written(study))] == ["HTEST"] * 2


def test_the_check_refuses_a_time_with_no_offset(study):
    fill(study, {"P1": [day(0, clock=BERLIN, bouts=(Bout(BoutKind.CADENCE, 600, 12),))]})
    with pytest.raises(ValueError, match="effectivePeriod"):
        resources(written(study).replace(b"+01:00", b""))


def test_our_own_reader_gets_the_same_days_back(study, tmp_path):
    fill(study, {"P1": [day(0, 5000, **FULL), day(1, 6000, **FULL)], "P2": [day(0, 7000)]})
    (tmp_path / "bundle.json").write_bytes(written(study))
    table = read_fhir_days(tmp_path / "bundle.json")
    read = zip(table.text(table.need("participant")), table.integers(table.need("steps")), strict=True)
    assert list(read) == [("P1", 5000), ("P1", 6000), ("P2", 7000)]


def test_sleep_has_its_method_and_its_own_times_where_their_zone_is_known(study):
    night = {"sleep_start_minute": -50, "sleep_end_minute": 400, "sleep_minutes": 421}
    logged = day(1, clock=BERLIN, sleep_source=SleepSource.DEVICE, **night)
    fill(study, {"P1": [day(0), logged, day(2, sleep_source=SleepSource.STEPS, **night)]})
    zoned, estimated = coded(study, "93832-4")
    assert zoned["effectivePeriod"] == {
        "start": "2024-01-01T23:10:00+01:00",
        "end": "2024-01-02T06:40:00+01:00",
    }
    assert (zoned["valueQuantity"]["value"], len(zoned["category"])) == (421, 1)
    assert estimated["effectiveDateTime"] == "2024-01-03" and "steps alone" in estimated["method"]["text"]
