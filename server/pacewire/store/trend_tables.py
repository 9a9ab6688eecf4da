"""What is worked out from the days. `pacewire.monitoring` can make all of it again."""

from sqlalchemy import JSON, BigInteger, Column, Date, Double, Integer, LargeBinary, Table, Text

from pacewire.store.schema import metadata, owner

RECENT_DAYS = 56
CHANGE_FIELDS = ("baseline", "level", "change_percent", "change_low", "change_high")

# What a list of people shows, so that no page has to read the days. A person with none has no row.
summaries = Table(
    "summaries",
    metadata,
    owner(primary_key=True),
    Column("first_date", Date, nullable=False),
    Column("last_date", Date, nullable=False),
    Column("last_finished_date", Date),
    Column("last_worn_date", Date),
    Column("last_valid_date", Date),
    Column("days", Integer, nullable=False),
    Column("valid_days", Integer, nullable=False),
    # The first measure in [trends], for up to RECENT_DAYS ending on `last_finished_date`; null if not valid.
    Column("recent_values", JSON, nullable=False),
    Column("direction", Text),  # of that measure's latest window; the longest, where several end together
    Column("alarm_date", Date),  # the latest alarm that is still open
    # That measure's present level against its baseline: an open alarm's, or else of the last four weeks.
    *(Column(name, Double) for name in CHANGE_FIELDS),
    Column("alarm_priority", Double),  # of the most pressing open alarm; only its order means anything
)

# All of one person's windows in one row: they are replaced together, and there are 150 in a year.
windows = Table(
    "windows",
    metadata,
    owner(primary_key=True),
    Column("measure", Text, primary_key=True),
    Column("checksum", BigInteger, nullable=False),  # of `content`
    Column("p_values", LargeBinary, nullable=False),  # little-endian doubles; NaN if untested
    Column("content", LargeBinary, nullable=False),  # MessagePack: each column's name with its values
)

# The step function from a p-value to the one adjusted over all of a measure's windows and people.
adjustments = Table(
    "adjustments",
    metadata,
    Column("measure", Text, primary_key=True),
    Column("made_from", Text, nullable=False),
    Column("steps", LargeBinary, nullable=False),
)

alarms = Table(
    "alarms",
    metadata,
    owner(primary_key=True),
    Column("measure", Text, primary_key=True),
    Column("date", Date, primary_key=True),
    Column("onset", Date, nullable=False),
    Column("change_percent", Double),
    Column("baseline", Double),
    Column("level", Double),
    Column("z", Double),
    Column("recovered", Date),
    Column("change_low", Double),
    Column("change_high", Double),
    Column("outcome", Text),
    Column("as_of", Date),
)
