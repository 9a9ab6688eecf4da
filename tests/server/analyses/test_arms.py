"""Arms compared: against R's `lm` from the days up, and against the truth of simulated trials."""

import csv
import datetime as dt
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import pacewire
from pacewire.analyses.arms import read_trial
from pacewire.cli import main
from pacewire.cohort.arms import Pair, ancova, usual_reference
from pacewire.participants.lifecycle import withdraw
from pacewire.report.frame import build_section
from pacewire.report.html import section_html
from pacewire.store.sight import Blinded, Sight
from pacewire_agent.errors import AnalysisError, InputError
from pacewire_agent.protocol.records import LevelSource
from tests.studies import ACTOR, day, exported
from tests.trials import both_visits, join, on, plan

FIGURES = ("people", "left_out", "adjusted_mean", "difference", "standard_error", "low", "high", "df", "p")


def from_r(name, trial):
    with (Path(__file__).with_name("r_trials") / name).open() as file:
        return [row for row in csv.DictReader(file) if row["trial"] == trial]


@pytest.mark.parametrize("trial", "12345")
def test_the_estimates_are_those_of_r(study, trial):
    plan(study)
    for row in from_r("simulated_days.csv", trial):
        steps = {int(name[4:]): int(cell) for name, cell in row.items() if name.startswith("day_") and cell}
        join(study, row["participant"], steps, arm=row["arm"], start=dt.date.fromisoformat(row["start"]))
    results = from_r("results.csv", trial)
    assert results
    for wanted in results:
        found = (
            pacewire.compare_arms(study.folder, value=wanted["measure"]).set_index("arm").loc[wanted["arm"]]
        )
        assert [found[name] for name in FIGURES] == pytest.approx(
            [float(wanted[n]) for n in FIGURES], rel=1e-9
        )


def test_the_intervals_cover_the_truth_as_often_as_they_say():
    random, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        level, treated = random.lognormal(8.9, 0.35, 30), np.arange(30) % 2
        before, after = level * random.lognormal(0, 0.15, (2, 30))
        pairs = [
            Pair("AB"[t], *both) for t, *both in zip(treated, before, after + 800 * treated, strict=True)
        ]
        row = ancova(pairs, ["A", "B"])[1]
        covered += row["low"] <= 800 <= row["high"]
    assert 930 <= covered <= 970


@pytest.fixture
def trial(study):
    plan(study)
    for number, (before, after) in enumerate([(6000, 6100), (8000, 7700), (9000, 9300)]):
        join(study, f"U{number}", both_visits(before, after), arm="Usual care")
        join(study, f"A{number}", both_visits(before + 300, after + 2000 + 90 * number), arm="App")
    return study


def test_everybody_who_is_left_out_has_a_reason(trial):
    whole = both_visits(7000, 7000)
    join(trial, "none", whole)
    join(trial, "late", {n: whole[n] for n in whole if n > 3}, arm="App")
    join(trial, "quiet", {n: whole[n] for n in whole if n < 31}, arm="App")
    join(trial, "gone", whole, arm="Usual care")
    withdraw(trial, "gone", actor=ACTOR, last_date=on(20))
    join(trial, "new", {}, arm="App", start=dt.date.today())
    result = CliRunner().invoke(main, ["compare-arms", str(trial.folder), "--format", "csv"])
    rows = [
        (row["arm"], row["people"], row["left_out"]) for row in csv.DictReader(result.stdout.splitlines())
    ]
    assert rows == [("Usual care", "3", "1"), ("App", "3", "3")]
    for words in (
        "6 of 11 people",
        "1: Baseline is not over yet (App 1)",
        "1: too few valid days at Baseline (App 1)",
        "1: too few valid days at Week 4 (App 1)",
        "1: withdrew before the end of Week 4 (Usual care 1)",
        "1: not allocated",
    ):
        assert words in result.stderr
    assert "Left out: 5 of 11 people" in section_html(build_section("arms", trial))


def test_the_reference_can_be_chosen(trial):
    usual, turned = (pacewire.compare_arms(trial.folder, reference=arm) for arm in (None, "app"))
    assert usual.difference[1] == pytest.approx(-turned.difference[1]) and usual.low[1] > 0
    assert usual_reference(["B", "a"]) == "a" and usual_reference(["App", "Wait list"]) == "Wait list"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"visit": "Baseline"}, "is the baseline"),
        ({"visit": "Week 9"}, "no visit"),
        ({"reference": "Diet"}, "no arm"),
        ({"value": "stairs"}, "no mean"),
        ({"value": "counts"}, "Too few people"),
    ],
)
def test_what_cannot_be_compared_is_refused(trial, arguments, words):
    with pytest.raises((InputError, AnalysisError), match=words):
        pacewire.compare_arms(trial.folder, **arguments)


def test_the_blinded_get_no_comparison(trial):
    with pytest.raises(Blinded):
        read_trial(trial.seen_by(Sight(blinded=True)), ["steps"])


def test_a_change_of_source_between_visits_is_no_effect(study):
    def visits(*both):
        return {
            n: day(n, level_minutes=(600, 200, minutes, 0), level_source=source)
            for first, (source, minutes) in zip((0, 28), both, strict=True)
            for n in range(first, first + 7)
        }

    plan(study)
    own, mets = LevelSource.DEVICE, LevelSource.METS
    for n, (before, after) in enumerate([(30, 33), (41, 40), (55, 51)]):
        join(study, f"U{n}", visits((own, before), (own, after)), arm="Usual care")
        join(study, f"upgraded{n}", visits((None, before), (own, after)), arm="App")
    join(study, "changed", visits((own, 41), (mets, 252)), arm="App")
    found = read_trial(study, ["active_minutes"]).compare("Week 4", "active_minutes_weighted", 0.05)
    assert found.left_out == {("App", "measured from different sources at the two visits"): 1}
    assert found.rows[1]["difference"] == pytest.approx(0, abs=1e-9)
    rows = [row for row in exported(study, "periods-by-visit") if row["participant"] == "changed"]
    assert [row["active_minutes_source"] for row in rows] == ["device", "mets"]
