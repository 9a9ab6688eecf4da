"""A person's time zones: the one they began in, and each change from a date, for travel or a move."""

import datetime as dt

import sqlalchemy as sa

from pacewire.store.hosted import is_hosted
from pacewire.store.people import Row, current_device
from pacewire.store.schema import utc_now
from pacewire.store.tables import IMPORTED_RANK, days, participants
from pacewire.study import Study
from pacewire_agent.calendars import ONE_DAY, find_zone
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.releases import unknown_settings

# As a first date: the zone was wrong all along.
EVERY_DAY = dt.date.min
# All of them travel with the settings.
MOST_CHANGES = 200
_EARLIEST, _MOST_AHEAD = dt.date(2000, 1, 1), dt.timedelta(days=366)

Zones = dict[dt.date, str]


def zones_of(person: Row) -> Zones:
    """Each zone by its first date, in order. Empty for someone who has never changed zone."""
    return {dt.date.fromisoformat(date) if date else EVERY_DAY: zone for date, zone in person.zones or ()}


def with_change(zones: Zones, first: dt.date, zone: str) -> Zones:
    """Later changes stay. One that changes nothing goes, which is how a change is taken back."""
    kept: Zones = {}
    for date, name in sorted((zones | {first: zone}).items()):
        if name != next(reversed(kept.values()), None):
            kept[date] = name
    return kept


def zone_today(zones: Zones) -> str:
    now, (current, *_) = utc_now(), zones.values()
    for first, zone in zones.items():
        if first <= now.astimezone(find_zone(current)).date():
            current = zone
    return current


def change_zone(db: sa.Connection, person: Row, zone: str | None, first: dt.date | None) -> tuple[str, str]:
    """With no `first` date, days that an agent has sent stay as they are, and the change begins today.

    Returns the change for the audit log, and what will be recomputed. Both are empty if nothing changes.
    """
    if zone == person.timezone and first is None:
        return "", ""
    if first is None:
        lived = zone and person.timezone and _days_sent(db, person, EVERY_DAY)
        first = utc_now().astimezone(find_zone(person.timezone)).date() if lived else EVERY_DAY
    zones = {} if first == EVERY_DAY else _checked_change(person, zone, first)
    stored = [[None if date == EVERY_DAY else str(date), name] for date, name in zones.items()]
    values = {"timezone": zone_today(zones) if zones else zone, "zones": stored if stored[1:] else None}
    if values == {"timezone": person.timezone, "zones": person.zones}:
        return "", ""
    db.execute(sa.update(participants).filter_by(id=person.id).values(values))
    since = "" if first == EVERY_DAY else f" from {first}"
    return f"timezone {person.timezone or 'none'} to {zone or 'none'}{since}", _consequence(db, person, first)


def follow_zones(study: Study) -> None:
    """Keep `timezone` today's, as the date of a change that was recorded ahead comes round."""
    with study.store.reading() as db:
        people = db.execute(sa.select(participants).where(participants.c.zones.is_not(None))).all()
    for person in people:
        if (zone := zone_today(zones_of(person))) != person.timezone:
            unchanged = sa.update(participants).filter_by(id=person.id, changes=person.changes)
            with study.store.writing() as db:
                db.execute(unchanged.values(timezone=zone, changes=person.changes + 1))


def _checked_change(person: Row, zone: str | None, first: dt.date) -> Zones:
    if zone is None or person.timezone is None:
        raise InputError(
            f"A change from a date needs {person.study_id}'s zone both before and after it.",
            "First give the zone that they began in, for every day.",
        )
    if not _EARLIEST <= first <= utc_now().date() + _MOST_AHEAD:
        raise InputError(f"A change of zone cannot be dated {first}.", "Check the year.")
    zones = with_change(zones_of(person) or {EVERY_DAY: person.timezone}, first, zone)
    if len(zones) > MOST_CHANGES:
        raise InputError(f"{person.study_id} has {MOST_CHANGES} changes of zone, which is the most.")
    return zones


def _days_sent(db: sa.Connection, person: Row, first: dt.date) -> int:
    theirs = days.c.participant_id == person.id, days.c.store_rank != IMPORTED_RANK, days.c.date >= first
    return db.scalar(sa.select(sa.func.count()).where(*theirs)) or 0


def _consequence(db: sa.Connection, person: Row, first: dt.date) -> str:
    if (device := current_device(db, person.id)) is None:
        return "Imported days stay as they are."
    own_zone = "A tracker that reports its own zone, as a Fitbit does, goes by that."
    if first == EVERY_DAY:
        return f"Every day is recomputed in the new zone: {_days_sent(db, person, first)} so far. {own_zone}"
    old = device.agent_version and unknown_settings(device.agent_version, {"zone_changes": ()})
    if old and not is_hosted(device.login):
        return (
            f"Their Pi has release {device.agent_version}, which cannot change zone from a date. It keeps "
            f"the first zone until it is updated, and then recomputes the days from {first}."
        )
    return (
        f"Days from {first} are recomputed in the new zone: {_days_sent(db, person, first)} so far. "
        f"{first - ONE_DAY} keeps its zone but is recomputed for its night, and earlier days stay as they "
        f"are. {own_zone}"
    )
