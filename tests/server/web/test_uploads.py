"""A table of people and an archive of minutes, from the file to the study."""

import datetime as dt
import html
import io
import re
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from pacewire.access.accounts import set_limits
from pacewire.analyses.inputs import characteristics
from pacewire.cli import main
from pacewire.ingest import days as storing
from pacewire.participants.lifecycle import withdraw
from pacewire_agent.errors import StoreError
from tests.pages import signed_in, words
from tests.studies import ACTOR, eventually, exported
from tests.support import shared

SHEET = """Record ID,Full name,Baseline date,Arm,Site,Sex,BMI,End date
P1,Some Name,2024-01-15,Walking,North,f,21.5,2024-06-01
P2,Other Name,2024-01-22,control,north,m,,2024-06-01
"""


def hidden(response):
    found = re.findall(r'type="hidden" name="(key|previewed)" value="([^"]*)"', response.text)
    return {name: html.unescape(value) for name, value in found}


def preview(visitor, sheet=SHEET):
    response = visitor.submit("/enrol/preview", file=sheet.encode())
    assert response.status_code == 200, words(response)
    return response


def people(study, *columns):
    return [tuple(row[name] for name in ("participant", *columns)) for row in exported(study, "participants")]


def test_a_sheet_is_shown_first_and_a_corrected_one_updates(study, coordinator):
    shown = preview(coordinator)
    assert "2 new, 0 to update" in words(shown) and "Sites: North 2" in words(shown) and people(study) == []
    assert "2 people are enrolled" in coordinator.do("/enrol/confirm", hidden(shown) | {"collector": "files"})
    assert people(study, "arm", "site", "start_date", "pi") == [
        ("P1", "Walking", "North", dt.date(2024, 1, 15), None),
        ("P2", "control", "North", dt.date(2024, 1, 22), None),
    ]
    assert characteristics(study) == {"BMI": {"P1": 21.5}, "Sex": {"P1": "f", "P2": "m"}}

    withdraw(study, "P1", actor=ACTOR, last_date=dt.date(2024, 2, 1))
    corrected = SHEET.replace("01-22,control", "01-23,Walking").replace(",21.5", ",") + "P3,,,,,,,\n"
    shown = preview(coordinator, corrected)
    assert "1 new, 1 to update, 1 with no change" in words(shown) and "Arm: control to Walking" in words(
        shown
    )
    assert "1 person is enrolled, and 1 updated" in coordinator.do("/enrol/confirm", hidden(shown))
    assert people(study, "arm", "state") == [
        ("P1", "Walking", "withdrawn"),
        ("P2", "Walking", "imported"),
        ("P3", None, "enrolled"),
    ]
    assert characteristics(study)["BMI"] == {"P1": 21.5}


def test_columns_can_be_picked_and_are_checked_before_they_are_saved(study, coordinator):
    shown = preview(coordinator, "Nr,Beginn,Gruppe\nP1,03.02.2024,A\n")
    assert "No column is taken for the study ID" in words(shown)
    picked = {
        "column:Nr": "participant",
        "column:Beginn": "start_date",
        "column:Gruppe": "arm",
        "date_order": "dmy",
    }
    again = coordinator.submit("/enrol/confirm", hidden(shown) | picked)
    assert again.status_code == 400 and "3 Feb 2024" in words(again) and people(study) == []
    coordinator.do("/enrol/confirm", hidden(again) | picked)
    assert people(study, "arm", "start_date") == [("P1", "A", dt.date(2024, 2, 3))]


def test_a_row_that_cannot_be_saved_leaves_nothing_of_the_sheet(study, coordinator):
    coordinator.do("/enrol", {"participant": "P2", "end_date": "2024-01-01"})
    shown = preview(coordinator, "id,start,arm\nP1,2024-02-01,A\nP2,2024-02-01,B\n")
    assert "before starting" in coordinator.refused("/enrol/confirm", hidden(shown))
    assert people(study, "arm") == [("P2", None)]


def test_an_upload_is_its_owners_and_the_blinded_are_shown_no_arm_in_it(study, coordinator):
    set_limits(study, "coordinator", site=None, blinded=True, actor=ACTOR)
    shown = preview(coordinator)
    assert "Walking" not in shown.text
    assert "is gone" in signed_in(study, app=coordinator.app).refused("/enrol/confirm", hidden(shown))
    assert "blinded" in coordinator.refused("/enrol/preview", hidden(shown) | {"column:Sex": "arm"})
    coordinator.do("/enrol/confirm", hidden(shown))
    assert people(study, "arm") == [("P1", None), ("P2", None)]


def test_the_command_takes_the_same_sheet_twice(study, tmp_path):
    def run(sheet):
        (path := tmp_path / "people.csv").write_text(sheet)
        arguments = ["enroll-table", study.folder, path, "--out", tmp_path / "pis", "--field", "sex"]
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False).stderr

    assert "Not used: Full name, BMI" in run(SHEET)
    assert "Updated 1 of the 2" in run(SHEET.replace("control", "Walking"))
    assert people(study, "arm", "site") == [("P1", "Walking", "North"), ("P2", "Walking", "North")]
    assert list(characteristics(study)) == ["Sex"]


def archive(*names):
    content = io.BytesIO()
    times = [dt.datetime(2024, 1, 1) + dt.timedelta(minutes=minute) for minute in range(2880)]
    with zipfile.ZipFile(content, "w") as packed:
        rows = (f"{name},{time},{5 * (time.minute % 7)}" for name in names for time in times)
        packed.writestr("minuteStepsNarrow_merged.csv", "\n".join(["Id,ActivityMinute,Steps", *rows]))
    return content.getvalue()


def uploaded(visitor, name, content, **fields):
    response = visitor.post("/upload", data={"csrf": visitor.csrf, **fields}, files={"file": (name, content)})
    return {"key": response.url.params["key"]}


def settled(visitor, key):
    eventually(lambda: "<progress" not in visitor.get("/upload", params=key).text, 300)
    return words(visitor.get("/upload", params=key))


def test_an_archive_is_stored_once_it_is_confirmed_under_the_chosen_ids(study, coordinator):
    key = uploaded(coordinator, "../fitabase.zip", archive("101", "102", "103"))
    page = settled(coordinator, key)
    assert "Found 3 people" in page and "1 Jan 2024 to 2 Jan 2024 steps" in page and people(study) == []
    assert "would all be P1" in coordinator.refused(
        "/upload/confirm", key | {"person:0": "P1", "person:1": "P1"}
    )
    folder = coordinator.app.state.staging.find("coordinator", key["key"]).folder
    coordinator.do("/upload/confirm", key | {"person:0": "P1", "person:1": ""})
    assert "Stored 4 days of 2 people" in settled(coordinator, key)
    assert people(study, "valid_days") == [("103", 2), ("P1", 2)] and not folder.exists()


def test_an_archive_that_fails_part_way_leaves_nothing_and_can_be_tried_again(
    study, coordinator, monkeypatch
):
    def fail_on_the_second(study, db, new, actor, store=storing._store_person):
        if new.participant == "102":
            raise StoreError("The disk is full.")
        return store(study, db, new, actor)

    key = uploaded(coordinator, "fitabase.zip", archive("101", "102"))
    settled(coordinator, key)
    with monkeypatch.context() as patched:
        patched.setattr(storing, "_store_person", fail_on_the_second)
        coordinator.do("/upload/confirm", key)
        assert "Nothing was stored" in settled(coordinator, key) and people(study) == []
    coordinator.do("/upload/confirm", key)
    assert "Stored 4 days" in settled(coordinator, key)


def test_a_damaged_archive_is_explained_without_the_servers_paths(coordinator):
    key = uploaded(coordinator, "broken.zip", archive("101")[:3000])
    page = settled(coordinator, key)
    assert "broken.zip" in page and "Nothing was stored" in page and "pacewire-upload" not in page
    assert "discarded" in coordinator.do("/upload/discard", key)


def packed(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as out:
        for name, text in files.items():
            out.writestr(name, text)
    return content.getvalue()


@pytest.mark.parametrize(
    ("case", "told"),
    [
        ("merged-people/visit", "Found 2 people"),
        ("split-person", "Found 1 person"),
        ("type-value-table/steps_and_heart", "steps, heart rate"),
        ("unix-time-exponent", "so are the days. Give the wearer's own under “Time zone”"),
        ("date-order-beats-header", "Found 2 people"),
        ("fitbit-air", "under “Time zone”"),
        ("running-total", "a running total"),
        ("interval-rows", "span several minutes"),
        ("actiware-csv", "Actiwatch"),
    ],
)
def test_misleading_files_are_explained_with_no_command_line_option(coordinator, case, told):
    folder = Path(__file__).parents[1] / "commands/cases" / case
    files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.csv")}
    page = settled(coordinator, uploaded(coordinator, "files.zip", packed(files)))
    assert told in page and not re.search(r"--[a-z]|pacewire-upload", page)


def test_the_page_asks_whose_files_they_are(coordinator):
    rows = "time,steps\n2024-01-13 10:00,5\n2024-01-13 10:01,7\n"
    key = uploaded(coordinator, "all.zip", packed({"site1/P01.csv": rows, "site2/P01.csv": rows}))
    assert "Whose is all.zip/site2/P01.csv" in settled(coordinator, key)
    coordinator.do("/upload/read", key | {"owner:0": "P01", "owner:1": "P51"})
    assert "Read 2 people (P01, P51)" in settled(coordinator, key)


@pytest.mark.slow
def test_a_real_takeout_is_read_in_its_persons_zone(study, coordinator):
    path = next(shared("data/fitbit-takeout-2020").glob("*.tar.xz"))
    coordinator.do("/enrol", {"participant": "P1", "timezone": "Australia/Sydney", "collector": "files"})
    key = uploaded(coordinator, path.name, path.read_bytes(), participant="P1")
    assert "P1 In the study" in settled(coordinator, key)
    coordinator.do("/upload/confirm", key)
    assert "of 1 person" in settled(coordinator, key) and people(study, "valid_days")[0][1] > 100
