"""Calibration and physical function, from files to the report."""

import json

import msgspec
import pytest
from click.testing import CliRunner

from pacewire.analyses.calibration import stored_calibration
from pacewire.cli import main
from pacewire.participants.lifecycle import erase
from pacewire.report.blocks import Figure
from pacewire.report.frame import build_section
from pacewire.report.html import section_html
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import Channel
from pacewire_agent.presets.calibration_files import load_calibration
from pacewire_agent.protocol.settings import Settings
from tests.simulated_function import both_devices, walkers, write_recording
from tests.studies import ACTOR, Pi, day, exported, fill, make_study

QUICK = ("--width", 10, "--width", 20, "--repeats", 1)


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def rows(*arguments):
    return [json.loads(line) for line in run(*arguments, "--format", "jsonl").stdout.splitlines()]


@pytest.fixture
def folders(tmp_path):
    for seed in range(4):
        fitbit, actigraph = both_devices(seed, ahead=seed)
        write_recording(tmp_path / "fitbit" / f"{seed}.csv", fitbit)
        if seed < 3:
            write_recording(tmp_path / "actigraph" / f"{seed}.csv", actigraph)
    return "calibrate", "--fitbit", tmp_path / "fitbit", "--actigraph", tmp_path / "actigraph"


def test_a_calibration_goes_from_files_to_a_pi_and_into_the_report(folders, study, tmp_path):
    pi, model, people = Pi(study, "W1"), tmp_path / "model.json", tmp_path / "people.csv"
    assert "no calibration" in build_section("calibration", study).problem
    people.write_text("id,Height (cm),weight_kg\nW0,160,55\nW1,172,80\nW2,185,78\n")
    result = run(
        *folders,
        "--out",
        model,
        "--people",
        people,
        "--study",
        study.folder,
        "--show",
        "offsets",
        "--format",
        "jsonl",
    )
    assert [json.loads(line)["actigraph_ahead_minutes"] for line in result.stdout.splitlines()] == [
        0,
        0,
        1,
        1,
        2,
        2,
    ]
    assert "W3" in result.stderr and "Fitbit files only" in result.stderr
    page = model.with_suffix(".html").read_text()
    assert page.count("<img") == 3 and "weight / height squared" in page

    run("publish-calibration", study.folder, model)
    settings = pi.status().settings
    assert settings.calibration["weights"] == load_calibration(model)["weights"]
    records = summarize(both_devices(1)[0], Settings(calibration=settings.calibration))
    pi.send_days(records)
    sent = exported(study, "days")[0]
    assert sum(sent["calibrated_level_minutes"]) == sum(sent["level_minutes"]) == sent["wear_minutes"]
    assert sent["calibration_version"] == 1
    html = section_html(build_section("calibration", study))
    assert all(words in html for words in ("apply version 1", "Mean daily MVPA", "Bland-Altman", "W1"))

    run("publish-calibration", study.folder, "none")
    assert pi.status().settings.calibration is None
    erase(study, "W1", actor=ACTOR)
    assert [wearer.participant for wearer in stored_calibration(study).wearers] == ["W0", "W2"]


def test_steps_alone_can_be_calibrated(folders, tmp_path):
    for seed in range(3):
        fitbit = both_devices(seed)[0]
        del fitbit.channels[Channel.METS], fitbit.channels[Channel.INTENSITY]
        write_recording(tmp_path / "fitbit" / f"{seed}.csv", fitbit)
    model = tmp_path / "model.json"
    assert "--feature" in run(*folders, "--out", model, status=1).stderr
    assert not model.exists()
    assert "fitbit" not in [row["method"] for row in rows(*folders, "--out", model, "--feature", "steps")]
    assert list(load_calibration(model)["units"]) == ["steps"]


def test_the_preset_is_published_by_name(study):
    run("publish-calibration", study.folder, "flex-2014")
    assert "four healthy young adults" in section_html(build_section("calibration", study))


@pytest.fixture
def clinic(study, tmp_path):
    """A study of 60 people with one day each, of whom 55 have been tested."""
    subjects, seconds = walkers(60)
    fill(study, {s.participant: [day(0, segments=s.activity.segments)] for s in subjects})
    lines = [
        "{},2024-01-10,{},{age},{sex}".format(
            s.participant, seconds[s.participant] if n < 55 else "", **s.covariates
        )
        for n, s in enumerate(subjects)
    ]
    (tmp_path / "clinic.csv").write_text("\n".join(["id,date,Walk <400 m>,age,sex", *lines]))
    run("import-clinical", study.folder, tmp_path / "clinic.csv")
    return (
        "fit-function",
        study.folder,
        "--outcome",
        "walk <400 m>",
        "--covariate",
        "Age",
        "--covariate",
        "sex",
        *("--min-days", 1),
    )


def test_a_person_needs_four_valid_days_by_default(clinic):
    assert "Left out 55 people with under 4 valid" in run(*clinic[:-2], status=1).stderr


def test_a_function_model_goes_from_a_table_to_predictions_and_the_report(clinic, study, tmp_path):
    gammas = rows(*clinic, *QUICK, "--report", tmp_path / "walk.html")
    assert [row["model"] for row in gammas] == ["with profile", "without profile", "gain"] * 2 + [
        "with total activity",
        "gain over total activity",
    ] * 2
    assert gammas[0]["people"] == 11 and gammas[0]["gamma"] > 0.5
    page = (tmp_path / "walk.html").read_text()
    assert "Walk &lt;400 m&gt;" in page and "<400" not in page

    predictions = rows("predict-function", study.folder, "--weekly")
    assert len(predictions) == 60 and {row["class"] for row in predictions} == {1, 2, 3}
    assert predictions[0]["week"] == "2024-01-01"
    assert sum(isinstance(block, Figure) for block in build_section("function", study).blocks) == 4
    assert len(exported(study, "clinical", "P000")) == 3
    erase(study, "P000", actor=ACTOR)
    assert len(exported(study, "clinical")) == 55 + 2 * 60 - 3


def test_days_far_from_the_test_are_not_used(clinic):
    assert "Too few people: 0" in run(*clinic, "--within", 8, status=1).stderr


def test_a_model_is_refused_in_a_study_with_another_unit_or_other_covariates(clinic, tmp_path):
    run(*clinic, "--width", 20, "--out", tmp_path / "walk.json")
    record = day(0, segments=walkers(1)[0][0].activity.segments)
    with make_study(tmp_path / "other") as other:
        command = ("predict-function", other.folder, "--model", tmp_path / "walk.json")
        fill(other, {"C": [msgspec.structs.replace(record, segments_of_counts=True)]})
        assert "trained on steps" in run(*command, status=1).stderr
        fill(other, {"S": [record]})
        assert "age, which is missing" in run(*command, "--participant", "S", status=1).stderr
        (tmp_path / "new.csv").write_text("participant,AGE,Sex\nS,70,male\n")
        run("import-clinical", other.folder, tmp_path / "new.csv")
        counted, stepped = rows(*command)
    assert counted["class"] is None and "trained on steps" in counted["not_predicted"]
    assert stepped["class"] in (1, 2, 3) and stepped["not_predicted"] is None


def test_profiles_are_printed_by_person_and_by_week(study):
    assert "No valid day has segments" in run("profiles", study.folder, status=1).stderr
    still, walk, _ = walkers(1)[0][0].activity.segments
    fill(study, {"P1": [day(0, segments=(still, walk)), day(7, segments=(still,))]})
    whole = [
        (row["pattern_class"], row["mean_from"], row["minutes"]) for row in rows("profiles", study.folder)
    ]
    assert whole == [("m0_s0", 0, still.minutes), ("m3_s1", 60, walk.minutes / 2)]
    weeks = [row["week"] for row in rows("profiles", study.folder, "--weekly")]
    assert weeks == ["2024-01-01", "2024-01-01", "2024-01-08"]


def test_an_unknown_outcome_lists_those_there_are(clinic, study):
    assert "Walk <400 m>" in run("fit-function", study.folder, "--outcome", "grip", status=1).stderr
    assert "fit-function" in run("predict-function", study.folder, status=1).stderr


def test_a_study_with_both_units_must_choose_one(clinic, study):
    segments = walkers(1)[0][0].activity.segments
    fill(study, {"P000": [day(0, segments=segments, segments_of_counts=True)]})
    assert "--unit" in run(*clinic, "--width", 20, status=1).stderr
    assert "Left out 1 people" in run(*clinic, "--width", 20, "--unit", "steps").stderr


def test_a_column_can_say_who_is_held_out(clinic, study, tmp_path):
    (tmp_path / "split.csv").write_text("id,test\n" + "".join(f"P{n:03},{int(n < 15)}\n" for n in range(60)))
    run("import-clinical", study.folder, tmp_path / "split.csv")
    assert rows(*clinic, "--width", 20, "--held-out", "test")[0]["people"] == 15
    assert "who is held out" in run(*clinic, "--held-out", "age", status=1).stderr
