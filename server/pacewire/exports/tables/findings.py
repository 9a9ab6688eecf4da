"""Trend windows and alarms, brought up to date before they are read."""

import sqlalchemy as sa

from pacewire.exports import Export, Rows
from pacewire.monitoring import read_windows, refresh
from pacewire.monitoring.windows import TREND_COLUMNS
from pacewire.store.days import rows_by_person
from pacewire.store.tables import participants
from pacewire.store.trend_tables import alarms
from pacewire.study import Study
from pacewire.trends.columns import ALARM_COLUMNS

_ALARMS = {"participant": "The study ID.", "measure": "The daily measure that changed.", **ALARM_COLUMNS}


def _trends(study: Study, participant: str | None) -> Rows:
    refresh(study)
    return read_windows(study, participant)


def _alarms(study: Study, participant: str | None) -> Rows:
    refresh(study)
    columns = (alarms.c[name] for name in _ALARMS if name != "participant")
    query = sa.select(*columns).join(participants).order_by(alarms.c.date, alarms.c.measure)
    return ({"participant": name, **row._asdict()} for name, row in rows_by_person(study, query, participant))


EXPORTS = [
    Export("trends", "One row for each participant, measure and window.", TREND_COLUMNS, _trends),
    Export(
        "alarms", "One row for each episode of decline against a person's own baseline.", _ALARMS, _alarms
    ),
]
