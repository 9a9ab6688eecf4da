import datetime as dt
from pathlib import Path

import pytest
import sqlalchemy as sa

from pacewire.backups import restore
from pacewire.backups.making import back_up
from pacewire.monitoring import refresh
from pacewire.store import filling
from pacewire.store.days import day_columns
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.tables import days
from pacewire.study import Study
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.day_rows import STORED_FIELDS
from tests.postgresql import new_database
from tests.records import full_day
from tests.studies import ACTOR, MONDAY, exported, fill, make_study

PEOPLE = ("P1", "P2", "P3")
OPTIONAL = [field.column for field in STORED_FIELDS if field.nullable]
OLD_BACKUP = min((Path(__file__).parents[2] / "compatibility" / "samples").glob("*/backup.zip"))


def as_if_just_added(study, columns):
    with study.store.writing() as db:
        db.execute(sa.update(days).values(dict.fromkeys(columns)))
        fact = read_fact(db, filling.FILLED_FACT)
        write_fact(db, filling.FILLED_FACT, fact | {"columns": sorted(set(fact["columns"]) - set(columns))})


def unfilled(study):
    """How many rows differ from their record."""
    with study.store.reading() as db:
        rows = db.execute(sa.select(days)).mappings().all()
    assert rows
    return sum(not day_columns(decode_day(row["date"], row["body"])).items() <= row.items() for row in rows)


@pytest.fixture
def held(study):
    records = [full_day(MONDAY + dt.timedelta(n), steps=5000 + 100 * n) for n in range(14)]
    fill(study, dict.fromkeys(PEOPLE, records))
    return study


def test_new_columns_fill_for_the_days_held_and_the_trends_follow(held):
    as_if_just_added(held, OPTIONAL)
    assert unfilled(held) == 42 and not any(row["slope"] for row in exported(held, "trends"))
    with Study.open(held.folder) as study:
        assert unfilled(study) == 0
        assert [row["slope"] for row in exported(study, "trends")] == [100] * 3


def test_filling_that_was_cut_short_carries_on_with_the_next_person(held, monkeypatch):
    as_if_just_added(held, ["steps"])
    begun, fill_person = [], filling._fill_person

    def fail_once(db, person):
        begun.append(person)
        fill_person(db, person)
        if len(begun) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(filling, "_fill_person", fail_once)
    with pytest.raises(KeyboardInterrupt):
        filling.fill_day_columns(held.store)
    assert unfilled(held) == 28
    filling.fill_day_columns(held.store)
    assert unfilled(held) == 0 and begun == [1, 2, 2, 3]


def test_with_nothing_to_do_it_takes_one_query(held):
    statements = []
    sa.event.listen(held.store.engine, "before_cursor_execute", lambda *event: statements.append(event[2]))
    filling.fill_day_columns(held.store)
    assert len(statements) == 1 and statements[0].startswith("SELECT")


def test_a_column_that_no_record_has_a_value_for_leaves_the_trends_alone(study):
    fill(study, {"P1": [full_day(MONDAY, counts=None)]})
    assert refresh(study) == 1
    as_if_just_added(study, ["counts"])
    filling.fill_day_columns(study.store)
    assert refresh(study) == 0


def test_a_damaged_record_stops_nothing(held, caplog):
    as_if_just_added(held, ["steps"])
    with held.store.writing() as db:
        db.execute(sa.update(days).filter_by(participant_id=1, date=MONDAY).values(body=b"\xff"))
    with Study.open(held.folder) as study, study.store.reading() as db:
        assert db.scalar(sa.select(sa.func.count(days.c.steps))) == 41
    assert str(MONDAY) in caplog.text


@pytest.mark.parametrize("database", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_a_backup_from_before_a_column_fills_it_when_restored_over_a_filled_study(database, tmp_path):
    with make_study(tmp_path / "study", database=database) as study:
        fill(study, {"P1": [full_day(MONDAY)]})
        as_if_just_added(study, OPTIONAL)
        backup = back_up(study, tmp_path / "before.zip", actor=ACTOR)
        filling.fill_day_columns(study.store)
    restore(study.folder, backup, replace=True, actor=ACTOR)
    with Study.open(study.folder) as study:
        assert unfilled(study) == 0


@pytest.mark.parametrize("database", [None, pytest.param(new_database, marks=pytest.mark.slow)])
def test_the_first_releases_backup_gets_every_column(database, tmp_path):
    restore(tmp_path / "study", OLD_BACKUP, database=database and database(), actor=ACTOR)
    with Study.open(tmp_path / "study") as study:
        assert unfilled(study) == 0
