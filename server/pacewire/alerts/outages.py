"""When the server itself was down, so that its own silence is not held against the Pis."""

import datetime as dt

import sqlalchemy as sa

from pacewire.alerts.rules import Outage
from pacewire.store.facts import read_fact, write_fact
from pacewire.study import Study

_FACT = "outages"
_PULSE = dt.timedelta(minutes=5)
_SHORTEST = dt.timedelta(minutes=30)
_MOST_KEPT = 20


def note_running(study: Study, now: dt.datetime) -> None:
    """Called often by a running server. A long gap since the call before is an outage."""
    with study.store.reading() as db:
        fact, outages = read_fact(db, _FACT), read_outages(db)
    gap = now - dt.datetime.fromisoformat(fact["running_at"]) if fact else _PULSE
    if abs(gap) < _PULSE:
        return
    if gap >= _SHORTEST:
        outages.append(Outage(now - gap, now))
    # One that ends in the future was noted before the clock was put back.
    spans = [[start.isoformat(), end.isoformat()] for start, end in outages[-_MOST_KEPT:] if end <= now]
    with study.store.writing() as db:
        write_fact(db, _FACT, {"running_at": now.isoformat(), "spans": spans})


def read_outages(db: sa.Connection) -> list[Outage]:
    fact = read_fact(db, _FACT)
    return [Outage(*map(dt.datetime.fromisoformat, span)) for span in fact["spans"]] if fact else []
