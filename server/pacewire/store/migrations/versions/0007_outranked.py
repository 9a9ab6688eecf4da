"""Records that gave way to another store's."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    person = sa.ForeignKey("participants.id", ondelete="CASCADE")
    op.create_table(
        "outranked",
        sa.Column("participant_id", sa.Integer, person, primary_key=True),
        sa.Column("kind", sa.Integer, primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("store_rank", sa.Integer, primary_key=True),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("declined", sa.Boolean, nullable=False),
        sa.Column("received_at", sa.DateTime(), nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
