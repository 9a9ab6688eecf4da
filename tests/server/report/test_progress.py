import pytest

from pacewire.analyses.progress import read_progress
from pacewire.monitoring import refresh
from pacewire.participants.lifecycle import withdraw
from pacewire.report.frame import build_report
from pacewire.report.html import report_html
from tests.pages import signed_in
from tests.studies import ACTOR
from tests.trials import both_visits, join, on, plan


@pytest.fixture
def trial(study):
    plan(study)
    join(study, "A1", both_visits(5000, 6000), arm="App", site="North", fields={"sex": "f", "bmi": "20"})
    join(study, "A2", both_visits(7000, 6000), arm="App", site="South", fields={"sex": "m", "bmi": "24"})
    join(study, "A3", {0: 1}, arm="App", last_day=9)
    join(study, "C1", both_visits(9000, 9000), arm="Control <i>", site="North")
    withdraw(study, "A2", actor=ACTOR, last_date=on(17), reason="Moved away")
    refresh(study)
    return study


def test_retention_allows_for_those_who_finished_early(trial):
    app = read_progress(trial, on(100)).arms["App"]
    assert app.retention() == [1, 1, 0.5, 0.5, 0.5]
    assert app.weekly_days().tolist() == [[21, 15], [17, 0], [11, 0], [7, 0], [7, 7]]


def test_the_page_gives_the_flow_and_the_baseline_by_arm(trial):
    page = signed_in(trial, "read-only").look("/progress")
    for words in (
        "App Control <i> All Enrolled 3 1 4 Finished 2 1 3 Withdrew 1 0 1 Moved away 1 0 1",
        "Baseline Enough days 2 1 3 Too few days 1 0 1 Week 4 Enough days 1 1 2 Left before its end 2 0 2",
        "bmi 22.0 (2.8), n = 2",
        "Steps a day at Baseline 6,030 (1,414), n = 2 9,030 7,030 (2,000), n = 3",
        "North 1 (50%) 1 (100%) 2 (67%)",
        "at least 10 hours of wear",
    ):
        assert words in page


def test_the_pages_take_a_filter(trial):
    reader = signed_in(trial, "read-only")
    assert "2 enrolled" in reader.look("/progress?site=North") and "Nobody matches" in reader.look(
        "/progress?arm=x"
    )
    for address in ("/periods", "/cohort", "/cohort/wear"):
        page = reader.look(f"{address}?field=sex%3Df")
        assert "A1" in page and "A2" not in page and "C1" not in page
    assert "7 7 5,030 5,020 5,055 5,030" in reader.look("/periods")
    assert [
        row["participant"] for row in reader.get("/api/v1/periods?arm=App&site=South").json()["rows"]
    ] == ["A2"]


def test_the_report_opens_with_progress_and_ends_with_what_does_not_apply(trial):
    page = report_html(build_report(trial, names=["progress", "outcomes", "calibration"]))
    assert page.count("<h2>") == 2 and page.index("<h2>Progress") < page.index("<h2>Left out")
    assert page.count("Outcomes by trend group") == 1 and "<code>pacewire" not in page and "<i>" not in page
