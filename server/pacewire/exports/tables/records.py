"""What the Pis sent: days, bouts, raw minutes and events."""

import datetime as dt
from itertools import zip_longest

import sqlalchemy as sa

from pacewire.exports import Export, Rows
from pacewire.store.days import in_study, read_minutes, read_records, rows_by_person
from pacewire.store.people import Query, Row
from pacewire.store.sources import source_of
from pacewire.store.tables import days, events, marks, minutes, outranked, participants
from pacewire.study import Study
from pacewire_agent.protocol.channels import MINUTE_CHANNELS, Channel
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.day_rows import BOUT_COLUMNS, DAY_COLUMNS, bout_rows, day_row, wall_time
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.protocol.minute_codec import CHANNELS, decode_minutes
from pacewire_agent.protocol.records import DayClock, DayRecord

_WHO_AND_WHEN = {name: DAY_COLUMNS[name] for name in ("participant", "date")}

_SOURCE = {
    "source": "Where the day came from: import, pi-N or hosted-N. Each Pi's database has a number of its own."
}
_DAYS = {
    **DAY_COLUMNS,
    "marked": "ill or holiday where a coordinator marked the day, or two-pis while it is in doubt whose it "
    "is. It then enters no test or model.",
    **_SOURCE,
}
_MINUTES = {
    **_WHO_AND_WHEN,
    "minute": "Minutes elapsed since the day began.",
    "time": "The minute's start on the wall clock. Null until the day's record has arrived too.",
    **{channel.value: MINUTE_CHANNELS[channel].meaning for channel in Channel},
}
_ARRIVED = {"received_at": "When this account of the day arrived.", **_SOURCE}
_EVENTS = {
    **_WHO_AND_WHEN,
    "event": "behind: the day so far was far behind the person's usual day.",
    "wall_minute": "When the Pi noticed, in minutes after midnight.",
    "steps": "The steps by then.",
    "usual_steps": "The person's usual steps by then.",
    "received_at": "When the event arrived.",
}


def _days(study: Study, participant: str | None) -> Rows:
    same_day = sa.and_(marks.c.participant_id == days.c.participant_id, marks.c.date == days.c.date)
    query = (
        sa.select(days.c.date, days.c.body, marks.c.reason, source_of(days))
        .select_from(days.join(participants).outerjoin(marks, same_day))
        .where(in_study())
        .order_by(days.c.date)
    )
    for study_id, (date, body, reason, source) in rows_by_person(study, query, participant):
        yield day_row(study_id, decode_day(date, body)) | {"marked": reason, "source": source}


def _bouts(study: Study, participant: str | None) -> Rows:
    for study_id, record in read_records(study, participant):
        yield from bout_rows(study_id, record)


def _minutes(study: Study, participant: str | None) -> Rows:
    for study_id, date, clock, channels in read_minutes(study, participant):
        yield from _minute_rows(study_id, date, clock, channels)


def _minute_rows(
    study_id: str, date: dt.date, clock: DayClock | None, channels: dict[str, list[int]]
) -> Rows:
    day = DayRecord(date=date, clock=clock) if clock else None
    for minute, values in enumerate(zip_longest(*(channels.get(name, ()) for name in CHANNELS))):
        time = wall_time(day, minute) if day else None
        measured = {name: None if v == -1 else v for name, v in zip(CHANNELS, values, strict=True)}
        yield {"participant": study_id, "date": date, "minute": minute, "time": time, **measured}


def _outranked(kind: Kind, table: sa.Table) -> Query:
    """Those that differ from the one that stands in `table`, if one does."""
    same_day = sa.and_(table.c.participant_id == outranked.c.participant_id, table.c.date == outranked.c.date)
    return (
        sa.select(outranked.c.date, outranked.c.body, outranked.c.received_at, source_of(outranked))
        .select_from(outranked.join(participants).outerjoin(table, same_day))
        .where(outranked.c.kind == kind.value, in_study(outranked))
        .where(outranked.c.body.is_distinct_from(table.c.body))
        .order_by(outranked.c.date, outranked.c.store_rank)
    )


def _arrival(row: Row) -> dict[str, object]:
    return {name: getattr(row, name) for name in _ARRIVED}


def _outranked_days(study: Study, participant: str | None) -> Rows:
    for study_id, row in rows_by_person(study, _outranked(Kind.DAYS, days), participant):
        yield day_row(study_id, decode_day(row.date, row.body)) | _arrival(row)


def _outranked_minutes(study: Study, participant: str | None) -> Rows:
    for study_id, row in rows_by_person(study, _outranked(Kind.MINUTES, minutes), participant):
        for minute in _minute_rows(study_id, row.date, None, decode_minutes(row.body)):
            yield {**minute, **_arrival(row)}


def _events(study: Study, participant: str | None) -> Rows:
    columns = (events.c[name] for name in _EVENTS if name in events.c)
    query = sa.select(*columns).join(participants).where(in_study(events)).order_by(events.c.date)
    for study_id, row in rows_by_person(study, query, participant):
        yield {"participant": study_id, "event": "behind", **row._asdict()}


EXPORTS = [
    Export("days", "One row for each participant and day.", _DAYS, _days),
    Export("bouts", "One row for each bout, or for each day's part of it.", BOUT_COLUMNS, _bouts),
    Export("minutes", "Raw minutes, for the days they were asked for or imported.", _MINUTES, _minutes),
    Export("events", "What Pis in live mode noticed during the day.", _EVENTS, _events),
    Export(
        "outranked-days",
        "Other accounts of a day, from a Pi that was replaced or is not theirs. They enter no analysis.",
        {**DAY_COLUMNS, **_ARRIVED},
        _outranked_days,
    ),
    Export(
        "outranked-minutes",
        "Other accounts of a day's raw minutes, from a Pi that was replaced or is not theirs.",
        {name: meaning for name, meaning in (_MINUTES | _ARRIVED).items() if name != "time"},
        _outranked_minutes,
    ),
]
