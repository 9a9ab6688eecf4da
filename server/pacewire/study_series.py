"""A study's days as one daily series a person."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa

from pacewire.store.days import in_study, marked
from pacewire.store.people import chosen_participants
from pacewire.store.tables import days, participants
from pacewire.study import Study
from pacewire.trends.patx import label_cohort, steps_if_too_few
from pacewire.trends.series import DailySeries

_COLUMN_OF = {"active_minutes": "mvpa_minutes"}


def study_series(study: Study, measure: str, participant: str | None = None) -> dict[str, DailySeries]:
    """By study ID, from each person's first day to their last finished one."""
    value = sa.case((days.c.valid, days.c[_COLUMN_OF.get(measure, measure)]))
    query = (
        sa.select(days.c.date, days.c.finished, value, days.c.wear_minutes, marked())
        .select_from(days.join(participants))
        .where(days.c.participant_id == sa.bindparam("person"), in_study())
        .order_by(days.c.date)
    )
    people = {}
    with study.store.reading() as db:
        for person in chosen_participants(db, participant):
            rows = db.execute(query, {"person": person.id}).all()
            if finished := [row for row in rows if row.finished]:
                people[person.study_id] = _series(rows[0].date, finished)
    return people


def _series(first_date: dt.date, rows: list[Any]) -> DailySeries:
    dates, _, *columns = zip(*rows, strict=True)
    places = [(date - first_date).days for date in dates]
    grid = np.full((3, places[-1] + 1), np.nan)
    grid[:, places] = np.array(columns, dtype=np.float64)
    return DailySeries(first_date, grid[0], grid[1], grid[2] == 1)


def patx_labels(study_dir: Path) -> dict[str, str]:
    """Each person's label by the valid test, under the study's own settings.

    Where those are the defaults and most people have too few target minutes, steps on valid days are used.
    """
    with Study.open(study_dir) as study:
        settings = study.settings.patx
        people = study_series(study, settings.measure)
        if instead := steps_if_too_few(people, settings):
            people, settings = study_series(study, instead.measure), instead
    return {participant: label.direction for participant, label in label_cohort(people, settings).items()}
