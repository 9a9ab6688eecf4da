"""Alerts and notices."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    person = sa.ForeignKey("participants.id", ondelete="CASCADE")
    op.create_table(
        "alerts",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("participant_id", sa.Integer, person, nullable=False, index=True),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("rank", sa.Integer, nullable=False),
        sa.Column("since", sa.Date, nullable=False),
        sa.Column("through", sa.Date),
        sa.Column("detail", sa.Text, nullable=False),
        sa.Column("opened_at", sa.DateTime(), nullable=False),
        sa.Column("hidden", sa.Boolean, nullable=False),
        sa.Column("closed_at", sa.DateTime()),
        sa.Column("closed_because", sa.Text),
        sa.Column("handled_at", sa.DateTime()),
        sa.Column("handled_by", sa.Text),
        sa.Column("snoozed_until", sa.DateTime()),
        sa.Column("note", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_alerts_closed_at_rank_since", "alerts", ["closed_at", "rank", "since"])
    alert = sa.ForeignKey("alerts.id", ondelete="CASCADE")
    op.create_table(
        "notices",
        sa.Column("target", sa.Text, primary_key=True),
        sa.Column("alert_id", sa.Integer, alert, primary_key=True, index=True),
    )
    op.create_table(
        "notice_targets",
        sa.Column("target", sa.Text, primary_key=True),
        sa.Column("next_try_at", sa.DateTime()),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("sent_at", sa.DateTime()),
        sa.Column("digest_date", sa.Date),
    )
