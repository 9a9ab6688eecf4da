"""Day records from minutes, as they arrive or all at once. Both ways give the same records."""

import datetime as dt

from msgspec import structs

from pacewire_agent.measures.day_record import day_record
from pacewire_agent.measures.saved_state import decode_state, encode_state
from pacewire_agent.measures.stream import Basis, Stream
from pacewire_agent.minutes import DayMinutes, Recording
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import Placement, Settings


class Measurer:
    """One person's measures, kept current minute by minute.

    `age` and `placement` are the source's, and give way to the settings. `state` comes from `save`; one that
    is damaged, or from another version or other measure settings, raises `StoreError`.
    To correct a minute, restore a state from before its day and add the days again.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        age: int | None = None,
        state: bytes | None = None,
        placement: Placement = "auto",
    ) -> None:
        basis = _basis(settings, age, placement)
        self._settings = settings
        self._stream = Stream(basis, None if state is None else decode_state(state, basis))
        self._records: dict[dt.date, DayRecord] = {}

    @property
    def position(self) -> tuple[dt.date, int] | None:
        """The latest date, and how many of its minutes have been taken."""
        days = self._stream.state.days
        return (days[-1].date, days[-1].received_minutes) if days else None

    def add(self, day: DayMinutes) -> list[DayRecord]:
        """Take the minutes of `day` beyond those already taken. Dates passed over count as unmeasured.

        Returns, oldest first, the records of this day and of each earlier day that it could change.
        """
        changed = self._stream.add(day)
        state, known, self._records = self._stream.state, self._records, {}
        for open_day in state.days:
            record = known.get(open_day.date)
            if record is None or open_day.date == day.date or open_day.end > changed:
                record = day_record(state, open_day, self._settings, record, changed)
            self._records[open_day.date] = record
        return list(self._records.values())

    def save(self) -> bytes:
        """A few kilobytes, however long the study has run."""
        return encode_state(self._stream.state)


def summarize(recording: Recording, settings: Settings) -> list[DayRecord]:
    """A record for every day from the first minute to the last received."""
    stream = Stream(_basis(settings, recording.age, recording.placement))
    records: list[DayRecord] = []
    for day in recording.days():
        records += (day_record(stream.state, settled, settings) for settled in stream.settled_days())
        stream.add(day)
    return records + [day_record(stream.state, day, settings) for day in stream.state.days]


def _basis(settings: Settings, source_age: int | None, source_placement: Placement) -> Basis:
    measures = settings.measures
    if measures.placement == "auto" != source_placement:
        measures = structs.replace(measures, placement=source_placement)
    return Basis(measures, settings.person.age or source_age, settings.person.resting_hr)
