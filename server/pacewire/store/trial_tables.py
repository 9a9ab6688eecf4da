"""Arms, visits, calls, and what each person owes."""

from sqlalchemy import BigInteger, Column, Date, Double, ForeignKey, Integer, LargeBinary, Table, Text

from pacewire.store.schema import UtcTime, metadata, owner

# Apart from `participants`, so that a query learns an arm only by asking for it.
allocations = Table(
    "allocations",
    metadata,
    owner(primary_key=True),
    Column("arm", Text, nullable=False, index=True),
)

# Where a person's window departs from the study's.
moved_visits = Table(
    "moved_visits",
    metadata,
    owner(primary_key=True),
    Column("visit", Text, primary_key=True),
    Column("first_date", Date, nullable=False),
    Column("last_date", Date, nullable=False),
)

# Every response to an alert, and every call that no alert prompted.
calls = Table(
    "calls",
    metadata,
    Column("id", Integer, primary_key=True),
    owner(index=True),
    Column("alert_id", Integer, ForeignKey("alerts.id", ondelete="CASCADE"), index=True),
    Column("written_at", UtcTime, nullable=False),
    Column("author", Text, nullable=False),
    Column("outcome", Text),
    Column("action", Text),  # what it did to the alert: acknowledged, snoozed or reopened
    Column("snoozed_until", UtcTime),
    Column("text", Text),
    Column("corrected_at", UtcTime),
    Column("corrected_by", Text),
    sqlite_autoincrement=True,
)

# The last two are worked out from the days, so that no list of people has to read those.
adherence = Table(
    "adherence",
    metadata,
    owner(primary_key=True),
    Column("changes", BigInteger, nullable=False),  # the person's, when this was worked out
    Column("stale_at", UtcTime),  # their next midnight; null once no more days can fall due
    Column("start_date", Date, nullable=False),
    Column("expected_days", Integer, nullable=False),
    Column("valid_days", Integer, nullable=False),
    Column("excused_days", Integer, nullable=False),
    # Whole periods of the wear rule, and those that met it.
    Column("periods", Integer, nullable=False),
    Column("adherent_periods", Integer, nullable=False),
    Column("weeks", LargeBinary, nullable=False),  # two bytes for each study week: days expected, and valid
    Column("recent_steps", Double),
)

visit_states = Table(
    "visit_states",
    metadata,
    owner(primary_key=True),
    Column("visit", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("steps", Double),
)
