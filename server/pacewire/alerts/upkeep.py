"""Opening, changing and closing alerts, so that they follow what the rules find."""

import datetime as dt
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from pacewire.alerts.causes import RANKS
from pacewire.alerts.reminding import awaiting_reminder, can_remind, hold_for_reminders
from pacewire.alerts.rules import Finding, Situation, assess, excuse, same_episode
from pacewire.alerts.situations import read_situations, unrecovered_outcome
from pacewire.monitoring import refresh
from pacewire.store.alert_tables import alerts
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.store.tables import participants
from pacewire.study import Study
from pacewire.study.alert_settings import AlertSettings
from pacewire.study.settings import StudySettings

# Few enough that ingest never waits long for the database.
_PEOPLE_PER_BATCH = 250
# The job rests this many times as long as it worked, so a large study spends 2% of a core on it.
_REST_RATIO = 50
_LONGEST_REST_SECONDS = 60


class _Change(NamedTuple):
    person: int
    alert_id: int | None  # None opens a new alert
    values: dict[str, Any]


def update(study: Study, now: dt.datetime | None = None) -> None:
    """Bring the trends and then the alerts up to date. Safe beside ingest and beside another update."""
    refresh(study)
    review(study, now)


def keep_up(study: Study, stop: threading.Event) -> None:
    """The server's job. The trends have one of their own."""
    began = time.thread_time()
    review(study, stop=stop)
    stop.wait(min((time.thread_time() - began) * _REST_RATIO, _LONGEST_REST_SECONDS))


def review(study: Study, now: dt.datetime | None = None, stop: threading.Event | None = None) -> None:
    """Look at everybody without a lock, and again under it at the few whose alerts must change."""
    study, settings = study.whole, study.settings
    with study.store.reading() as db:
        everybody = db.scalars(sa.select(participants.c.id).order_by(participants.c.id)).all()
    for start in range(0, len(everybody), _PEOPLE_PER_BATCH):
        if stop and stop.is_set():
            return
        with study.store.reading() as db:
            batch = everybody[start : start + _PEOPLE_PER_BATCH]
            due = {change.person for change in _changes(db, settings, batch, now or utc_now())}
            if can_remind(settings.reminding):
                unreminded = awaiting_reminder().with_only_columns(alerts.c.participant_id)
                due.update(db.scalars(unreminded.where(alerts.c.participant_id.in_(batch))))
        if due:
            with study.store.writing() as db:
                lock = sa.select(participants.c.id).where(participants.c.id.in_(due))
                locked = db.scalars(lock.order_by(participants.c.id).with_for_update()).all()
                _store(db, _changes(db, settings, locked, now or utc_now()))
                hold_for_reminders(db, settings.reminding, locked, now or utc_now())


def _changes(
    db: sa.Connection, settings: StudySettings, ids: Sequence[int], now: dt.datetime
) -> list[_Change]:
    situations = read_situations(db, settings, ids, now)
    current: dict[int, dict[str, Row]] = defaultdict(dict)
    for row in db.execute(_CURRENT, {"people": ids}):
        current[row.participant_id][row.cause] = row
    return [
        _Change(person, alert_id, values)
        for person, situation in situations.items()
        for alert_id, values in _follow(db, person, situation, current[person], settings.alerts, now)
    ]


def _follow(
    db: sa.Connection,
    person: int,
    situation: Situation,
    current: dict[str, Row],
    settings: AlertSettings,
    now: dt.datetime,
) -> Iterator[tuple[int | None, dict[str, Any]]]:
    found = assess(situation, settings, now, battery_was_low="battery-low" in current)
    for cause, row in current.items():
        if cause not in found:
            because = excuse(situation, now) or unrecovered_outcome(db, person, cause, row.since)
            yield row.id, {"closed_at": now, "closed_because": because or "resolved"}
    for cause, finding in found.items():
        last = current.get(cause)
        if last is None and not finding.hidden:
            last = db.execute(_LAST, {"person": person, "cause": cause}).first()
        if last and same_episode(finding, last.through, last.closed_at, settings, now):
            if values := _differences(last, finding):
                yield last.id, values
            continue
        if last and last.closed_at is None:
            yield last.id, {"closed_at": now, "closed_because": "resolved"}
        if not finding.hidden:
            yield None, finding._asdict() | {"rank": RANKS[cause], "opened_at": now}


def _differences(row: Row, finding: Finding) -> dict[str, Any]:
    wanted = finding._asdict() | {"rank": RANKS[finding.cause], "closed_at": None, "closed_because": None}
    if finding.through:
        wanted["through"] = max(finding.through, row.through)
    else:
        wanted["since"] = min(finding.since, row.since)  # each status reports the fault afresh
    return {name: value for name, value in wanted.items() if value != getattr(row, name)}


def _store(db: sa.Connection, changes: Sequence[_Change]) -> None:
    for _, alert_id, values in changes:
        if alert_id is not None:
            db.execute(_UPDATE, {"alert": alert_id, **values})
    if opened := [{"participant_id": person, **values} for person, known, values in changes if known is None]:
        db.execute(sa.insert(alerts), opened)


_CURRENT = sa.select(alerts).where(
    alerts.c.participant_id.in_(sa.bindparam("people", expanding=True)), alerts.c.closed_at.is_(None)
)
_LAST = (
    sa.select(alerts)
    .where(alerts.c.participant_id == sa.bindparam("person"), alerts.c.cause == sa.bindparam("cause"))
    .order_by(alerts.c.id.desc())
    .limit(1)
)
_UPDATE = sa.update(alerts).where(alerts.c.id == sa.bindparam("alert"))
