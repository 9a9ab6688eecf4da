import datetime as dt
import re

import numpy as np
import pytest
from click.testing import CliRunner

from pacewire.analyses import inputs
from pacewire.analyses.outcomes import TrendGroups
from pacewire.cli import main
from pacewire.cohort.surveys import Answer
from pacewire.cohort.ties import Tie
from pacewire.ingest.days import ImportedPerson, import_days
from pacewire.participants.remote import change_settings
from pacewire.report import sections
from pacewire.report.blocks import Figure, Heading, Notice, SettingsUsed, Table, Text
from pacewire.report.figures import drawing, rendered
from pacewire.report.frame import Report, Section, build_report, section_names
from pacewire.report.html import cell_text, report_html
from pacewire_agent.protocol.settings import Person
from tests.cohorts import known_cohort
from tests.studies import ACTOR, MONDAY

OWN_SECTIONS = ["overview", "patterns", "signatures", "coarseness", "associations", "outcomes"]


def test_an_empty_study_lists_every_section_as_left_out(study):
    change_settings(study, {"simulated": True, "credit": "The Example Cohort"}, actor=ACTOR)
    result = CliRunner().invoke(main, ["report", str(study.folder)])
    assert (result.exit_code, result.stdout) == (0, f"{study.folder / 'report.html'}\n")
    page = (study.folder / "report.html").read_text()
    assert page.count("<h2>") == 1 and page.count("<li><strong>") == len(section_names())
    assert "pacewire import-surveys" in result.stderr and "pacewire import-surveys" not in page
    assert "Simulated data" in page
    assert "The Example Cohort" in page


def test_a_section_that_fails_leaves_the_others_and_fails_the_command(study, tmp_path, monkeypatch):
    (tmp_path / "crashing.py").write_text("TITLE = 'Crashing'\ndef build(study, progress): 1 / 0\n")
    monkeypatch.setattr(sections, "__path__", [*sections.__path__, str(tmp_path)])
    monkeypatch.setattr(sections, "SECTIONS", ("crashing", *sections.SECTIONS))
    result = CliRunner().invoke(main, ["report", str(study.folder), "--out", str(tmp_path / "out.html")])
    page = (tmp_path / "out.html").read_text()
    assert result.exit_code == 1
    assert page.index("ZeroDivisionError") < page.index("<strong>Day patterns")


def test_users_text_stays_text():
    text = "<b>$\\nope$ & `<i>`"
    with drawing(2, 1) as canvas:
        canvas.add_subplot(title=text)
        figure = rendered(canvas, text)
    table = Table(text, {"a": text}, [{"a": text}], text)
    blocks = [Heading(text), Text(text), Notice(text), table, SettingsUsed({text: text}), figure]
    parts = [Section("one", text, blocks), Section("two", text, problem=text)]
    about = {"study_name": text, "simulated": False, "credit": text, "made_at": dt.datetime(2024, 1, 1)}
    page = report_html(Report(**about, version="1", sections=parts))
    assert not re.search("<[bi]>|Simulated", page)
    assert "&lt;b&gt;" in page


@pytest.mark.parametrize(
    ("value", "text"),
    [(None, "\N{EN DASH}"), (np.nan, "\N{EN DASH}"), (0.0, "0"), (0.04567, "0.0457"), (12345.6, "12,346")],
)
def test_cells(value, text):
    assert cell_text(value) == text


def test_every_section_has_figures_and_the_file_needs_nothing_else(study, monkeypatch):
    change_settings(study, {"cohort": {"patterns": 3, "covariance": "tied"}}, actor=ACTOR)
    cohort, minutes = known_cohort(9, 14), {MONDAY: {"steps": [0] * 720 + [5] * 720}}
    import_days(
        study, [ImportedPerson(p, Person(), days, minutes) for p, days in cohort.items()], actor=ACTOR
    )
    inputs.save_characteristics(study, {"age": {p: 30.0 + n for n, p in enumerate(cohort)}}, actor=ACTOR)
    answers = [Answer(person, wave, "mood", 4 + float(wave)) for person in cohort for wave in "12"]
    inputs.save_surveys(study, answers, actor=ACTOR)
    inputs.save_contacts(study, [Tie("P0", person, 3) for person in list(cohort)[1:]], actor=ACTOR)
    all_rising = TrendGroups(dict.fromkeys(cohort, "rising"), "steps")
    monkeypatch.setattr("pacewire.report.sections.outcomes.trend_groups", lambda _: all_rising)

    report = build_report(study, names=OWN_SECTIONS)
    assert [section.problem for section in report.sections] == [None] * 6
    assert all({Figure, Table} <= set(map(type, section.blocks)) for section in report.sections)
    page = report_html(report)
    assert page.count("+20.0%") == 2
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
