import json

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.sources.files import read_fhir_days
from pacewire_agent.tables import ReadOptions
from tests.minute_files import write


def observation(start, end=None, amount=None, unit="min", code="55411-3", **more):
    when = {"effectivePeriod": {"start": start, "end": end}} if end else {"effectiveDateTime": start}
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": "http://loinc.org", "code": code}]},
        "subject": {"reference": "Patient/007", "display": "Ann Lee"},
        **when,
        **({} if amount is None else {"valueQuantity": {"value": amount, "code": unit}}),
        **more,
    }


WALK = observation("2024-01-13T10:00:00+01:00", amount=30)
OBSERVATIONS = [
    WALK,
    WALK,
    observation("2024-01-13T10:00:00+01:00", amount=20, code="77592-4"),  # the moderate part of that walk
    observation("2024-01-13T12:00:00+01:00", amount=90, unit="s"),
    observation("2024-01-13T23:50:00+01:00", "2024-01-14T00:15:00+01:00"),
    observation("2024-01-14T09:00:00+01:00", amount=99, status="entered-in-error"),
    observation("2024-01-14T01:00:00+01:00", amount=7, unit="h", code="93832-4"),
    observation("2024-01-14T09:00:00+01:00", "2024-01-14T10:00:00+01:00", 61, "/min", "40443-4"),
    observation("2024-01-15T09:00:00Z", "2024-01-15T11:00:00Z", code="x", category=[{"text": "Vital Signs"}]),
    observation("2024-01-16", amount=8000, unit="/d", code="41950-7"),
]
PACKED = {
    "bundle": json.dumps({"resourceType": "Bundle", "entry": [{"resource": each} for each in OBSERVATIONS]}),
    "list": json.dumps(OBSERVATIONS),
    "ndjson": "\n".join(map(json.dumps, [{"resourceType": "Patient"}, *OBSERVATIONS])),
}


@pytest.mark.parametrize("packing", PACKED)
def test_observations_are_summed_per_day(tmp_path, packing):
    table = read_fhir_days(write(tmp_path / "o.json", PACKED[packing]))
    assert table.text("participant") == ["007"] * 3
    assert [date.day for date in table.dates("date")] == [13, 14, 16]
    assert table.numbers("minutes").tolist() == pytest.approx([41.5, 15, float("nan")], nan_ok=True)
    assert table.integers("steps") == [None, None, 8000]
    assert "withdrawn by its status" in table.remarks[0]
    assert "other minutes were taken as parts" in table.remarks[-1]


def test_a_zone_decides_the_day(tmp_path):
    path = write(tmp_path / "o.json", json.dumps(observation("2024-01-13T23:00:00Z", amount=5)))
    assert read_fhir_days(path, ReadOptions(timezone="Asia/Tokyo")).text("date") == ["2024-01-14"]


def test_other_files_are_left_to_the_table_reader(tmp_path):
    assert read_fhir_days(write(tmp_path / "t.jsonl", '{"date": "2024-01-13", "steps": 1}')) is None


@pytest.mark.parametrize(
    ("resource", "message"),
    [(observation("yesterday", amount=5), "Observation 1"), ({"resourceType": "Patient"}, "no Observation")],
)
def test_unusable_fhir(tmp_path, resource, message):
    with pytest.raises(InputError, match=message):
        read_fhir_days(write(tmp_path / "o.json", json.dumps(resource)))
