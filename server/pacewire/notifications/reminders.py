"""Sending participants the reminders that are due. A message is the study's own words, and holds no data."""

import datetime as dt
import logging
import threading

import sqlalchemy as sa

from pacewire.alerts import reminding
from pacewire.notifications import wording
from pacewire.notifications.addresses import STOP_PATH, open_address, sending_url
from pacewire.notifications.targets import Target
from pacewire.store.alert_tables import alerts
from pacewire.store.link_tables import reminder_addresses, reminders
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.store.tables import days, participants
from pacewire.study import Study
from pacewire.study.participant_settings import ReminderSettings
from pacewire_agent.calendars import find_zone
from pacewire_agent.protocol.day_codec import decode_day

_RETRY = dt.timedelta(minutes=10)
_MOST_TRIES = 3

log = logging.getLogger(__name__)


def is_quiet(settings: ReminderSettings, hour: int) -> bool:
    return (hour - settings.quiet_from) % 24 < (settings.quiet_until - settings.quiet_from) % 24


def send_reminders(study: Study, stop: threading.Event | None = None, now: dt.datetime | None = None) -> None:
    """The server's job."""
    with study.store.reading() as db:
        due = db.execute(_WAITING.where(reminders.c.next_try_at <= (now or utc_now()))).all()
    for row in due:
        if stop and stop.is_set():
            return
        _remind(study, row, now or utc_now())


def _remind(study: Study, row: Row, now: dt.datetime) -> None:
    settings = study.settings.reminding
    recipient = open_address(study, row.address) if row.address and not row.stopped_at else None
    url = sending_url(settings, recipient.address) if recipient and settings.send else None
    if not (recipient and url):
        with study.store.writing() as db:
            why = "the study cannot send to their address" if recipient else "they take none"
            reminding.give_up(db, row.id, now, why)
        return
    if is_quiet(settings, now.astimezone(_zone(study, row)).hour) or not _claim(study, row, now):
        return
    stop_url = f"{study.settings.public_url}{STOP_PATH}/{recipient.stop_key}"
    message = wording.reminder(study.settings, getattr(settings, reminding.MESSAGES[row.cause]), stop_url)
    problem = Target("", "", url).send(message)
    with study.store.writing() as db:
        if problem is None:
            reminding.note_sent(db, settings, row.id, now)
        elif row.failures + 1 >= _MOST_TRIES:
            reminding.give_up(db, row.id, now, "it could not be delivered")
    if problem:
        log.warning("A reminder failed. %s", problem)


def _claim(study: Study, row: Row, now: dt.datetime) -> bool:
    """It counts as failed until it is sent, and no other server takes it meanwhile."""
    untried = sa.update(reminders).filter_by(alert_id=row.id, failures=row.failures, sent_at=None)
    with study.store.writing() as db:
        return bool(db.execute(untried.values(failures=row.failures + 1, next_try_at=now + _RETRY)).rowcount)


def _zone(study: Study, row: Row) -> dt.tzinfo | None:
    """The clock of their newest day, which follows travel. With none, their zone, or else the study's."""
    newest = (
        sa.select(days.c.date, days.c.body).filter_by(participant_id=row.person).order_by(days.c.date.desc())
    )
    with study.store.reading() as db:
        day = db.execute(newest.limit(1)).first()
    if day and (clock := decode_day(day.date, day.body).clock).utc_offset_minutes is not None:
        return dt.timezone(dt.timedelta(minutes=clock.utc_offset_minutes + sum(by for _, by in clock.shifts)))
    zone = row.timezone or study.settings.notifications.timezone
    return find_zone(zone) if zone else None


_WAITING = (
    sa.select(
        alerts.c.id,
        alerts.c.cause,
        reminders.c.failures,
        participants.c.id.label("person"),
        participants.c.timezone,
        reminder_addresses.c.address,
        reminder_addresses.c.stopped_at,
    )
    .select_from(reminders.join(alerts).join(participants).outerjoin(reminder_addresses))
    .where(alerts.c.closed_at.is_(None), ~alerts.c.hidden, participants.c.withdrawn_at.is_(None))
    .where(alerts.c.handled_by == reminding.HANDLER)
)
