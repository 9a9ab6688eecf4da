"""The agent's releases, whom they are offered to, and how each Pi's update went."""

import sqlalchemy as sa

from pacewire.store.schema import UtcTime, metadata, owner

releases = sa.Table(
    "releases",
    metadata,
    sa.Column("version", sa.Text, primary_key=True),
    sa.Column("manifest", sa.LargeBinary, nullable=False),
    sa.Column("sha256", sa.Text, nullable=False),
    sa.Column("added_at", UtcTime, nullable=False),
    sa.Column("offer_number", sa.BigInteger),  # set while it is offered to all
)

release_offers = sa.Table(
    "release_offers",
    metadata,
    owner(primary_key=True),
    sa.Column("version", sa.Text, sa.ForeignKey("releases.version"), nullable=False),
    sa.Column("number", sa.BigInteger, nullable=False),
)

# What a Pi last said of the offer with this number.
update_reports = sa.Table(
    "update_reports",
    metadata,
    sa.Column("device_id", sa.Integer, sa.ForeignKey("devices.id", ondelete="CASCADE"), primary_key=True),
    owner(index=True),
    sa.Column("number", sa.BigInteger, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("detail", sa.Text, nullable=False),
)
