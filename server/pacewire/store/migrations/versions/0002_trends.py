"""Summaries, trend windows and alarms."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "adjustments",
        sa.Column("measure", sa.Text(), nullable=False),
        sa.Column("made_from", sa.Text(), nullable=False),
        sa.Column("steps", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("measure"),
    )
    op.create_table(
        "alarms",
        sa.Column("participant_id", sa.Integer(), nullable=False),
        sa.Column("measure", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("onset", sa.Date(), nullable=False),
        sa.Column("change_percent", sa.Double()),
        sa.Column("baseline", sa.Double()),
        sa.Column("level", sa.Double()),
        sa.Column("z", sa.Double()),
        sa.Column("recovered", sa.Date()),
        sa.ForeignKeyConstraint(["participant_id"], ["participants.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("participant_id", "measure", "date"),
    )
    op.create_table(
        "summaries",
        sa.Column("participant_id", sa.Integer(), nullable=False),
        sa.Column("first_date", sa.Date(), nullable=False),
        sa.Column("last_date", sa.Date(), nullable=False),
        sa.Column("last_finished_date", sa.Date()),
        sa.Column("last_worn_date", sa.Date()),
        sa.Column("last_valid_date", sa.Date()),
        sa.Column("days", sa.Integer(), nullable=False),
        sa.Column("valid_days", sa.Integer(), nullable=False),
        sa.Column("periods", sa.Integer(), nullable=False),
        sa.Column("adherent_periods", sa.Integer(), nullable=False),
        sa.Column("recent_values", sa.JSON(), nullable=False),
        sa.Column("direction", sa.Text()),
        sa.Column("alarm_date", sa.Date()),
        sa.ForeignKeyConstraint(["participant_id"], ["participants.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("participant_id"),
    )
    op.create_table(
        "windows",
        sa.Column("participant_id", sa.Integer(), nullable=False),
        sa.Column("measure", sa.Text(), nullable=False),
        sa.Column("checksum", sa.BigInteger(), nullable=False),
        sa.Column("p_values", sa.LargeBinary(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["participant_id"], ["participants.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("participant_id", "measure"),
    )
