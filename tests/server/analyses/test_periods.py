import csv
import datetime as dt
import json

import pandas as pd
import pytest
from click.testing import CliRunner

import pacewire
from pacewire.cli import main
from pacewire.exports.downloads import download
from pacewire.participants.lifecycle import mark_days
from pacewire.participants.schedules import move_visit
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.records import Bout, BoutKind
from tests.studies import ACTOR, Pi, day, exported
from tests.support import shared
from tests.trials import both_visits, join, on, plan

MEANS = ("steps", "steps_weekday", "steps_weekend", "steps_weighted")


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def periods(study, by, *flags):
    return [
        json.loads(line)
        for line in run("periods", study.folder, "--by", by, "--format", "jsonl", *flags).splitlines()
    ]


def counted(rows):
    return [(row["period"], row["expected_days"], row["valid_days"]) for row in rows]


def test_means_are_of_valid_days_and_need_the_minimum(study):
    short = day(2, 50_000, valid=False, wear_minutes=100)
    steps = (
        {0: 1000, 1: 2000, 2: short, 3: 0, 5: 8000} | {7: 5, 8: 5, 9: 5} | dict.fromkeys(range(14, 18), 400)
    )
    join(study, "A", steps, last_day=22)
    rows = periods(study, "week")
    assert counted(rows) == [("week 1", 7, 4), ("week 2", 7, 3), ("week 3", 7, 4), ("week 4", 2, 0)]
    assert [[row[name] for name in MEANS] for row in rows[:3]] == [
        [2750, 1000, 8000, 3000],
        [None] * 4,
        [400, 400, None, None],
    ]
    assert periods(study, "week", "--min-valid-days", 3)[1]["steps"] == 5
    assert rows[0]["counts"] is None and "interdaily_stability" in rows[0]


def test_months_are_cut_to_their_dates_and_excuse_marked_days(study):
    join(study, "A", dict.fromkeys(range(20), 5000), start=on(19), last_day=45)
    mark_days(study, "A", on(29), on(32), "ill", actor=ACTOR)
    rows = periods(study, "month")
    assert counted(rows) == [("2024-01", 10, 10), ("2024-02", 27, 6), ("2024-03", 5, 0)]
    assert (rows[0]["start"], rows[2]["end"], rows[0]["excused_days"]) == ("2024-01-20", "2024-03-05", 2)
    assert counted(periods(study, "study", "--from", "2024-02-01", "--to", "2024-02-10")) == [("study", 8, 6)]


def test_days_are_expected_up_to_yesterday_however_long_the_silence(study):
    start = dt.date.today() - dt.timedelta(days=90)
    join(study, "A", dict.fromkeys(range(30), 5000), start=start, last_day=None)
    Pi(study, "B").send_days([day(start + dt.timedelta(days=n)) for n in range(30)])
    assert counted(rows := periods(study, "study")) == [("study", 90, 30)] * 2 and not rows[0]["finished"]
    assert [row["adherence"] for row in exported(study, "participants")] == [pytest.approx(1 / 3)] * 2


def test_a_visit_can_be_moved_for_one_person(study):
    plan(study)
    for name in "AB":
        join(study, name, {n: 100 * n for n in range(50)}, last_day=49)
    run("update", study.folder, "B", "--visit", "week 4", on(40), on(46))
    assert [row["steps"] for row in periods(study, "visit")] == [300, 3100, 300, 4300]
    for first, last, words in ((3, 9, "run into"), (45, 51, "outside their dates"), (40, 41, "cannot hold")):
        with pytest.raises(InputError, match=words):
            move_visit(study, "B", "Week 4", on(first), on(last), actor=ACTOR)
    run("update", study.folder, "B", "--planned-visit", "Week 4")
    assert periods(study, "visit")[3]["steps"] == 3100


def test_wear_can_be_asked_for_only_within_visits(study):
    plan(study, wear_only_in_visits=True)
    join(study, "A", both_visits(5000, 5000) | {15: 99_000})
    [row] = periods(study, "study")
    assert (row["expected_days"], row["valid_days"], row["steps"]) == (14, 14, 5170)
    [person] = exported(study, "participants")
    assert (person["adherence"], person["periods"], person["adherent_periods"]) == (1, 2, 2)


def test_the_command_python_and_the_export_agree_and_take_filters(study):
    plan(study)
    join(study, "A", both_visits(5000, 6000), arm="App", site="North", fields={"sex": "f"})
    join(study, "B", both_visits(7000, 7000), arm="Control", site="North")
    printed = run("periods", study.folder, "--by", "visit", "--format", "csv", "--arm", "app")
    assert printed == run(
        "export", study.folder, "--table", "periods-by-visit", "--format", "csv", "--field", "sex=f"
    )
    frame = pacewire.periods(study.folder, "visit", arm="App", site="north")
    assert (
        list(frame.steps)
        == [float(row["steps"]) for row in csv.DictReader(printed.splitlines())]
        == [5030, 6310]
    )
    assert list(frame.columns[:6]) == ["participant", "period", "start", "end", "expected_days", "valid_days"]
    assert pacewire.periods(study.folder, site="South").empty


def test_every_expected_day_says_why_it_is_missing(study):
    plan(study)
    odd = {
        1: day(1, None, valid=False, wear_minutes=0),
        2: day(2, 9, valid=False, wear_minutes=30),
        3: day(3, 9, valid=False, finished=False),
    }
    join(study, "A", {0: 0, **odd}, last_day=7)
    mark_days(study, "A", on(5), on(5), "holiday", actor=ACTOR)
    rows = pacewire.study_table(study.folder, "expected-days", last="2024-01-06")
    assert list(rows.missing_reason[1:]) == [
        "not worn",
        "worn too little",
        "partly received",
        "not received",
        "holiday",
    ]
    assert pd.isna(rows.missing_reason[0]) and rows.steps[0] == 0 and pd.isna(rows.steps[4])
    assert list(rows.expected) == [True] * 5 + [False] and set(rows.visit) == {"Baseline"}


def test_every_format_takes_a_span_and_a_bout_keeps_its_number(study):
    join(study, "A", {n: day(n, bouts=(Bout(BoutKind.CADENCE, 600, 20),)) for n in range(5)})

    def text(style, table=None):
        return b"".join(download(study, style, table, actor=ACTOR, first=on(2), last=on(3)).chunks).decode()

    for style in ("csv", "jsonl", "fhir", "redcap"):
        assert [str(on(n)) in text(style) for n in range(5)] == [False, False, True, True, False], style
    assert [
        row["redcap_repeat_instance"] for row in csv.DictReader(text("redcap", "bouts").splitlines())
    ] == ["3", "4"]
    with pytest.raises(InputError, match="no dates"):
        text("csv", "participants")


def test_real_days_give_what_pandas_gives():
    path = shared("data/pmdata-daily/p01_daily.csv")
    days = pd.read_csv(path, parse_dates=["date"]).query("steps > 0")
    found = pacewire.periods(path, "month")
    by_month = days.groupby(days.date.dt.month, sort=False)
    weighted = by_month.apply(lambda d: d.groupby(d.date.dt.weekday >= 5).steps.mean() @ [5 / 7, 2 / 7])
    assert list(found.valid_days) == list(by_month.size())
    assert list(found.steps_weighted) == pytest.approx(list(weighted))
