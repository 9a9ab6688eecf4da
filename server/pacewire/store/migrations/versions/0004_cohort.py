"""Characteristics, survey answers and contacts."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _person(name: str = "participant_id", index: bool = False) -> sa.Column[int]:
    parent = sa.ForeignKey("participants.id", ondelete="CASCADE")
    return sa.Column(name, sa.Integer, parent, primary_key=True, index=index)


def upgrade() -> None:
    op.create_table(
        "characteristics",
        _person(),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("number", sa.Double),
        sa.Column("category", sa.Text),
    )
    op.create_table(
        "survey_answers",
        _person(),
        sa.Column("wave", sa.Text, primary_key=True),
        sa.Column("question", sa.Text, primary_key=True),
        sa.Column("value", sa.Double, nullable=False),
    )
    op.create_table(
        "contact_days",
        _person(),
        _person("contact_id", index=True),
        sa.Column("date", sa.Date, primary_key=True),
    )
    op.create_table(
        "listed_ties", _person(), _person("contact_id", index=True), sa.Column("days", sa.Integer)
    )
