"""Keeping an alert off the call list while a reminder may end it. It is a snooze, so it runs out."""

import datetime as dt
from collections.abc import Collection

import sqlalchemy as sa

from pacewire.store.alert_tables import alerts
from pacewire.store.link_tables import reminder_addresses, reminders
from pacewire.study.participant_settings import ReminderSettings

HANDLER = "a reminder"  # no user's name has a space
# Each cause that a participant can mend, with the setting that holds its message.
MESSAGES = {"not-synced": "sync", "out-of-range": "near", "battery-low": "charge", "not-worn": "wear"}
# The longest that quiet hours and retries keep a reminder waiting.
_SENDING = dt.timedelta(days=1)


def can_remind(settings: ReminderSettings) -> bool:
    return settings.send and bool(settings.mail_url or settings.sms_url)


def awaiting_reminder() -> "sa.Select[int]":
    """Open alerts that nobody has touched, of people who can be reminded and have not been of these."""
    reachable = sa.exists().where(
        reminder_addresses.c.participant_id == alerts.c.participant_id,
        reminder_addresses.c.stopped_at.is_(None),
    )
    reminded = sa.exists().where(reminders.c.alert_id == alerts.c.id)
    untouched = alerts.c.closed_at.is_(None), ~alerts.c.hidden, alerts.c.handled_at.is_(None)
    return sa.select(alerts.c.id).where(*untouched, alerts.c.cause.in_(MESSAGES), reachable, ~reminded)


def hold_for_reminders(
    db: sa.Connection, settings: ReminderSettings, people: Collection[int], now: dt.datetime
) -> None:
    """Called as alerts open, so that none shows on the call list in between."""
    if not can_remind(settings):
        return
    for alert in db.scalars(awaiting_reminder().where(alerts.c.participant_id.in_(people))).all():
        db.execute(sa.insert(reminders).values(alert_id=alert, next_try_at=now))
        _note(db, alert, now, now + _SENDING, "A reminder is about to be sent.")


def note_sent(db: sa.Connection, settings: ReminderSettings, alert: int, now: dt.datetime) -> None:
    db.execute(sa.update(reminders).filter_by(alert_id=alert).values(next_try_at=None, sent_at=now))
    _note(
        db, alert, now, now + dt.timedelta(hours=settings.wait_hours), f"A reminder was sent on {now.date()}."
    )


def give_up(db: sa.Connection, alert: int, now: dt.datetime, why: str) -> None:
    db.execute(sa.update(reminders).filter_by(alert_id=alert).values(next_try_at=None))
    _note(db, alert, now, now, f"No reminder was sent: {why}.")


def _note(db: sa.Connection, alert: int, now: dt.datetime, until: dt.datetime, note: str) -> None:
    """What a coordinator has done about the alert in the meantime stands."""
    ours = alerts.c.handled_by.is_(None) | (alerts.c.handled_by == HANDLER)
    values = {"handled_at": now, "handled_by": HANDLER, "snoozed_until": until, "note": note}
    db.execute(sa.update(alerts).where(alerts.c.id == alert, ours).values(values))
