"""A decline that was dealt with under 0.1.0 does not come back when today's alarm dates it differently."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from pacewire.alerts.call_list import STATES, read_alerts
from pacewire.alerts.upkeep import update
from pacewire.participants.enrolment import replace_pi
from pacewire.study import Study
from tests.compatibility import readings
from tests.studies import ACTOR, Pi, day


def test_an_acknowledged_decline_stays_so(tmp_path):
    folder = readings.unpacked_study(
        shutil.copytree(Path(__file__).with_name("samples") / "1", tmp_path / "1")
    )
    with closing(sqlite3.connect(folder / "study.db")) as db, db:
        # As 0.1.0 left it: one episode since long before the fall, acknowledged after it.
        db.execute(
            "INSERT INTO alerts (participant_id, cause, rank, since, through, detail, opened_at, hidden, "
            "handled_at) SELECT id, 'activity-declining', 7, ?, ?, '', ?, 0, ? "
            "FROM participants WHERE study_id = 'P03'",
            [str(day(630).date), str(day(650).date), *[f"{day(725).date} 12:00:00.000000"] * 2],
        )
    with Study.open(folder) as study:
        pi = Pi(study, "P03", text=replace_pi(study, "P03", actor=ACTOR), store_id=9)
        pi.send_days([day(n, 8000 if n < 700 else 4000) for n in range(600, 730)])
        update(study)
        (alert,) = read_alerts(study, states=STATES, cause="activity-declining")
    assert (alert["state"], alert["since"]) == ("acknowledged", day(700).date)
