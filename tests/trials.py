"""A trial to test with."""

import datetime as dt

from pacewire.ingest.days import ImportedPerson, import_days
from pacewire.participants.groups import Groups
from pacewire.participants.lifecycle import update_person
from pacewire.participants.remote import change_settings
from pacewire_agent.protocol.settings import Person
from tests.studies import ACTOR, MONDAY, day

VISITS = [
    {"name": "Baseline", "first_day": 0, "last_day": 6},
    {"name": "Week 4", "first_day": 28, "last_day": 34},
]


def on(number):
    return MONDAY + dt.timedelta(days=number)


def plan(study, **design):
    change_settings(study, {"design": {"visits": VISITS, **design}}, actor=ACTOR)


def join(study, name, steps, *, arm=None, site=None, start=MONDAY, last_day=34, fields=None):
    """`steps` has a number, or a whole record, for each day that arrived, by days from their start."""
    records = [
        day(start + dt.timedelta(days=number), each) if isinstance(each, int) else each
        for number, each in steps.items()
    ]
    end = None if last_day is None else start + dt.timedelta(days=last_day)
    import_days(study, [ImportedPerson(name, Person(start_date=start, end_date=end), records)], actor=ACTOR)
    update_person(study, name, {}, actor=ACTOR, groups=Groups(arm, site, fields or {}))


def both_visits(before, after):
    return {n: before + 10 * n for n in range(7)} | {n: after + 10 * n for n in range(28, 35)}
