from unittest import mock

import numpy as np
import pytest

from pacewire.participants.lifecycle import erase
from pacewire.web.analysis_runs import AnalysisRunner, Run, Update
from tests.studies import ACTOR, day, eventually, exported, fill


@pytest.mark.parametrize(
    ("kind", "table", "said"),
    [
        (
            "characteristics",
            "participant,sex,bmi\nA,female,24\nB,male,27\nX,male,1",
            "2 characteristics: sex, bmi",
        ),
        ("surveys", "participant,wave,health\nA,1,4\nB,2,5\nX,1,1", "2 answers"),
        ("contacts", "participant,contact,date\nA,B,2024-01-01\nX,A,2024-01-01", "1 pair"),
        ("clinical", "participant,walk\nA,288\nB,341\nX,1", "1 clinical measure: walk"),
    ],
)
def test_a_table_is_checked_whole_and_then_saved(study, coordinator, kind, table, said):
    fill(study, {"A": [day(0)], "B": [day(0)]})
    page = coordinator.refused(f"/analyses/tables/{kind}", file=table.encode())
    assert "or tick “Leave out IDs that are not in the study”" in page and "Held for" not in page
    page = coordinator.do(f"/analyses/tables/{kind}", {"skip_unknown": "yes"}, table.encode())
    assert said in page and "left out 1 row" in page and "Held for 2 people" in page


def test_with_no_days_nothing_is_run(admin):
    assert "nothing to analyse" in admin.do("/analyses")
    assert admin.app.state.analyses.current() is None
    assert "not ready" in admin.refused("/analyses/report")


def test_a_worker_that_dies_is_reported(study, admin):
    fill(study, {"A": [day(0)]})
    assert "You can leave this page" in admin.look("/analyses")
    admin.app.state.analyses.current().stop()
    eventually(lambda: not admin.get("/analyses/progress").json()["running"])
    assert "stopped before their end" in admin.look("/analyses")


@pytest.mark.slow
def test_the_sections_are_run_in_the_background_and_dropped_when_someone_is_erased(study, admin):
    random = np.random.default_rng(0)

    def a_day(index):
        quantiles = np.sort(random.normal(random.choice([600, 1000]), 90, 19)).astype(int).tolist()
        return day(
            index,
            int(random.lognormal(9, 0.3)),
            quantile_minutes=tuple(quantiles),
            midday_minute=quantiles[9],
        )

    fill(study, {name: map(a_day, range(60)) for name in ("P01", "P02", "P03")})
    assert "none yet" in admin.look("/participants/P01/signature")
    admin.look("/analyses")
    run = admin.app.state.analyses.current()
    eventually(lambda: not run.running, 500)
    assert admin.get("/analyses/progress").json()["sections"].keys() == run.titles.keys()
    assert "P02" in admin.look("/analyses?section=signatures")
    assert "Weekdays (44 days)" in admin.look("/participants/P01/signature")
    assert "Day patterns" in admin.submit("/analyses/report").text
    assert exported(study, "audit")[-1]["detail"] == "report"

    erase(study, "P02", actor=ACTOR)  # as from the command line, which the pages are not told of
    assert "not ready" in admin.refused("/analyses/report")
    assert "P02" not in admin.look("/analyses?section=signatures")


def test_a_section_that_lacks_a_table_leads_to_its_upload(coordinator):
    lacking = Update(section="outcomes", html="Import them with <code>pacewire import-surveys</code>.")
    run = Run(0, titles={"outcomes": "Outcomes"}, sections={"outcomes": lacking}, running=False)
    with mock.patch.object(AnalysisRunner, "current", return_value=run):
        assert "upload the table here" in coordinator.look("/analyses")
