"""Reading the alerts, and what a coordinator does about one."""

import datetime as dt
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from pacewire.alerts.causes import ALARM_CAUSES, CAUSES, kind_of
from pacewire.participants.call_log import add_entry, checked_outcome, tidied
from pacewire.store.alert_tables import alerts, notices
from pacewire.store.hosted import PERSON_IS_HOSTED
from pacewire.store.link_tables import google_links
from pacewire.store.people import Row, find_participant
from pacewire.store.schema import utc_now
from pacewire.store.tables import participants
from pacewire.store.trend_tables import summaries
from pacewire.store.trial_tables import calls
from pacewire.study import Study, audit
from pacewire_agent.errors import Advice, InputError

STATES = ("open", "acknowledged", "snoozed", "hidden", "closed")
CURRENT = STATES[:3]
MAX_SNOOZE_DAYS = 365
MAX_NOTE_LENGTH = 2000
_LARGEST_INTEGER = 2**31 - 1
_AUDITED_AS = {
    "acknowledged": "acknowledge-alert",
    "snoozed": "snooze-alert",
    "reopened": "reopen-alert",
    None: "log-call",
}
_PRIORITY = sa.case(
    (
        alerts.c.cause.in_(ALARM_CAUSES),
        sa.select(summaries.c.alarm_priority)
        .where(summaries.c.participant_id == alerts.c.participant_id)
        .scalar_subquery(),
    )
)

ALERT_COLUMNS = {
    "id": "The alert's number. Each episode has its own.",
    "participant": "The study ID.",
    "cause": f"One of {', '.join(CAUSES)}.",
    "title": "The cause in a few words.",
    "urgency": "high, medium or low.",
    "state": "open, acknowledged, snoozed, closed, or hidden while another trouble explains or obscures it.",
    "since": "The participant's day on which the trouble began, as far as is known.",
    "detail": "What was last seen, in plain words.",
    "next_step": "What to do about it.",
    "opened_at": "When the server raised it.",
    "handled_at": "When it was last acknowledged or snoozed.",
    "handled_by": "Who did that.",
    "note": "What they wrote. The table `calls` has every response.",
    "snoozed_until": "When it returns to the call list.",
    "closed_at": "When it closed. Null while the trouble lasts.",
    "closed_because": "resolved, withdrawn, ended, not started or no Pi. For a decline, also new baseline "
    "(the lower level lasted 12 weeks) or lapsed (too few valid days to tell).",
}


def state_at(now: dt.datetime) -> sa.ColumnElement[str]:
    return sa.case(
        (alerts.c.closed_at.is_not(None), "closed"),
        (alerts.c.hidden, "hidden"),
        (alerts.c.snoozed_until > now, "snoozed"),
        (alerts.c.handled_at.is_not(None) & alerts.c.snoozed_until.is_(None), "acknowledged"),
        else_="open",
    )


def alerts_query(now: dt.datetime) -> "sa.Select[Any]":
    """The rows that `alert_row` takes."""
    columns = participants.c.study_id.label("participant"), state_at(now).label("state")
    words = PERSON_IS_HOSTED.label("hosted"), _sharers().label("sharers")
    return sa.select(alerts, *columns, *words).select_from(alerts.join(participants))


def _sharers() -> sa.ColumnElement[str]:
    """Who else has this person's Google account. It is not stored, so each reader gets only whom they see."""
    own, other, person = google_links.alias(), google_links.alias(), participants.alias()
    names = sa.select(sa.func.aggregate_strings(person.c.study_id, ", ")).where(
        own.c.participant_id == alerts.c.participant_id,
        other.c.account_digest == own.c.account_digest,
        other.c.participant_id != own.c.participant_id,
        person.c.id == other.c.participant_id,
    )
    return sa.case((alerts.c.cause == "shared-account", names.scalar_subquery()))


def alert_row(row: Row) -> dict[str, Any]:
    kind = kind_of(row.cause, row.hosted)
    values = row._asdict() | {"title": kind.title, "urgency": kind.urgency, "next_step": kind.next_step}
    if row.sharers and not row.closed_at:
        values["detail"] += f" It is also linked to {row.sharers}."
    return {name: values[name] for name in ALERT_COLUMNS}


def read_alerts(
    study: Study,
    *,
    states: Collection[str] = ("open",),
    cause: str | None = None,
    participant: str | None = None,
    limit: int | None = None,
    offset: int = 0,
    now: dt.datetime | None = None,
) -> list[dict[str, Any]]:
    """Rows of `ALERT_COLUMNS`: the most urgent first; closed ones last, newest first.

    Declines go by their present size and recency, and the alerts of any other cause by age.
    """
    now = now or utc_now()
    order: list[Any] = [alerts.c.closed_at.desc().nulls_first()] if "closed" in states else []
    # The history is long, and its order needs nothing but the index.
    priority = [] if set(states) == {"closed"} else [_PRIORITY.desc().nulls_last()]
    order += [alerts.c.rank, *priority, alerts.c.since, alerts.c.id]
    query = sa.select(alerts.c.id).order_by(*order)
    if cause is not None:
        if cause not in CAUSES:
            raise InputError(f"{cause!r} is not a cause.", f"Choose from {', '.join(CAUSES)}.")
        query = query.where(alerts.c.cause == cause)
    with study.store.reading() as db:
        query = query.where(*_chosen(db, states, participant, now))
        page = query.limit(limit).offset(min(offset, _LARGEST_INTEGER)).correlate(None)
        return [
            alert_row(row)
            for row in db.execute(alerts_query(now).where(alerts.c.id.in_(page)).order_by(*order))
        ]


def count_alerts(
    study: Study,
    *,
    states: Collection[str] = ("open",),
    participant: str | None = None,
    now: dt.datetime | None = None,
) -> dict[str, int]:
    """How many there are of each cause that has any, most urgent first."""
    query = sa.select(alerts.c.cause, sa.func.count()).group_by(alerts.c.cause)
    with study.store.reading() as db:
        rows = db.execute(query.where(*_chosen(db, states, participant, now or utc_now())))
        counts = {row[0]: row[1] for row in rows}
    return {cause: counts[cause] for cause in CAUSES if cause in counts}


def _chosen(
    db: sa.Connection, states: Collection[str], participant: str | None, now: dt.datetime
) -> list[sa.ColumnElement[bool]]:
    if unknown := sorted(set(states) - set(STATES)):
        raise InputError(f"{unknown[0]!r} is not a state of an alert.", f"Choose from {', '.join(STATES)}.")
    only_closed = set(states) == {"closed"}
    conditions: list[sa.ColumnElement[bool]] = [
        alerts.c.closed_at.is_not(None) if only_closed else state_at(now).in_(states)
    ]
    if "closed" not in states:
        conditions.append(alerts.c.closed_at.is_(None))  # lets the index pass over the history
    if participant is not None:
        conditions.append(alerts.c.participant_id == find_participant(db, participant).id)
    return conditions


def find_alert(study: Study, alert_id: int) -> dict[str, Any]:
    with study.store.reading() as db:
        return alert_row(_find(db, alert_id))


def _find(db: sa.Connection, alert_id: int, *, lock: bool = False) -> Row:
    query = alerts_query(utc_now()).where(alerts.c.id == alert_id)
    if lock:
        query = query.with_for_update(of=participants)
    if not 0 < alert_id <= _LARGEST_INTEGER or (row := db.execute(query).first()) is None:
        raise InputError(
            f"There is no alert {alert_id}.", Advice.on("alerts", "`pacewire alerts` lists them.")
        )
    return row


def acknowledge(
    study: Study, alert_id: int, note: str = "", *, actor: str, outcome: str | None = None
) -> None:
    """Take an alert off the call list for the rest of its episode."""
    _respond(study, alert_id, "acknowledged", note, outcome, None, actor)


def snooze(
    study: Study, alert_id: int, days: int, note: str = "", *, actor: str, outcome: str | None = None
) -> None:
    """Take an alert off the call list for a while. It returns if the trouble has lasted."""
    if not 1 <= days <= MAX_SNOOZE_DAYS:
        raise InputError(f"An alert cannot be snoozed for {days} days.", f"Give 1 to {MAX_SNOOZE_DAYS}.")
    _respond(study, alert_id, "snoozed", note, outcome, utc_now() + dt.timedelta(days), actor)


def reopen(study: Study, alert_id: int, *, actor: str) -> None:
    """Put an acknowledged or snoozed alert back on the call list."""
    _respond(study, alert_id, "reopened", "", None, None, actor)


def log_response(study: Study, alert_id: int, note: str, *, actor: str, outcome: str | None = None) -> None:
    """Keep what was tried, and leave the alert as it is. It may have closed during the call."""
    if not (note.strip() or outcome):
        raise InputError("There is nothing to keep.", "Choose an outcome, or write a note.")
    _respond(study, alert_id, None, note, outcome, None, actor)


def _respond(
    study: Study,
    alert_id: int,
    action: str | None,
    note: str,
    outcome: str | None,
    until: dt.datetime | None,
    actor: str,
) -> None:
    text, outcome = tidied(note, MAX_NOTE_LENGTH) or None, checked_outcome(outcome)
    response = {
        "alert_id": alert_id,
        "action": action,
        "outcome": outcome,
        "snoozed_until": until,
        "text": text,
    }
    with study.store.writing() as db:
        row = _find(db, alert_id, lock=True)
        if action and row.closed_at:
            raise InputError(f"Alert {alert_id} closed on {row.closed_at.date()}.", "It needs nothing more.")
        if not add_entry(db, calls, row.participant_id, actor, **response):
            return
        if action:
            handled = {"handled_at": utc_now(), "handled_by": actor, "note": text, "snoozed_until": until}
            values = dict.fromkeys(handled) if action == "reopened" else handled
            db.execute(sa.update(alerts).where(alerts.c.id == alert_id).values(values))
        if until:  # its return is news again
            db.execute(sa.delete(notices).where(notices.c.alert_id == alert_id))
        detail = f"{alert_id} ({row.cause})" + (f" until {until.date()}" if until else "")
        audit.record(db, actor, _AUDITED_AS[action], row.participant_id, detail)


def read_responses(study: Study, alert_ids: Collection[int]) -> dict[int, list[Row]]:
    """Each alert's, oldest first."""
    found: dict[int, list[Row]] = {number: [] for number in alert_ids}
    with study.store.reading() as db:
        for row in db.execute(sa.select(calls).where(calls.c.alert_id.in_(alert_ids)).order_by(calls.c.id)):
            found[row.alert_id].append(row)
    return found
