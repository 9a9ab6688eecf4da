"""The present level against the baseline, and how an alarm's episode closed."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    for name in ("change_low", "change_high"):
        op.add_column("alarms", sa.Column(name, sa.Double))
    op.add_column("alarms", sa.Column("outcome", sa.Text))
    op.add_column("alarms", sa.Column("as_of", sa.Date))
    for name in ("baseline", "level", "change_percent", "change_low", "change_high", "alarm_priority"):
        op.add_column("summaries", sa.Column(name, sa.Double))
    op.execute("UPDATE participants SET changes = changes + 1")
    _keep_acknowledgements()


def _keep_acknowledgements() -> None:
    """This alarm can date a fall later than the last did. One that began before the call was dealt with."""
    alerts = sa.table(
        "alerts",
        *(sa.column(name) for name in ("id", "cause", "closed_at")),
        sa.column("through", sa.Date),
        sa.column("handled_at", sa.DateTime),
    )
    handled = sa.select(alerts.c.id, alerts.c.through, alerts.c.handled_at).where(
        alerts.c.cause.in_(("activity-declining", "resting-hr-rising")),
        alerts.c.closed_at.is_(None),
        alerts.c.handled_at.is_not(None),
    )
    db = op.get_bind()
    for alert, through, handled_at in db.execute(handled).all():
        if through < handled_at.date():
            db.execute(sa.update(alerts).where(alerts.c.id == alert).values(through=handled_at.date()))
