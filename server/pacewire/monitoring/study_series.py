"""A study's days as one daily series a person."""

import datetime as dt
from collections import Counter
from typing import Any

import numpy as np
import sqlalchemy as sa

from pacewire.store.days import in_study, marked, measure_column
from pacewire.store.people import chosen_participants
from pacewire.store.tables import days, participants
from pacewire.study import Study
from pacewire.trends.series import DailySeries
from pacewire.trends.sources import of_one_source
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES


def study_series(
    study: Study, measure: str, participant: str | None = None, left_out: Counter[str] | None = None
) -> dict[str, DailySeries]:
    """By study ID, from each person's first day to their last finished one, and of one source.

    The days of other sources are counted in `left_out`.
    """
    sources = (days.c[name] for name in DAILY_MEASURES[measure].sources)
    value = sa.case((days.c.valid, measure_column(measure)))
    query = (
        sa.select(days.c.date, days.c.finished, value, days.c.wear_minutes, marked(), *sources)
        .select_from(days.join(participants))
        .where(days.c.participant_id == sa.bindparam("person"), in_study())
        .order_by(days.c.date)
    )
    people = {}
    with study.store.reading() as db:
        for person in chosen_participants(db, participant):
            rows = db.execute(query, {"person": person.id}).all()
            if finished := [row for row in rows if row.finished]:
                people[person.study_id] = series = _series(rows[0].date, finished)
                if left_out is not None:
                    held = sum(row[2] is not None for row in finished)
                    left_out["other source"] += held - int(np.count_nonzero(~np.isnan(series.values)))
    return people


def _series(first_date: dt.date, rows: list[Any]) -> DailySeries:
    dates, _, values, wear_minutes, marks, *sources = zip(*rows, strict=True)
    columns = of_one_source(np.array(values, np.float64), sources), wear_minutes, marks
    places = [(date - first_date).days for date in dates]
    grid = np.full((3, places[-1] + 1), np.nan)
    grid[:, places] = np.array(columns, dtype=np.float64)
    return DailySeries(first_date, grid[0], grid[1], grid[2] == 1)
