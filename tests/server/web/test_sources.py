"""Whose days are whose, a change of zone and a USB stick, all with no terminal."""

import datetime as dt

import pytest
from click.testing import CliRunner

from pacewire.alerts.upkeep import review
from pacewire.cli import main
from pacewire.ingest.sources import Whose, assign_sources
from pacewire.participants.enrolment import enroll
from pacewire.web.views.own_page import read_own_page
from pacewire.web.views.person import read_person
from pacewire_agent.protocol.control import Receipt
from pacewire_agent.protocol.messages import (
    Kind,
    decode_control,
    decode_message,
    encode_items,
    encode_message,
)
from pacewire_agent.protocol.parcels import Parcel, open_parcel, seal_parcel, sealed_parcels
from pacewire_agent.protocol.settings import Person
from tests.pages import signed_in
from tests.studies import ACTOR, Pi, day, day_item, exported


@pytest.fixture
def staff(study):
    return signed_in(study, "coordinator")


@pytest.fixture
def clash(study):
    first = Pi(study, "A")
    enroll(study, "B", Person(), actor=ACTOR)
    for pi, steps in ((first, 3000), (Pi(study, "A", text=first.text, store_id=2), 12_000)):
        pi.send_days([day(n, steps) for n in range(3)])
    first.status()


def open_causes(study):
    review(study)
    return [row["cause"] for row in exported(study, "alerts", "A") if not row["closed_at"]]


def whose(study):
    return {
        (row["participant"], row["steps"], row["source"], row["marked"]) for row in exported(study, "days")
    }


def test_the_call_list_leads_to_a_form_that_parts_two_people(study, staff, clash):
    assert "two-pis" in open_causes(study) and "/participants/A/sources" in staff.get("/").text
    assert "Say which is whose" in (page := staff.look("/participants/A")) and "Holiday," not in page
    address = "/participants/A/sources"
    assert "average 12,000 steps" in staff.look(address)
    assert "No study ID" in staff.refused(address, {"pi-1": "own", "pi-2": "other"})
    assert "not in this study" in staff.refused(address, {"pi-1": "own", "pi-2": "other", "pi-2-to": "C"})
    assert whose(study) == {("A", 12_000, "pi-2", "two-pis")}
    staff.do(address, {"pi-1": "own", "pi-2": "other", "pi-2-to": "B"})
    assert whose(study) == {("A", 3000, "pi-1", None), ("B", 12_000, "pi-2", None)}
    assert "two-pis" not in open_causes(study) and address in staff.get("/participants/A/details").text


def test_a_participant_is_not_shown_days_that_may_be_anothers(study, clash):
    assert read_own_page(study, read_person(study, "A")).days == []
    assign_sources(study, "A", {"pi-1": Whose("A"), "pi-2": Whose("B")}, actor=ACTOR)
    assert len(read_own_page(study, read_person(study, "A")).days) == 3


def test_the_command_does_the_same_one_source_at_a_time(study, clash):
    def run(*options):
        return CliRunner().invoke(main, ["sources", str(study.folder), "A", *options])

    assert "has no source" in run("--give", "pi-9=B").output
    assert "has settled pi-1." in run("--set-aside", "pi-2").output
    assert run("--give", "pi-1=A").exit_code == 0 and whose(study) == {("A", 3000, "pi-1", None)}


def test_a_trip_is_recorded_taken_back_and_corrected(study, staff):
    pi, address = Pi(study, "A", Person(timezone="Europe/Berlin")), "/participants/A/zone"
    pi.send_days([day(n) for n in range(9)])
    assert "Give a date" in staff.refused(address, {"zone": "Asia/Tokyo"})
    assert "not a time zone" in staff.refused(address, {"zone": "Tokio", "zone_from": "2024-01-05"})
    assert "Check the year" in staff.refused(address, {"zone": "Asia/Tokyo", "zone_from": "0024-01-05"})
    page = staff.do(address, {"zone": "Asia/Tokyo", "zone_from": "2024-01-05"})
    assert "recomputed in the new zone: 5 so far" in page and "Asia/Tokyo From 5 Jan 2024" in page
    told = pi.status().settings
    assert (told.person.timezone, told.zone_changes) == (
        "Europe/Berlin",
        ((dt.date(2024, 1, 5), "Asia/Tokyo"),),
    )
    staff.do(address, {"zone": "Europe/Berlin", "zone_from": "2024-01-05"})
    assert pi.status().settings.zone_changes == ()
    assert "Every day is recomputed" in staff.do(address, {"zone": "Europe/London", "every_day": "yes"})
    assert pi.status().settings.person.timezone == "Europe/London"
    assert "0 so far" in staff.do("/participants/A/details", {"timezone": "Europe/Paris"})


def test_a_sticks_file_goes_up_and_its_receipts_come_down(study, staff):
    broker = Pi(study, "A").enrolment.broker
    parcel = Parcel(7, 1, (encode_message(Kind.DAYS, 1, encode_items([day_item(day(0))])),))
    assert "There are none yet" in staff.look("/stick") and "No file" in staff.refused("/stick")
    assert "holds no Pi's records" in staff.do("/stick", file=b"date,steps")
    sealed = seal_parcel(parcel, "records", broker.login, broker.password)
    assert "A Stored 1 record." in staff.do("/stick", file=sealed) and len(exported(study, "days")) == 1
    ((_, answer),) = sealed_parcels(staff.get("/stick/receipts").content, "receipts")
    (message,) = open_parcel(answer, "receipts", broker.password).messages
    assert len(decode_control(decode_message(message).body, Receipt).lines) == 1
