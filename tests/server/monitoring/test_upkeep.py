import numpy as np
import pytest
import sqlalchemy as sa

from pacewire.exports import find_table, table_names
from pacewire.monitoring import findings, refresh
from pacewire.participants.lifecycle import erase, mark_days
from pacewire.participants.remote import change_settings
from pacewire.store.trend_tables import summaries
from pacewire.trends.adjust import adjust_p
from pacewire.trends.columns import WINDOW_COLUMNS
from pacewire.trends.windows import window_trends
from tests.studies import ACTOR, MONDAY, Pi, day, exported, fill


def walked(days, seed=0, drop_at=None):
    steps = np.random.default_rng(seed).lognormal(9, 0.2, days)
    steps[drop_at or days :] *= 0.4
    return [day(index, int(value)) for index, value in enumerate(steps)]


def test_windows_use_valid_finished_unmarked_days_in_their_places(study):
    records = walked(60)
    values = np.array([record.steps for record in records], float)
    values[[5, 20, 30, 31]] = np.nan
    records[5] = day(5, 1, valid=False)
    del records[20]
    fill(study, {"P1": [*records, day(60, 2, valid=False, finished=False)]})
    mark_days(study, "P1", day(30).date, day(31).date, "ill", actor=ACTOR)
    stored = [{name: row[name] for name in WINDOW_COLUMNS} for row in exported(study, "trends")]
    assert stored == window_trends(MONDAY, values).rows()


@pytest.mark.parametrize("method", ["fdr", "holm"])
def test_p_values_are_adjusted_over_everybody_and_follow_an_erasure(study, method):
    change_settings(study, {"trends": {"adjust": method}}, actor=ACTOR)
    people = {f"P{n}": walked(70, n, 40 + n) for n in range(4)}
    fill(study, people | {"Sparse": walked(40)[::2]})
    for leaving in ("P0", "P1"):
        rows = exported(study, "trends")
        p, adjusted = (np.array([row[name] for row in rows], float) for name in ("p", "p_adjusted"))
        np.testing.assert_array_equal(adjusted, adjust_p(p, method))
        assert exported(study, "trends", "P3") == [row for row in rows if row["participant"] == "P3"]
        erase(study, leaving, actor=ACTOR)


def test_an_alarm_follows_arrivals_revisions_and_marks(study):
    pi = Pi(study, "P1")
    pi.send_days(walked(130, drop_at=110))
    (alarm,) = exported(study, "alarms")
    assert abs((alarm["onset"] - day(110).date).days) <= 3 and alarm["change_percent"] < -40
    assert exported(study, "participants")[0]["alarm_date"] == alarm["date"]
    mark_days(study, "P1", day(110).date, day(130).date, "ill", actor=ACTOR)
    assert exported(study, "alarms") == []
    mark_days(study, "P1", day(110).date, day(130).date, None, actor=ACTOR)
    assert exported(study, "alarms") == [alarm]
    pi.send_days(walked(130), revision=2)
    assert exported(study, "alarms") == []


def test_only_changed_people_are_redone_unless_the_methods_change(study):
    pi = Pi(study, "P1")
    fill(study, {"P2": walked(30)})
    pi.send_days(walked(30))
    assert refresh(study) == 2
    pi.send_days(walked(30))
    assert refresh(study) == 0
    pi.send_days([day(30)])
    assert refresh(study) == 1
    change_settings(study, {"trends": {"measures": ["active_minutes"], "windows": [14]}}, actor=ACTOR)
    assert {(r["measure"], r["days"], r["direction"]) for r in exported(study, "trends")} == {
        ("active_minutes", 14, "untested")
    }


def test_a_day_that_arrives_during_a_refresh_is_not_missed(study, monkeypatch):
    pi, examine = Pi(study, "P1"), findings.examine
    pi.send_days([day(0)])
    monkeypatch.setattr(findings, "examine", lambda *given: pi.send_days([day(1)]) and examine(*given))
    refresh(study)
    assert exported(study, "participants")[0]["days"] == 2


def test_the_summary_keeps_zero_apart_from_unworn_and_missing(study):
    unworn, today = day(5, None, wear_minutes=0, valid=False), day(15, 40, valid=False, finished=False)
    fill(
        study,
        {"P1": [day(0, 0), day(1, 5), day(2), day(3), unworn, day(13, 7), today], "P2": [today], "P3": []},
    )
    refresh(study)
    with study.store.reading() as db:
        first, second = db.execute(sa.select(summaries).order_by(summaries.c.participant_id))
    assert first.recent_values == [0, 5, 8000, 8000, *[None] * 9, 7]
    assert (first.days, first.valid_days) == (7, 5)
    assert (first.last_valid_date, first.last_worn_date) == (day(13).date, today.date)
    assert (second.last_finished_date, second.recent_values, second.direction) == (None, [], None)


def test_every_table_gives_the_columns_it_describes(study):
    pi = Pi(study, "P1")
    pi.send_days(walked(130, drop_at=110))
    pi.send_bytes(b"junk")
    pi.status()
    for table in map(find_table, table_names()):
        assert table.description and all(table.columns.values())
        for participant in (None, "P1"):
            assert all(row.keys() >= table.columns.keys() for row in table.rows(study, participant)), (
                table.name
            )
