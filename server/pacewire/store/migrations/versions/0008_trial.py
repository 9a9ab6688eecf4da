"""Arms, sites, visits, calls, adherence, and what a user may see."""

import datetime as dt
import re

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_ACTIONS = {"acknowledge-alert": "acknowledged", "snooze-alert": "snoozed", "reopen-alert": "reopened"}
_RESPONSE = re.compile(r"(\d+) \([\w-]+\)(?: until ([\d-]{10}))?(?:: (.*))?", re.DOTALL)


def _owner(**options: bool) -> sa.Column[int]:
    person = sa.ForeignKey("participants.id", ondelete="CASCADE")
    return sa.Column("participant_id", sa.Integer, person, nullable=False, **options)  # type: ignore[arg-type]


def upgrade() -> None:
    op.add_column("participants", sa.Column("site", sa.Text))
    op.add_column("participants", sa.Column("withdrawal_reason", sa.Text))
    op.add_column("participants", sa.Column("planned_end_date", sa.Date))
    for table in ("users", "api_tokens"):
        op.add_column(table, sa.Column("site", sa.Text))
        op.add_column(table, sa.Column("blinded", sa.Boolean, nullable=False, server_default=sa.false()))
    with op.batch_alter_table("summaries") as summaries:
        summaries.drop_column("periods")
        summaries.drop_column("adherent_periods")
    op.add_column("marks", sa.Column("note", sa.Text))
    op.add_column("marks", sa.Column("author", sa.Text))
    op.add_column("marks", sa.Column("written_at", sa.DateTime()))
    op.add_column("notes", sa.Column("corrected_at", sa.DateTime()))
    op.add_column("notes", sa.Column("corrected_by", sa.Text))
    op.create_table(
        "allocations", _owner(primary_key=True), sa.Column("arm", sa.Text, nullable=False, index=True)
    )
    op.create_table(
        "moved_visits",
        _owner(primary_key=True),
        sa.Column("visit", sa.Text, primary_key=True),
        sa.Column("first_date", sa.Date, nullable=False),
        sa.Column("last_date", sa.Date, nullable=False),
    )
    counts = ("expected_days", "valid_days", "excused_days", "periods", "adherent_periods")
    op.create_table(
        "adherence",
        _owner(primary_key=True),
        sa.Column("changes", sa.BigInteger, nullable=False),
        sa.Column("stale_at", sa.DateTime()),
        sa.Column("start_date", sa.Date, nullable=False),
        *(sa.Column(name, sa.Integer, nullable=False) for name in counts),
        sa.Column("weeks", sa.LargeBinary, nullable=False),
        sa.Column("recent_steps", sa.Double),
    )
    op.create_table(
        "visit_states",
        _owner(primary_key=True),
        sa.Column("visit", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("steps", sa.Double),
    )
    _fill_calls(
        op.create_table(
            "calls",
            sa.Column("id", sa.Integer, primary_key=True),
            _owner(index=True),
            sa.Column("alert_id", sa.Integer, sa.ForeignKey("alerts.id", ondelete="CASCADE"), index=True),
            sa.Column("written_at", sa.DateTime(), nullable=False),
            sa.Column("author", sa.Text, nullable=False),
            sa.Column("outcome", sa.Text),
            sa.Column("action", sa.Text),
            sa.Column("snoozed_until", sa.DateTime()),
            sa.Column("text", sa.Text),
            sa.Column("corrected_at", sa.DateTime()),
            sa.Column("corrected_by", sa.Text),
            sqlite_autoincrement=True,
        )
    )


def _fill_calls(calls: sa.Table) -> None:
    """An alert kept only its last response, but the audit log has them all."""
    db = op.get_bind()
    names = ("id", "participant_id", "actor", "action", "detail")
    audit = sa.table("audit", sa.column("at", sa.DateTime()), *map(sa.column, names))
    owners = {row[0]: row[1] for row in db.execute(sa.text("SELECT id, participant_id FROM alerts"))}
    for entry in db.execute(sa.select(audit).where(audit.c.action.in_(_ACTIONS)).order_by(audit.c.id)).all():
        found = _RESPONSE.fullmatch(entry.detail)
        if found and entry.participant_id and owners.get(int(found[1])) == entry.participant_id:
            until = found[2] and dt.datetime.combine(dt.date.fromisoformat(found[2]), entry.at.time())
            row = {"participant_id": entry.participant_id, "alert_id": int(found[1]), "written_at": entry.at}
            row |= {"author": entry.actor, "action": _ACTIONS[entry.action], "snoozed_until": until}
            db.execute(sa.insert(calls), row | {"text": found[3]})
