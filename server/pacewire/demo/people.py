"""Who takes part in the demo: a simulated cohort, or the people in the user's files."""

import datetime as dt
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pacewire.participants.enrolment import MAX_ID_LENGTH
from pacewire_agent.minutes import MISSING, Recording
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.simulated import Wearer, simulate


@dataclass(frozen=True)
class DemoPerson:
    participant: str
    person: Person
    recording: Recording
    story: str | None = None  # what a simulated wearer was made to do


def simulated_people(wearers: list[Wearer], days: int, today: dt.date) -> Iterator[DemoPerson]:
    """Their last day is yesterday, so that the pages look as they would in a running study."""
    first_date = today - dt.timedelta(days=days)
    for wearer in wearers:
        person = Person(age=wearer.age, timezone=wearer.timezone, start_date=first_date)
        recording = simulate(wearer, first_date, days).recording
        yield DemoPerson(wearer.participant, person, recording, wearer.story.value)


def recorded_person(recording: Recording, age: int | None) -> DemoPerson:
    """A label in a file name may hold characters that a study ID may not."""
    participant = re.sub(r"^\W|[^\w .@+-]", "_", recording.participant)[:MAX_ID_LENGTH].strip()
    # With no last day, every day since an old recording would be owed.
    first, last = map(recording.calendar.date_of, (recording.first_minute, recording.received_through - 1))
    return DemoPerson(
        participant, Person(age=age or recording.age, start_date=first, end_date=last), recording
    )


def minutes_as_json_bytes(recording: Recording) -> int:
    """The size of the minutes as one compact JSON array for each channel."""
    arrays = (np.ma.masked_equal(s.values, MISSING).tolist() for s in recording.channels.values())
    return sum(len(json.dumps(array, separators=(",", ":"))) for array in arrays)
