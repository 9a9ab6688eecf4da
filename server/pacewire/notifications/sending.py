"""Sending each address what it has not been told, once.

A server claims an address in the database, sends with no transaction open, and then records what it sent.
Only a crash between those last two steps repeats a notice.
"""

import datetime as dt
import logging
import threading
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from pacewire.alerts.call_list import state_at
from pacewire.alerts.causes import CAUSES, URGENCIES
from pacewire.alerts.upkeep import review
from pacewire.notifications import wording
from pacewire.notifications.targets import Target, targets_of
from pacewire.store.alert_tables import alerts, notice_targets, notices
from pacewire.store.hosted import PERSON_IS_HOSTED
from pacewire.store.people import Query, Row
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import participants
from pacewire.study import Study, audit
from pacewire.study.notification_settings import NotificationSettings
from pacewire_agent.calendars import ONE_DAY, find_zone
from pacewire_agent.errors import InputError

_CLAIM = dt.timedelta(minutes=10)
_FIRST_RETRY = dt.timedelta(seconds=30)
_LONGEST_RETRY = dt.timedelta(hours=1)
_IDS_PER_STATEMENT = 500

TARGET_COLUMNS = ("target", "waiting", "failures", "sent_at", "next_try_at")

log = logging.getLogger(__name__)


def send_due(study: Study, stop: threading.Event | None = None, now: dt.datetime | None = None) -> None:
    """The server's job. An address that is down holds up no other for longer than its timeout."""
    for target in targets_of(study):
        if stop and stop.is_set():
            return
        moment = now or utc_now()
        if _is_due(study, target, moment) and _claim(study, target, moment):
            review(study, now, stop)  # after a restart, the alerts are those of before it
            problem = _send_news(study, target, moment) or _send_digest(study, target, moment)
            _finish(study, target, problem, moment)


def _state(db: sa.Connection, target: Target) -> "Row | None":
    return db.execute(sa.select(notice_targets).where(notice_targets.c.target == target.key)).first()


def _held(now: dt.datetime) -> sa.ColumnElement[bool]:
    """Claimed, or waiting to try again. A time further ahead was set before the clock was put back."""
    return (notice_targets.c.next_try_at > now) & (notice_targets.c.next_try_at <= now + 2 * _LONGEST_RETRY)


def _is_due(study: Study, target: Target, now: dt.datetime) -> bool:
    settings = study.settings.notifications
    with study.store.reading() as db:
        if db.scalar(sa.select(_held(now)).where(notice_targets.c.target == target.key)):
            return False
        return bool(_digest_date(db, settings, target, now) or _news(db, settings, target, now))


def _claim(study: Study, target: Target, now: dt.datetime) -> bool:
    free = notice_targets.c.next_try_at.is_(None) | ~_held(now)
    with study.store.writing() as db:
        upsert(db, notice_targets, [{"target": target.key}])
        claim = sa.update(notice_targets).where(notice_targets.c.target == target.key, free)
        return bool(db.execute(claim.values(next_try_at=now + _CLAIM)).rowcount)


def _finish(study: Study, target: Target, problem: str | None, now: dt.datetime) -> None:
    with study.store.writing() as db:
        state = _state(db, target)
        before = state.failures if state else 0
        pause = min(_FIRST_RETRY * 2 ** min(before, 10), _LONGEST_RETRY)
        failures, next_try_at = (before + 1, now + pause) if problem else (0, None)
        _note(db, target, failures=failures, next_try_at=next_try_at)
    if problem and not before:
        log.warning("A notice to address %s failed, and will be tried again. %s", target.label, problem)
    elif before and not problem:
        log.info("Notices reach address %s again.", target.label)


def _note(db: sa.Connection, target: Target, **values: Any) -> None:
    db.execute(sa.update(notice_targets).where(notice_targets.c.target == target.key).values(values))


def _open_alerts(now: dt.datetime) -> Query:
    return (
        sa.select(alerts.c.id, alerts.c.cause, participants.c.study_id, PERSON_IS_HOSTED.label("hosted"))
        .select_from(alerts.join(participants))
        .where(alerts.c.closed_at.is_(None), state_at(now) == "open")
        .order_by(alerts.c.rank)
    )


def _untold(settings: NotificationSettings, target: Target, now: dt.datetime) -> Query:
    wanted = () if settings.urgency == "none" else URGENCIES[: URGENCIES.index(settings.urgency) + 1]
    told = sa.exists().where(notices.c.target == target.key, notices.c.alert_id == alerts.c.id)
    causes = [kind.code for kind in CAUSES.values() if kind.urgency in wanted]
    return _open_alerts(now).where(alerts.c.cause.in_(causes), ~told)


def _news(
    db: sa.Connection, settings: NotificationSettings, target: Target, now: dt.datetime
) -> Sequence[Row]:
    wait, state = dt.timedelta(minutes=settings.wait_minutes), _state(db, target)
    if state and state.sent_at and abs(now - state.sent_at) < wait:
        return []
    return db.execute(_untold(settings, target, now).where(alerts.c.opened_at <= now - wait)).all()


def _calls(rows: Sequence[Row]) -> list[wording.Call]:
    return [wording.Call(row.cause, row.study_id, row.hosted) for row in rows]


def _send_news(study: Study, target: Target, now: dt.datetime) -> str | None:
    with study.store.reading() as db:
        rows = _news(db, study.settings.notifications, target, now)
    if not rows:
        return None
    if problem := target.send(wording.news(study.settings, _calls(rows))):
        return problem
    with study.store.writing() as db:
        for start in range(0, len(rows), _IDS_PER_STATEMENT):
            ids = [row.id for row in rows[start : start + _IDS_PER_STATEMENT]]
            not_erased = sa.select(alerts.c.id).where(alerts.c.id.in_(ids)).with_for_update(read=True)
            upsert(db, notices, [{"target": target.key, "alert_id": kept} for kept in db.scalars(not_erased)])
        _note(db, target, sent_at=now)
    return None


def _digest_date(
    db: sa.Connection, settings: NotificationSettings, target: Target, now: dt.datetime
) -> dt.date | None:
    """Today, if its digest is due. Days that were missed get none."""
    local, state = (
        now.astimezone(find_zone(settings.timezone) if settings.timezone else None),
        _state(db, target),
    )
    sent = state is not None and state.digest_date in (local.date(), local.date() + ONE_DAY)
    return local.date() if settings.digest and local.hour >= settings.digest_hour and not sent else None


def _send_digest(study: Study, target: Target, now: dt.datetime) -> str | None:
    with study.store.reading() as db:
        if (date := _digest_date(db, study.settings.notifications, target, now)) is None:
            return None
        rows, count = db.execute(_open_alerts(now)).all(), sa.select(sa.func.count()).select_from(alerts)
        others = {
            state: db.execute(count.where(alerts.c.closed_at.is_(None), state_at(now) == state)).scalar_one()
            for state in ("acknowledged", "snoozed")
        }
        others["closed in the last day"] = db.execute(
            count.where(alerts.c.closed_at > now - ONE_DAY)
        ).scalar_one()
    if problem := target.send(wording.digest(study.settings, date, _calls(rows), others)):
        return problem
    with study.store.writing() as db:
        _note(db, target, digest_date=date, sent_at=now)
    return None


def send_test(study: Study, *, actor: str) -> list[dict[str, Any]]:
    """Try every address now. Each row has `target`, `sent` and `problem`."""
    if not (targets := targets_of(study)):
        raise InputError(
            "The study has no address for notices.", "Give a mail server and addresses in its settings."
        )
    problems = {target.label: target.send(wording.trial(study.settings)) for target in targets}
    with study.store.writing() as db:
        reached = sum(problem is None for problem in problems.values())
        audit.record(db, actor, "test-notice", detail=f"reached {reached} of {len(targets)}")
    return [{"target": label, "sent": not problem, "problem": problem} for label, problem in problems.items()]


def target_states(study: Study) -> list[dict[str, Any]]:
    """Rows of `TARGET_COLUMNS`. `waiting` counts the open alerts that the address has yet to hear of."""
    rows = []
    with study.store.reading() as db:
        for target in targets_of(study):
            untold = _untold(study.settings.notifications, target, utc_now()).subquery()
            known = state._asdict() if (state := _state(db, target)) else {"failures": 0}
            known |= {
                "target": target.label,
                "waiting": db.scalar(sa.select(sa.func.count()).select_from(untold)),
            }
            rows.append({name: known.get(name) for name in TARGET_COLUMNS})
    return rows
