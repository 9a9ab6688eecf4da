"""Sleep, waking sedentary time, cadence and transitions, with their sources."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_BANDS = ("0", "1_19", "20_39", "40_59", "60_79", "80_99", "100_119", "120_up")
_COLUMNS = {
    sa.Text: ("level_source", "sleep_source"),
    sa.Integer: (
        "sleep_minutes",
        "waking_sedentary_minutes",
        *(f"cadence_{band}_minutes" for band in _BANDS),
    ),
    sa.Double: ("peak_cadence_1", "peak_cadence_30", "peak_cadence_60", "astp", "satp"),
}


def upgrade() -> None:
    for kind, names in _COLUMNS.items():
        for name in names:
            op.add_column("days", sa.Column(name, kind))
