"""Each Pi's Bluetooth wearables, and requests about them with their answers."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("devices", sa.Column("wearables", sa.JSON(none_as_null=True)))
    op.add_column("commands", sa.Column("task", sa.Text))
    op.add_column("commands", sa.Column("request", sa.JSON(none_as_null=True)))
    op.add_column("commands", sa.Column("answer", sa.LargeBinary))
    op.add_column("commands", sa.Column("answered_at", sa.DateTime()))
