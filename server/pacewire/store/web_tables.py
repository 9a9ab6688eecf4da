"""Who is signed in, and by what. Secrets are kept as digests, so a backup signs nobody in."""

from sqlalchemy import JSON, Boolean, Column, ForeignKey, Integer, Table, Text, false

from pacewire.store.schema import UtcTime, metadata, owner

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("user_id", Integer, ForeignKey("users.id", ondelete="CASCADE"), nullable=False),
    Column("link", Boolean, nullable=False),  # a sign-in link, which opens sessions but is none itself
    Column("expires_at", UtcTime, nullable=False),
)

api_tokens = Table(
    "api_tokens",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("made_by", Text, nullable=False),
    Column("made_at", UtcTime, nullable=False),
    Column("expires_at", UtcTime),
    Column("used_at", UtcTime),
    Column("site", Text),
    Column("blinded", Boolean, nullable=False, server_default=false()),
    sqlite_autoincrement=True,
)

# The recent ones that did not succeed. People type passwords into the name's box, hence its digest.
sign_in_attempts = Table(
    "sign_in_attempts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name_digest", Text, nullable=False),
    Column("address", Text, nullable=False),
    Column("at", UtcTime, nullable=False),
)

# A Google consent that was begun on the pages and has not come back yet.
consent_attempts = Table(
    "consent_attempts",
    metadata,
    owner(primary_key=True),
    Column("begun_at", UtcTime, nullable=False),
    Column("attempt", JSON, nullable=False),
)
