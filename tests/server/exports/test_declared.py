"""Each declared measure and channel reaches everything that reads the tables."""

import csv

import pytest

from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire.ingest.days import ImportedPerson, import_days
from pacewire.participants.remote import change_settings
from pacewire_agent.protocol.channels import Channel
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.day_rows import day_row
from pacewire_agent.protocol.settings import Person
from tests.records import full_day
from tests.studies import ACTOR, MONDAY, Pi, day, exported, fill


def test_all_that_summarize_prints_is_in_the_export(study):
    record = full_day(MONDAY)
    printed = day_row("P1", record)
    assert [name for name, value in printed.items() if value is None] == []
    Pi(study, "P1").send_days([record])
    (row,) = exported(study, "days")
    assert {name: row[name] for name in printed} == printed


def test_every_channel_is_in_the_export_of_minutes(study):
    minutes = {channel.value: [number, -1] for number, channel in enumerate(Channel)}
    import_days(study, [ImportedPerson("P1", Person(), [day(0)], {MONDAY: minutes})], actor=ACTOR)
    rows = exported(study, "minutes")
    assert {name: [row[name] for row in rows] for name in minutes} == {
        name: [first, None] for name, (first, _) in minutes.items()
    }


def test_every_measure_can_be_named_in_the_settings_and_as_a_value(study):
    records = [full_day(day(number).date) for number in range(14)]
    fill(study, {"P1": records})
    change_settings(study, {"trends": {"measures": list(DAILY_MEASURES)}}, actor=ACTOR)
    assert {row["measure"] for row in exported(study, "trends")} == set(DAILY_MEASURES)
    for name, measure in DAILY_MEASURES.items():
        daily = read_daily([study.folder], Choices(value=name))
        assert daily.people["P1"].values.tolist() == [measure.of(record) for record in records], name


@pytest.mark.parametrize("measure", [m for m in DAILY_MEASURES.values() if m.in_rows], ids=lambda m: m.name)
def test_a_measure_is_recognised_in_a_table_of_day_rows(measure, tmp_path):
    row = day_row("P1", full_day(MONDAY))
    with (tmp_path / "days.csv").open("w", newline="") as file:
        csv.writer(file).writerows([row.keys(), row.values()])
    daily = read_daily([tmp_path / "days.csv"], Choices(value=measure.name))
    assert (daily.measure, daily.people["P1"].values.tolist()) == (measure.name, [row[measure.name]])
