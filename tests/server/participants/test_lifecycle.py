import datetime as dt

import pytest
import sqlalchemy as sa

from pacewire.ingest.days import ImportedPerson, ImportResult, import_days
from pacewire.participants.enrolment import enroll, enroll_many, enrolment_text, read_people, replace_pi
from pacewire.participants.lifecycle import (
    add_note,
    erase,
    erasures,
    mark_days,
    reinstate,
    update_person,
    withdraw,
)
from pacewire.participants.remote import recompute
from pacewire.store import tables
from pacewire.store.days import read_records
from pacewire.store.schema import metadata
from pacewire.study.credentials import live_credentials
from pacewire_agent.errors import InputError, MessageError
from pacewire_agent.protocol.control import Command, Outcome
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.settings import Person
from pacewire_agent.tables import parse_table
from tests.studies import ACTOR, MONDAY, Pi, day, exported, fill


def logins(study):
    with study.store.reading() as db:
        return set(live_credentials(db))


def test_a_pis_file_is_private_and_can_be_written_again(study, tmp_path):
    out = tmp_path / "p1.toml"
    text = enroll(study, "Zoë 1", Person(age=40, start_date=MONDAY), actor=ACTOR, out=out)
    assert out.stat().st_mode & 0o777 == 0o600
    assert out.read_text() == text == enrolment_text(study, "Zoë 1", actor=ACTOR, out=out)
    assert Pi(study, "", text=text).enrolment.settings.person == Person(age=40, start_date=MONDAY)


def test_a_refused_enrolment_leaves_no_person_and_no_file(study, tmp_path):
    enroll(study, "P1", Person(), actor=ACTOR)
    out = tmp_path / "new.toml"
    refused = [
        ("P1", Person(), out),
        ("../P2", Person(), out),
        ("=1+1", Person(), out),
        ("P2\n", Person(), out),
        ("P2", Person(age=400), out),
        ("P2", Person(timezone="Mars/Olympus"), out),
        ("P2", Person(start_date=day(1).date, end_date=MONDAY), out),
        ("P2", Person(), tmp_path / "nowhere" / "new.toml"),
        ("P2", Person(), study.settings_path),
        ("P2", Person(), tmp_path),
    ]
    for participant, person, path in refused:
        with pytest.raises((InputError, FileNotFoundError)):
            enroll(study, participant, person, actor=ACTOR, out=path)
    assert [row["participant"] for row in exported(study, "participants")] == ["P1"]
    assert not out.exists() and study.settings_problem is None


def test_a_table_is_enrolled_whole_or_not_at_all(study, tmp_path):
    people = read_people(parse_table(b"ID,Age,Time zone\n007,40,Europe/Berlin\nB,,\n", "people.csv"))
    assert people == {"007": Person(age=40, timezone="Europe/Berlin"), "B": Person()}
    (tmp_path / "B.toml").write_text("something else")
    with pytest.raises(InputError):
        enroll_many(study, people, actor=ACTOR, folder=tmp_path)
    assert not logins(study) and not (tmp_path / "007.toml").exists()
    enroll_many(study, people, actor=ACTOR, folder=tmp_path / "pis")
    assert sorted(path.name for path in (tmp_path / "pis").iterdir()) == ["007.toml", "B.toml"]


@pytest.mark.parametrize("row", [b"A,41", b"B,300", b",20"])
def test_a_wrong_row_is_named_by_its_line(row):
    with pytest.raises(InputError, match=r"people\.csv, line 3"):
        read_people(parse_table(b"participant,age\nA,40\n" + row, "people.csv"))


def test_replacing_a_pi_ends_its_credential_and_keeps_its_days(study):
    old = Pi(study, "P1")
    old.send_days([day(0)])
    new = Pi(study, "P1", text=replace_pi(study, "P1", actor=ACTOR))
    assert logins(study) == {new.login} and old.status() is None
    assert len(exported(study, "days")) == 1


def test_withdrawing_keeps_the_days_and_takes_no_more_until_it_is_undone(study):
    pi = Pi(study, "P1")
    pi.send_days([day(0)])
    withdraw(study, "P1", actor=ACTOR)
    assert pi.send_days([day(1)])[0].outcome == Outcome.DECLINED
    assert pi.status().settings.person.end_date == dt.datetime.now(dt.UTC).date()
    assert [(row["state"], row["days"]) for row in exported(study, "participants")] == [("withdrawn", 1)]
    reinstate(study, "P1", actor=ACTOR)
    assert pi.status().settings.person.end_date is None
    assert pi.send_days([day(1)])[0].outcome == Outcome.STORED


def person_with_everything(study, participant):
    pi = Pi(study, participant, Person(timezone="Pacific/Chatham"))
    pi.send_days(day(n, 9000 + n % 5 if n < 100 else 900 + n % 5) for n in range(130))
    pi.send_bytes(b"a private scrap")
    add_note(study, participant, "a private note", actor=ACTOR)
    mark_days(study, participant, MONDAY, MONDAY, "ill", actor=ACTOR)
    update_person(study, participant, {"timezone": "Pacific/Niue"}, actor=ACTOR)
    recompute(study, participant, actor=ACTOR)
    pi.status()
    assert exported(study, "alarms")
    return pi


def test_erasing_empties_every_table_and_a_late_record_brings_nothing_back(study):
    pi = person_with_everything(study, "Secret1")
    erase(study, "Secret1", actor=ACTOR)
    assert pi.send_days([day(3)])[0].outcome == Outcome.DECLINED
    pi.send_bytes(b"a private scrap")
    assert fill(study, {"Secret1": [day(0)]})[0].erased
    with study.store.reading() as db:
        for table in metadata.tables.values():
            if "participant_id" in table.c:
                assert not db.execute(sa.select(table).where(table.c.participant_id.is_not(None))).all()
        assert not db.execute(sa.select(tables.participants)).all()
    assert [row["payload"] for row in exported(study, "rejected")] == [""]


def test_erasing_leaves_no_trace_in_the_folder(sqlite_study):
    person_with_everything(sqlite_study, "Secret1")
    (sqlite_study.folder / "report.html").write_text("Secret1")

    def traces():
        held = b"".join(path.read_bytes() for path in sqlite_study.folder.rglob("*") if path.is_file())
        return [
            text for text in (b"Secret1", b"a private", b"Pacific/", encode_day(day(0, 9000))) if text in held
        ]

    assert len(traces()) == 4
    erase(sqlite_study, "Secret1", actor=ACTOR)
    assert traces() == []


def test_an_erased_persons_pi_is_told_to_wipe_until_it_has(study):
    pi = Pi(study, "P1")
    erase(study, "P1", actor=ACTOR)
    assert pi.status(last_command=7).commands == (Command(8, "wipe"),)
    assert [row["state"] for row in erasures(study, "P1")] == ["waiting for the Pi"]
    assert pi.status(wiped=True).commands == ()
    assert [row["state"] for row in erasures(study)] == ["wiped"] and erasures(study, "P2") == []
    assert logins(study) == {pi.login}
    with study.store.writing() as db:
        db.execute(sa.update(tables.erasures).values(wiped_at=dt.datetime.now(dt.UTC) - dt.timedelta(days=8)))
    assert logins(study) == set()


def test_marked_days_are_exported_as_marked_and_are_not_usable(study):
    fill(study, {"P1": [day(0), day(1), day(2), day(3, valid=False)]})
    mark_days(study, "P1", day(1).date, day(9).date, "holiday", actor=ACTOR)
    mark_days(study, "P1", day(2).date, day(3).date, None, actor=ACTOR)
    assert [row["marked"] for row in exported(study, "days")] == [None, "holiday", None, None]
    assert [record.date.day for _, record in read_records(study, usable_only=True)] == [1, 3]


def test_an_import_is_repeatable_and_never_overwrites_an_agents_day(study):
    Pi(study, "P1", Person(end_date=day(2).date)).send_days([day(0, 1)])
    person = ImportedPerson("P1", Person(age=50), list(map(day, range(4))), {day(1).date: {"steps": [4]}})
    assert import_days(study, [person], actor=ACTOR) == [ImportResult("P1", stored=2, kept=1, outside=1)]
    assert import_days(study, [person], actor=ACTOR) == [ImportResult("P1", unchanged=2, kept=1, outside=1)]
    assert [row["steps"] for row in exported(study, "days") + exported(study, "minutes")] == [
        1,
        8000,
        8000,
        4,
    ]


def test_an_import_that_fails_stores_nobody(study):
    with pytest.raises(MessageError):
        fill(study, {"P1": [day(0)], "P2": [day(0, wear_minutes=2000)]})
    assert exported(study, "participants") == []


def test_ids_in_any_script_are_enrolled_with_a_file_each(study, tmp_path):
    names = ["रोगी1", "ผู้ป่วย1", "患" * 64, "患" * 63 + "者"]
    enroll_many(study, dict.fromkeys(names, Person()), actor=ACTOR, folder=tmp_path / "pis")
    pis = [Pi(study, None, text=path.read_text()) for path in (tmp_path / "pis").iterdir()]
    assert {pi.enrolment.participant for pi in pis} == set(names)


def test_an_id_that_looks_like_another_is_refused(study):
    Pi(study, "Zoë 1")
    for twin in ("zoë 1", "Zoë  1", "Zoe\N{COMBINING DIAERESIS} 1"):
        with pytest.raises(InputError, match="too like the study ID Zoë 1"):
            enroll(study, twin, Person(), actor=ACTOR)
    with pytest.raises(InputError, match="too like"):
        enroll_many(study, {"P1": Person(), "p1": Person()}, actor=ACTOR)
    assert len(exported(study, "participants")) == 1


def test_no_date_lets_a_withdrawn_persons_pi_go_on_collecting(study):
    pi = Pi(study, "P1", Person(end_date=day(5).date))
    with pytest.raises(InputError, match="still to come"):
        withdraw(study, "P1", actor=ACTOR, last_date=dt.date(2999, 1, 1))
    withdraw(study, "P1", actor=ACTOR, last_date=day(9).date)
    for end_date in (None, day(6).date):
        with pytest.raises(InputError, match="Undo the withdrawal"):
            update_person(study, "P1", {"end_date": end_date}, actor=ACTOR)
    assert pi.status().settings is None  # it keeps the last day that it has
    assert exported(study, "participants")[0]["end_date"] == day(5).date
