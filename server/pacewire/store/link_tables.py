"""What participants themselves have given or hold: a Google account, a link, a page and an address.

Keys are kept as digests. Tokens and addresses are encrypted under the study's secret.
"""

from sqlalchemy import Column, Double, ForeignKey, Integer, LargeBinary, Table, Text

from pacewire.store.schema import UtcTime, metadata, owner

google_links = Table(
    "google_links",
    metadata,
    owner(primary_key=True),
    Column("account_digest", Text, nullable=False, index=True),  # keyed with the study's secret
    Column("linked_at", UtcTime, nullable=False),
    Column("client_id", Text),  # null for a link made on the Pi
    Column("token", LargeBinary),  # for a hosted agent, or until it can be sealed to their Pi
)

# A person's newest link. Making another ends it.
invitations = Table(
    "invitations",
    metadata,
    owner(primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("made_at", UtcTime, nullable=False),
    Column("expires_at", UtcTime, nullable=False),
    Column("other_account", Text),
    Column("used_at", UtcTime),
)

# When each hosted agent last ran, and which server runs it now. Times are seconds since 1970.
hosted_rounds = Table(
    "hosted_rounds",
    metadata,
    owner(primary_key=True),
    Column("holder", Text),
    Column("held_until", Double, nullable=False, default=0),
    Column("began_at", Double, nullable=False, default=0),
    Column("stamp", Text, nullable=False, default=""),  # of the link, settings and requests that it saw
    Column("failures", Integer, nullable=False, default=0),  # in a row
    Column("retry_at", Double),
)

private_pages = Table(
    "private_pages",
    metadata,
    owner(primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("made_at", UtcTime, nullable=False),
)

reminder_addresses = Table(
    "reminder_addresses",
    metadata,
    owner(primary_key=True),
    Column("address", LargeBinary, nullable=False),  # with the key that stops the reminders
    Column("stop_digest", Text, nullable=False, unique=True),
    Column("stopped_at", UtcTime),
)

# One for each alert that a reminder is, or was, given the chance to end.
reminders = Table(
    "reminders",
    metadata,
    Column("alert_id", Integer, ForeignKey("alerts.id", ondelete="CASCADE"), primary_key=True),
    Column("next_try_at", UtcTime),  # null once it is sent or given up
    Column("failures", Integer, nullable=False, default=0),
    Column("sent_at", UtcTime),
)
