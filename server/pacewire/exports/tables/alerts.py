"""Every episode that called for attention, brought up to date before it is read."""

from pacewire.alerts.call_list import ALERT_COLUMNS, alert_row, alerts_query
from pacewire.alerts.upkeep import update
from pacewire.exports import Export, Rows
from pacewire.store.alert_tables import alerts
from pacewire.store.days import rows_by_person
from pacewire.store.schema import utc_now
from pacewire.study import Study


def _alerts(study: Study, participant: str | None) -> Rows:
    update(study)
    query = alerts_query(utc_now()).order_by(alerts.c.id)
    return (alert_row(row) for _, row in rows_by_person(study, query, participant))


EXPORTS = [
    Export("alerts", "One row for each episode on the call list, open or closed.", ALERT_COLUMNS, _alerts)
]
