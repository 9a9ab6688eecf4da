"""Two Pis under one file, changes of zone, refills after a restore, addresses and carried records."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("participants", sa.Column("zones", sa.JSON(none_as_null=True)))
    op.add_column("participants", sa.Column("refill_through", sa.Date))
    op.add_column("participants", sa.Column("two_pis_at", sa.DateTime()))
    op.add_column("devices", sa.Column("address", sa.Text))
    op.add_column("devices", sa.Column("carried_from", sa.DateTime()))
    op.add_column("stores", sa.Column("clashed", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("stores", sa.Column("verdict", sa.Text))
    op.add_column("stores", sa.Column("given_to", sa.Integer))
    op.add_column("stores", sa.Column("given_from", sa.Date))
    op.add_column("stores", sa.Column("settings_offered", sa.Integer))
    op.add_column("stores", sa.Column("parcel", sa.BigInteger))
    op.add_column("stores", sa.Column("parcel_answer", sa.LargeBinary))
    op.add_column("erasures", sa.Column("pis", sa.Integer, nullable=False, server_default="1"))
    op.add_column("erasures", sa.Column("stores", sa.Integer, nullable=False, server_default="1"))
    op.add_column("erasures", sa.Column("told", sa.JSON(none_as_null=True)))
    op.add_column("erasures", sa.Column("parcel_answer", sa.LargeBinary))
