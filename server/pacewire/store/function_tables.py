"""Clinical results, function models, and the wearers of a calibration."""

import sqlalchemy as sa

from pacewire.store.schema import UtcTime, metadata, owner

# A value is a number or a category. `date` is the day of the test, where it is known.
clinical_results = sa.Table(
    "clinical_results",
    metadata,
    owner(primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("date", sa.Date),
    sa.Column("number", sa.Double),
    sa.Column("category", sa.Text),
)

# The newest model of each outcome, with its evidence. It names nobody.
function_fits = sa.Table(
    "function_fits",
    metadata,
    sa.Column("outcome", sa.Text, primary_key=True),
    sa.Column("fitted_at", UtcTime, nullable=False),
    sa.Column("content", sa.JSON, nullable=False),
)

# Wearers need not be participants. One who is takes their row with them when they are erased.
calibration_wearers = sa.Table(
    "calibration_wearers",
    metadata,
    sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("participant_id", sa.Integer, sa.ForeignKey("participants.id", ondelete="CASCADE")),
    sa.Column("content", sa.JSON, nullable=False),
)
