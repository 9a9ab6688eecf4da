"""Stored trend windows, and their p-values adjusted within a person and across the study."""

import datetime as dt
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from pacewire.store.days import rows_by_person
from pacewire.store.schema import upsert
from pacewire.store.tables import participants
from pacewire.store.trend_tables import adjustments, windows
from pacewire.study import Study
from pacewire.trends.adjust import adjust_p
from pacewire.trends.columns import WINDOW_COLUMNS
from pacewire_agent.errors import StoreError

TREND_COLUMNS = {
    "participant": "The study ID.",
    "measure": "The daily measure that was tested.",
    **WINDOW_COLUMNS,
    "p_participant": "The p-value adjusted over this person's windows of this measure.",
    "p_adjusted": "The p-value adjusted over everybody's windows of this measure.",
}
_DOUBLES = "<f8"


def packed(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """One person's windows of one measure, as the columns of `windows`."""
    columns = {name: [row[name] for row in rows] for name in WINDOW_COLUMNS}
    content = msgspec.msgpack.encode(columns)
    p_values = np.array(columns["p"], dtype=_DOUBLES).tobytes()
    return {"checksum": zlib.crc32(content), "p_values": p_values, "content": content}


def read_windows(study: Study, participant: str | None = None) -> Iterator[dict[str, Any]]:
    """Rows of `TREND_COLUMNS` as last stored. `refresh` first for ones that are sure to be current."""
    method = study.settings.trends.adjust
    study_steps: dict[str, NDArray[np.float64]] = {}
    query = sa.select(windows).join(participants).order_by(windows.c.measure)
    for study_id, stored in rows_by_person(study, query, participant):
        if stored.measure not in study_steps:
            study_steps[stored.measure] = adjustment_steps(study, stored.measure)
        p, columns = np.frombuffer(stored.p_values, _DOUBLES), msgspec.msgpack.decode(stored.content)
        columns["p_participant"] = _with_nulls(adjust_p(p, method))
        columns["p_adjusted"] = _with_nulls(_stepped(p, study_steps[stored.measure]))
        for name in ("start", "end"):
            columns[name] = map(dt.date.fromisoformat, columns[name])
        common = dict.fromkeys(TREND_COLUMNS) | {"participant": study_id, "measure": stored.measure}
        for values in zip(*columns.values(), strict=True):
            yield common | dict(zip(columns, values, strict=True))


def adjustment_steps(study: Study, measure: str) -> NDArray[np.float64]:
    """Two rows: the highest p-value of each step, and what it adjusts to.

    One new window can move everybody's adjusted p-value, so the function is stored, not its values.
    """
    study = study.whole
    method, of_measure = study.settings.trends.adjust, windows.c.measure == measure
    with study.store.reading() as db:
        count, total = db.execute(
            sa.select(sa.func.count(), sa.func.sum(windows.c.checksum)).where(of_measure)
        ).one()
        made_from = f"{method} {count} {total}"
        stored = db.execute(sa.select(adjustments).where(adjustments.c.measure == measure)).first()
        if stored and stored.made_from == made_from:
            return np.frombuffer(stored.steps, _DOUBLES).reshape(2, -1)
        p = np.frombuffer(b"".join(db.scalars(sa.select(windows.c.p_values).where(of_measure))), _DOUBLES)
    p = np.sort(p[~np.isnan(p)])
    adjusted = adjust_p(p, method)
    last_of_step = np.diff(adjusted, append=np.inf) > 0
    steps = np.array([p[last_of_step], adjusted[last_of_step]], _DOUBLES)
    with suppress(StoreError), study.store.writing() as db:  # a full disk need not stop a reader
        upsert(db, adjustments, [{"measure": measure, "made_from": made_from, "steps": steps.tobytes()}])
    return steps


def _stepped(p: NDArray[np.float64], steps: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(np.isnan(p), np.nan, np.append(steps[1], 1)[np.searchsorted(steps[0], p)])


def _with_nulls(values: NDArray[np.float64]) -> list[float | None]:
    return [value if value == value else None for value in values.tolist()]
