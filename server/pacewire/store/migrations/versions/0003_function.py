"""Clinical results, function models, and the wearers of a calibration."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "clinical_results",
        sa.Column("participant_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("date", sa.Date()),
        sa.Column("number", sa.Double()),
        sa.Column("category", sa.Text()),
        sa.ForeignKeyConstraint(["participant_id"], ["participants.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("participant_id", "name"),
    )
    op.create_table(
        "function_fits",
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("fitted_at", sa.DateTime(), nullable=False),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("outcome"),
    )
    op.create_table(
        "calibration_wearers",
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("participant_id", sa.Integer()),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["participant_id"], ["participants.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("position"),
    )
