"""What a study imports about its people: characteristics, survey answers and contacts."""

from sqlalchemy import Column, Date, Double, Integer, Table, Text

from pacewire.store.schema import metadata, owner

# Either `number` or `category` is set.
characteristics = Table(
    "characteristics",
    metadata,
    owner(primary_key=True),
    Column("name", Text, primary_key=True),
    Column("number", Double),
    Column("category", Text),
)

# The order of the waves is the fact "survey_waves".
survey_answers = Table(
    "survey_answers",
    metadata,
    owner(primary_key=True),
    Column("wave", Text, primary_key=True),
    Column("question", Text, primary_key=True),
    Column("value", Double, nullable=False),
)

# In both tables a pair stands once, with the lower ID first. Nothing of a message is kept but its date.
contact_days = Table(
    "contact_days",
    metadata,
    owner(primary_key=True),
    owner("contact_id", primary_key=True, index=True),
    Column("date", Date, primary_key=True),
)

listed_ties = Table(
    "listed_ties",
    metadata,
    owner(primary_key=True),
    owner("contact_id", primary_key=True, index=True),
    Column("days", Integer),
)
