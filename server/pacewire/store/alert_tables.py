"""Alerts, and the notices that tell of them."""

from sqlalchemy import Boolean, Column, Date, ForeignKey, Index, Integer, Table, Text

from pacewire.store.schema import UtcTime, metadata, owner

# One row for each episode. A person has at most one of each cause that is not closed.
alerts = Table(
    "alerts",
    metadata,
    Column("id", Integer, primary_key=True),
    owner(index=True),
    Column("cause", Text, nullable=False),
    Column("rank", Integer, nullable=False),  # its place in the call list: 0 is the most urgent
    Column("since", Date, nullable=False),
    Column("through", Date),  # for a cause found in the days: what begins by this date is the same episode
    Column("detail", Text, nullable=False),
    Column("opened_at", UtcTime, nullable=False),
    Column("hidden", Boolean, nullable=False),  # another trouble makes it impossible to tell
    Column("closed_at", UtcTime),
    Column("closed_because", Text),
    Column("handled_at", UtcTime),  # acknowledged, or snoozed if `snoozed_until` is set
    Column("handled_by", Text),
    Column("snoozed_until", UtcTime),
    Column("note", Text),
    Index(None, "closed_at", "rank", "since"),
    sqlite_autoincrement=True,
)

# The alerts that each address has been told of. No words are queued, so an erased ID is never sent.
notices = Table(
    "notices",
    metadata,
    Column("target", Text, primary_key=True),
    Column("alert_id", Integer, ForeignKey("alerts.id", ondelete="CASCADE"), primary_key=True, index=True),
)

# How sending to each address stands.
notice_targets = Table(
    "notice_targets",
    metadata,
    Column("target", Text, primary_key=True),  # a keyed digest, since an address may hold a password
    Column("next_try_at", UtcTime),  # also set while a server is sending, to keep the others off
    Column("failures", Integer, nullable=False, default=0),  # in a row
    Column("sent_at", UtcTime),
    Column("digest_date", Date),  # of the last daily digest
)
