"""What it costs to keep the call list up to date, in a simulated study beside one a tenth its size."""

import datetime as dt

import sqlalchemy as sa

from benchmarks.harness import Row, cpu_seconds
from benchmarks.server import FIRST_DATE, YEAR_DAYS, fill, new_study
from pacewire.alerts.call_list import count_alerts, read_alerts
from pacewire.alerts.upkeep import review, update
from pacewire.store.tables import days, devices
from pacewire.study import Study

NOW = dt.datetime.combine(FIRST_DATE + dt.timedelta(YEAR_DAYS), dt.time(12), dt.UTC)


def _give_pis(study: Study, people: int) -> None:
    """One in twenty is silent, one in ten has a low battery, and one in ten stopped wearing a month ago."""
    rows = []
    for person in range(1, people + 1):
        heard = NOW - dt.timedelta(hours=50 if person % 20 == 2 else 2)
        times = dict.fromkeys(("enrolled_at", "heard_at", "status_at", "last_sync_at"), heard)
        status = {
            "causes": 0,
            "backlog": 0,
            "clock_error_minutes": 0,
            "battery_percent": person % 10 * 9 + 18,
        }
        rows.append({"participant_id": person, "login": str(person), "password_hash": "", **times, **status})
    last_weeks = days.c.date > NOW.date() - dt.timedelta(31)
    with study.store.writing() as db:
        db.execute(sa.insert(devices), rows)
        db.execute(sa.update(days).where(last_weeks).values(store_rank=1))
        stopped = sa.update(days).where(last_weeks, days.c.participant_id % 10 == 3)
        db.execute(stopped.values(valid=False, wear_minutes=0))


def _figures(people: int) -> tuple[int, float, float]:
    with new_study() as study:
        fill(study, people)
        _give_pis(study, people)
        update(study, NOW)
        return (
            sum(count_alerts(study).values()),
            cpu_seconds(lambda: review(study, NOW)),
            cpu_seconds(lambda: (count_alerts(study), read_alerts(study, limit=50))),
        )


def measure(people: int = 10_000) -> list[Row]:
    (_, *small), (alerts, *large) = _figures(people // 10), _figures(people)
    names = (
        f"Reviewing the alerts of {people:,} people",
        f"A page of the call list, of {alerts:,} open alerts",
    )
    return [
        Row(
            name,
            f"{1000 * many:.0f} ms of processor time",
            f"{1000 * few:.1f} ms for {people // 10:,} people",
            f"{many / few:.1f} times for 10 times the people",
        )
        for name, many, few in zip(names, large, small, strict=True)
    ]
