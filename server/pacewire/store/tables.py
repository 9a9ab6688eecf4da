"""The tables of people, Pis and their records. A change here needs a migration."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    false,
)

from pacewire.store.schema import UtcTime, metadata, owner
from pacewire_agent.protocol.day_fields import ColumnType
from pacewire_agent.protocol.day_rows import STORED_FIELDS

users = Table(
    "users",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("password_hash", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("site", Text),  # the only one that they can see
    Column("blinded", Boolean, nullable=False, server_default=false()),
    Column("factor", LargeBinary),  # the secret of their authenticator app, encrypted
    Column("factor_step", BigInteger),  # of the last code taken, so that none works twice
    Column("recovery_digests", JSON(none_as_null=True)),
    sqlite_autoincrement=True,
)

participants = Table(
    "participants",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("study_id", Text, nullable=False, unique=True),
    Column("age", Integer),
    Column("resting_hr", Integer),
    Column("timezone", Text),
    Column("start_date", Date),
    Column("end_date", Date),
    # Where this person's settings depart from the study's, such as {"link": {"live": true}}.
    Column("own_settings", JSON(none_as_null=True)),
    Column("enrolled_at", UtcTime, nullable=False),
    Column("withdrawn_at", UtcTime),
    Column("withdrawal_reason", Text),
    Column("planned_end_date", Date),  # what `end_date` was before they withdrew
    Column("site", Text),
    # [[null, first zone], [date, zone], ...] once they have changed zone. `timezone` is then today's.
    Column("zones", JSON(none_as_null=True)),
    Column("refill_through", Date),  # days up to this one may have been lost in a restore
    Column("two_pis_at", UtcTime),  # set until it has been said whose days are whose
    # Trends, alarms and the summary are stale while `analysed` is behind `changes`.
    Column("changes", BigInteger, nullable=False, default=1),
    Column("analysed", BigInteger, nullable=False, default=0),
    sqlite_autoincrement=True,
)

# One row for each Pi a person was given, with the last status it sent. At most one is not revoked.
devices = Table(
    "devices",
    metadata,
    Column("id", Integer, primary_key=True),
    owner(index=True),
    Column("login", Text, nullable=False, unique=True),
    Column("password_hash", Text, nullable=False),
    Column("enrolled_at", UtcTime, nullable=False),
    Column("revoked_at", UtcTime),
    Column("seal_key", LargeBinary),
    Column("settings_offered", Integer),  # the last version put in its file or its instructions
    Column("heard_at", UtcTime),
    Column("status_at", UtcTime),
    Column("store_id", Integer),
    Column("agent_version", Text),
    Column("causes", BigInteger),
    Column("backlog", BigInteger),
    Column("uplink_bytes", BigInteger),
    Column("source_bytes", BigInteger),
    Column("clock_error_minutes", Integer),  # how far its clock is ahead of the server's
    Column("last_sync_at", UtcTime),
    Column("battery_percent", Integer),
    Column("settings_version", BigInteger),
    Column("wiped", Boolean),  # true only if a backup from before the person's erasure was restored
    Column("address", Text),  # where it last said that it reaches the study, as host:port
    Column("carried_from", UtcTime),  # when its last status was written, if that came on a stick
    Column("wearables", JSON(none_as_null=True)),  # as in its last status
    sqlite_autoincrement=True,
)

# The agents' databases. `rank` rises in the order they were first seen, and a later one's records win.
stores = Table(
    "stores",
    metadata,
    Column("rank", Integer, primary_key=True),
    owner(index=True),
    Column("device_id", Integer, ForeignKey("devices.id", ondelete="CASCADE"), nullable=False),
    Column("store_id", Integer, nullable=False),
    Column("first_seen_at", UtcTime, nullable=False),
    # The highest totals its statuses have given.
    Column("uplink_bytes", BigInteger, nullable=False, default=0),
    Column("source_bytes", BigInteger, nullable=False, default=0),
    Column("clashed", Boolean, nullable=False, server_default=false()),  # in use beside another of its Pi's
    Column("verdict", Text),  # whose its days are, as a `sources.Verdict`
    Column("given_to", Integer),  # that other participant, who may have been erased since
    Column("given_from", Date),  # earlier days stay with the owner
    Column("settings_offered", Integer),  # of that other participant's
    Column("parcel", BigInteger),  # the number of the last one carried from it
    Column("parcel_answer", LargeBinary),
    UniqueConstraint("device_id", "store_id"),
    sqlite_autoincrement=True,
)
IMPORTED_RANK = 0

link_use = Table(
    "link_use",
    metadata,
    owner(primary_key=True),
    Column("date", Date, primary_key=True),  # in UTC, when the Pi reported it
    Column("contacts", Integer, nullable=False),
    Column("uplink_bytes", BigInteger, nullable=False),
    Column("source_bytes", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)


def _item_columns() -> list[Column[Any]]:
    return [
        owner(primary_key=True),
        Column("date", Date, primary_key=True),
        Column("store_rank", Integer, nullable=False),
        Column("revision", Integer, nullable=False),
        # The last receipt for this date said DECLINED, so its agent no longer counts it as held.
        Column("declined", Boolean, nullable=False),
        Column("received_at", UtcTime, nullable=False),
        Column("body", LargeBinary, nullable=False),
    ]


_SQL_TYPES = {
    ColumnType.INTEGER: Integer,
    ColumnType.NUMBER: Double,
    ColumnType.BOOLEAN: Boolean,
    ColumnType.TEXT: Text,
}

# `body` is the record as it arrived. The columns after it repeat what queries need.
days = Table(
    "days",
    metadata,
    *_item_columns(),
    *(Column(field.column, _SQL_TYPES[field.kind], nullable=field.nullable) for field in STORED_FIELDS),
    sqlite_with_rowid=False,
)

minutes = Table("minutes", metadata, *_item_columns())

events = Table(
    "events",
    metadata,
    *_item_columns(),
    Column("wall_minute", Integer, nullable=False),
    Column("steps", BigInteger, nullable=False),
    Column("usual_steps", BigInteger, nullable=False),
)

# Where several stores have an item for one date, one stands in its table above and the others are kept here.
outranked = Table(
    "outranked",
    metadata,
    owner(primary_key=True),
    Column("kind", Integer, primary_key=True),  # as in a message
    Column("date", Date, primary_key=True),
    Column("store_rank", Integer, primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("declined", Boolean, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("body", LargeBinary, nullable=False),
)

# Days that are excused, and stay out of tests and models.
marks = Table(
    "marks",
    metadata,
    owner(primary_key=True),
    Column("date", Date, primary_key=True),
    Column("reason", Text, nullable=False),
    Column("note", Text),
    Column("author", Text),
    Column("written_at", UtcTime),
)

notes = Table(
    "notes",
    metadata,
    Column("id", Integer, primary_key=True),
    owner(index=True),
    Column("written_at", UtcTime, nullable=False),
    Column("author", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("corrected_at", UtcTime),
    Column("corrected_by", Text),
)

# Every version of a person's settings that a Pi was given. A model is named by its version alone.
settings_history = Table(
    "settings_history",
    metadata,
    owner(primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("created_at", UtcTime, nullable=False),
    Column("content", JSON, nullable=False),
)

models = Table(
    "models",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("published_at", UtcTime, nullable=False),
    Column("content", JSON(none_as_null=True)),  # null takes the model back
)

commands = Table(
    "commands",
    metadata,
    Column("id", Integer, primary_key=True),
    owner(index=True),
    Column("device_id", Integer, ForeignKey("devices.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("number", BigInteger),  # given at the first delivery, above what the Pi then reports
    Column("action", Text, nullable=False),
    Column("first_date", Date),
    Column("last_date", Date),
    Column("sealed", LargeBinary),
    Column("queued_at", UtcTime, nullable=False),
    Column("done_at", UtcTime),
    # For a request about a wearable.
    Column("task", Text),
    Column("request", JSON(none_as_null=True)),
    Column("answer", LargeBinary),
    Column("answered_at", UtcTime),
)

# All that is left of an erased person: the means to tell their Pi to wipe itself.
erasures = Table(
    "erasures",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("id_digest", Text, nullable=False, index=True),  # keyed with the study's secret
    Column("erased_at", UtcTime, nullable=False),
    Column("actor", Text, nullable=False),
    Column("login", Text, unique=True),  # null for a person with no Pi
    Column("password_hash", Text),
    Column("wiped_at", UtcTime),
    Column("pis", Integer, nullable=False, server_default="1"),  # how many are known to share the login
    Column("stores", Integer, nullable=False, server_default="1"),  # how many might
    Column("told", JSON(none_as_null=True)),  # the IDs of the stores that have been told to wipe
    Column("parcel_answer", LargeBinary),  # that order, for a Pi that is reached by stick
)

rejected = Table(
    "rejected",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("participant_id", Integer, ForeignKey("participants.id", ondelete="CASCADE"), index=True),
    Column("login", Text, nullable=False, index=True),
    Column("received_at", UtcTime, nullable=False),
    Column("reason", Text, nullable=False),
    Column("size_bytes", Integer, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

# Erasing a person keeps who did what and when, and clears whom it was about and the detail.
audit = Table(
    "audit",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("at", UtcTime, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("participant_id", Integer, ForeignKey("participants.id", ondelete="SET NULL"), index=True),
    Column("detail", Text, nullable=False),
    sqlite_autoincrement=True,
)

facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", JSON, nullable=False),
)

leases = Table(
    "leases",
    metadata,
    Column("name", Text, primary_key=True),
    Column("holder", Text, nullable=False),
    Column("until", Double, nullable=False),  # seconds since 1970
)
