"""The whole day as people meet it: on a participant's page, in the report, in trends and in FHIR."""

import csv
import datetime as dt
import re

import numpy as np
import pytest
from msgspec import structs

from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire.cohort.composition import PARTS, day_parts
from pacewire.participants.remote import change_settings
from pacewire.report.blocks import Figure, Table
from pacewire.report.frame import build_section
from pacewire.trends.sources import of_one_source
from pacewire_agent.measures import summarize
from pacewire_agent.protocol.day_rows import day_row
from pacewire_agent.protocol.records import Bout, BoutKind, LevelSource, SleepSource
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from tests.sleepers import sleeper
from tests.studies import ACTOR, MONDAY, day, exported, fill

SETTINGS = Settings(measures=MeasureSettings(segments="off"))


def days_of(count, **options):
    return summarize(sleeper(count, MONDAY, **options), SETTINGS)


def test_the_page_shows_logged_sleep_waking_sedentary_time_and_an_actogram(study, coordinator):
    fill(study, {"P1": days_of(40, logged=True)})
    page = coordinator.look("/participants/P1")
    assert "Sleep 8 h Usually 23:00 to 07:00, over 28 nights" in page
    assert "Sedentary while awake 14 h 24 min" in page
    assert "Sleep logged by the device: 39 valid days." in page
    assert "Still, awake" not in page  # They move every ten minutes.
    html = coordinator.get("/participants/P1").text
    actogram = html[html.index('id="actogram"') : html.index('id="rhythm"')]
    assert actogram.count('class="part sleep" x="0" width="420"') == 28
    (earlier,) = re.findall(r'href="([^"]+)#actogram"', actogram)
    assert "Later" in coordinator.look(earlier)
    assert "Later" not in coordinator.look("/participants/P1?until=soon")


def test_a_rest_window_from_steps_alone_is_never_called_sleep(study, coordinator):
    fill(study, {"P1": days_of(5, heart_rate=False)})
    page = coordinator.look("/participants/P1")
    assert "Night rest or tracker off 8 h" in page and "the tracker may have been off" in page
    assert 'class="part sleep"' not in coordinator.get("/participants/P1").text


def test_days_from_the_first_release_are_shown_as_including_sleep(study, coordinator):
    old = {"wear_minutes": 1400, "level_minutes": (1200, 150, 40, 10)}
    fill(study, {"P1": [day(n, **old, bouts=(Bout(BoutKind.SEDENTARY, 0, 420),)) for n in range(3)]})
    page = coordinator.look("/participants/P1")
    assert "Still or asleep" in page and "Sitting or sleep, not told apart: 20 h" in page
    assert "Sedentary while awake \N{EN DASH}" in page and "No day has its hours" in page
    assert {row["includes_sleep"] for row in exported(study, "bouts")} == {True}
    assert build_section("whole_day", study).problem is None


@pytest.mark.parametrize("count", [20, 130])
def test_the_report_gives_the_cohorts_day(study, count):
    fill(study, {"P1": days_of(count, logged=True), "P2": days_of(10, logged=True)})
    section = build_section("whole_day", study)
    average, rhythm = (block for block in section.blocks if isinstance(block, Table))
    assert [row["minutes"] for row in average.rows][1:] == ["864 (0)", "96 (0)"]
    middles = {row["measure"]: row["middle"] for row in rhythm.rows}
    assert middles["Start of sleep or rest"] == "23:00 (23:00 to 23:00)"
    assert middles["Interdaily stability"] == "1 (1 to 1)"
    assert sum(isinstance(block, Figure) for block in section.blocks) == 2


def test_the_parts_that_are_drawn_add_up_to_the_day():
    records = [*days_of(3, heart_rate=False), day(0), day(1, received_minutes=600, wear_minutes=300)]
    assert {day_parts(record).sum() for record in records} == {1440}
    assert day_parts(records[1])[list(PARTS).index("still")] == 480


def test_one_source_is_kept_and_a_day_without_a_source_always_is():
    sources = [None, "mets", "device", "mixed", "device", "mets", "mets"]
    values = np.array([1, 2, 3, 4, 5, np.nan, np.nan])
    assert np.nan_to_num(of_one_source(values, [sources])).tolist() == [1, 0, 3, 0, 5, 0, 0]
    for new_days, kept in ((27, 100), (29, 29)):
        changed = ["device"] * 100 + ["mets"] * new_days
        assert np.nansum(of_one_source(np.ones(len(changed)), [changed])) == kept


def switching(earlier, later):
    """41 active minutes a day, then 252 on the last 14 of 84 days."""
    noise = np.random.default_rng(1).integers(-5, 6, 84).tolist()
    return [
        day(
            n,
            level_minutes=(600, 200, (41 if n < 70 else 252) + by, 0),
            level_source=earlier if n < 70 else later,
        )
        for n, by in enumerate(noise)
    ]


def test_a_change_of_source_is_no_trend_in_a_study_or_in_its_table(study, tmp_path):
    mixed = switching(LevelSource.DEVICE, LevelSource.METS)
    fill(study, {"mixed": mixed, "upgraded": switching(None, LevelSource.DEVICE)})
    change_settings(study, {"trends": {"measures": ["active_minutes"]}}, actor=ACTOR)
    last = [row for row in exported(study, "trends") if row["days"] == 28 and row["end"] == mixed[-1].date]
    assert {row["participant"]: row["direction"] == "untested" for row in last} == {
        "mixed": True,
        "upgraded": False,
    }
    rows = [day_row("mixed", record) | {"level_minutes": list(record.level_minutes)} for record in mixed]
    with (tmp_path / "days.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    for path in (study.folder, tmp_path / "days.csv"):
        daily = read_daily([path], Choices(value="active_minutes", participant="mixed"))
        assert np.nanmax(daily.people["mixed"].values) < 50
        assert any(remark.startswith("14 days are missing because their level") for remark in daily.remarks())


@pytest.mark.parametrize("measure", ["sleep_minutes", "peak_cadence_30", "astp"])
def test_a_worsening_of_a_new_measure_rings_the_alarm(study, measure):
    usual, rng = days_of(3, logged=True)[1], np.random.default_rng(2)

    def lived(n):
        share = rng.normal(1 if n < 100 else 0.55, 0.04)
        return structs.replace(
            usual,
            date=MONDAY + dt.timedelta(days=n),
            sleep_source=SleepSource.DEVICE,
            sleep_minutes=int(400 * share),
            peak_steps=(130, int(3000 * share), 6000),
            transitions=(80, int(300 * share), 81, 600, 0, 0),
        )

    fill(study, {"P1": [lived(n) for n in range(130)]})
    change_settings(
        study, {"trends": {"measures": [measure]}, "alarms": {"measures": [measure]}}, actor=ACTOR
    )
    assert [row["measure"] for row in exported(study, "alarms")][:1] == [measure]
