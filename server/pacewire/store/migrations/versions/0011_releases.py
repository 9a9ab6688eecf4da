"""The agent's releases, and updates of the Pis."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    def person() -> sa.ForeignKey:
        return sa.ForeignKey("participants.id", ondelete="CASCADE")

    op.create_table(
        "releases",
        sa.Column("version", sa.Text, primary_key=True),
        sa.Column("manifest", sa.LargeBinary, nullable=False),
        sa.Column("sha256", sa.Text, nullable=False),
        sa.Column("added_at", sa.DateTime(), nullable=False),
        sa.Column("offer_number", sa.BigInteger),
    )
    op.create_table(
        "release_offers",
        sa.Column("participant_id", sa.Integer, person(), primary_key=True),
        sa.Column("version", sa.Text, sa.ForeignKey("releases.version"), nullable=False),
        sa.Column("number", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "update_reports",
        sa.Column("device_id", sa.Integer, sa.ForeignKey("devices.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("participant_id", sa.Integer, person(), nullable=False, index=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
    )
