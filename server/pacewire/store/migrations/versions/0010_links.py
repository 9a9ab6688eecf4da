"""Links, hosted agents, private pages, reminders and second factors."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def _owner() -> sa.Column[int]:
    person = sa.ForeignKey("participants.id", ondelete="CASCADE")
    return sa.Column("participant_id", sa.Integer, person, primary_key=True)


def upgrade() -> None:
    op.create_table(
        "google_links",
        _owner(),
        sa.Column("account_digest", sa.Text, nullable=False, index=True),
        sa.Column("linked_at", sa.DateTime(), nullable=False),
        sa.Column("client_id", sa.Text),
        sa.Column("token", sa.LargeBinary),
    )
    op.create_table(
        "invitations",
        _owner(),
        sa.Column("digest", sa.Text, nullable=False, unique=True),
        sa.Column("made_at", sa.DateTime(), nullable=False),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
        sa.Column("other_account", sa.Text),
        sa.Column("used_at", sa.DateTime()),
    )
    op.create_table(
        "hosted_rounds",
        _owner(),
        sa.Column("holder", sa.Text),
        sa.Column("held_until", sa.Double, nullable=False),
        sa.Column("began_at", sa.Double, nullable=False),
        sa.Column("stamp", sa.Text, nullable=False),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("retry_at", sa.Double),
    )
    op.create_table(
        "private_pages",
        _owner(),
        sa.Column("digest", sa.Text, nullable=False, unique=True),
        sa.Column("made_at", sa.DateTime(), nullable=False),
    )
    op.create_table(
        "reminder_addresses",
        _owner(),
        sa.Column("address", sa.LargeBinary, nullable=False),
        sa.Column("stop_digest", sa.Text, nullable=False, unique=True),
        sa.Column("stopped_at", sa.DateTime()),
    )
    op.create_table(
        "reminders",
        sa.Column("alert_id", sa.Integer, sa.ForeignKey("alerts.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("next_try_at", sa.DateTime()),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("sent_at", sa.DateTime()),
    )
    op.add_column("users", sa.Column("factor", sa.LargeBinary))
    op.add_column("users", sa.Column("factor_step", sa.BigInteger))
    op.add_column("users", sa.Column("recovery_digests", sa.JSON))
