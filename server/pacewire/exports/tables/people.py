"""The participants, their Pis, and what coordinators have written about them."""

import json
from typing import Any

import sqlalchemy as sa

from pacewire.exports import Export, Rows
from pacewire.monitoring import refresh
from pacewire.participants.call_log import OUTCOMES
from pacewire.store.days import rows_by_person
from pacewire.store.tables import commands, devices, link_use, marks, notes, participants, settings_history
from pacewire.store.trend_tables import summaries
from pacewire.store.trial_tables import adherence, allocations, calls
from pacewire.study import Study
from pacewire_agent.protocol.control import Cause

_ID = {"participant": "The study ID."}

_PARTICIPANTS = {
    **_ID,
    "state": "enrolled, withdrawn, or imported for a person with no Pi.",
    "age": "Age in years.",
    "resting_hr": "The resting heart rate that the study set, in place of the source's.",
    "timezone": "The person's time zone.",
    "start_date": "Their first day in the study.",
    "end_date": "Their last day in the study.",
    "enrolled_at": "When they were enrolled or first imported.",
    "withdrawn_at": "When they withdrew.",
    "days": "Days that have arrived.",
    "valid_days": "Those that are valid.",
    "first_date": "The first of the days.",
    "last_date": "The last of the days.",
    "periods": "Whole periods of the wear rule between their dates, up to yesterday.",
    "adherent_periods": "Those with enough valid days. Excused days lower the need in step.",
    "direction": "The direction of the latest trend window.",
    "alarm_date": "The date of the latest alarm that is still open.",
    "pi": "The login of the Pi they have now.",
    "heard_at": "When a message last came from it.",
    "agent_version": "The version of Pacewire on it.",
    "causes": "Why it says data is missing, such as not-worn or consent-needed.",
    "backlog": "Records waiting on it at its last contact.",
    "last_sync_at": "When the tracker last synced.",
    "battery_percent": "The tracker's battery.",
    "clock_error_minutes": "How far the Pi's clock was ahead of the server's.",
    "settings_version": "The settings it last reported.",
    "arm": "Their arm. Null for a blinded reader.",
    "site": "Their site.",
    "withdrawal_reason": "Why they withdrew.",
    "expected_days": "Days that they owe, up to yesterday, whether or not they arrived.",
    "excused_days": "Days marked ill, holiday or two-pis, which are not expected.",
    "adherence": "The share of the expected days that are valid, from 0 to 1.",
}
_LINK_USE = {
    **_ID,
    "date": "The day, in UTC, on which the Pi reported it.",
    "contacts": "Statuses received.",
    "uplink_bytes": "Bytes to and from the broker, by the Pi's own count.",
    "source_bytes": "Bytes to and from cloud sources.",
}
_NOTES = {**_ID, "written_at": "When.", "author": "Who wrote it.", "text": "The note."}
_CALLS = {
    **_ID,
    "written_at": "When it was logged.",
    "author": "Who logged it.",
    "alert_id": "The `id` of the alert that it answered, if any.",
    "outcome": f"One of {', '.join(OUTCOMES)}, if it was given.",
    "action": "What it did to the alert: acknowledged, snoozed or reopened.",
    "snoozed_until": "When the alert was to return.",
    "text": "The note.",
}
_MARKS = {
    **_ID,
    "date": "The day that is excused, or in doubt between two Pis.",
    "reason": "ill or holiday.",
    "note": "What happened.",
    "author": "Who marked it.",
}
_SETTINGS = {
    **_ID,
    "version": "The number that days name as `settings_version`.",
    "created_at": "When it was first given to a Pi.",
    "settings": "As JSON, what differs from the defaults, with each model named by its version.",
}
_COMMANDS = {
    **_ID,
    "action": "recompute, send-minutes or google-token.",
    "first_date": "The first day it applies to. Null for no limit.",
    "last_date": "The last day.",
    "queued_at": "When it was asked for.",
    "done_at": "When the Pi confirmed it, or a newer token took its place. Null while it waits.",
}


def _participants(study: Study, participant: str | None) -> Rows:
    refresh(study)
    in_use = sa.and_(devices.c.participant_id == participants.c.id, devices.c.revoked_at.is_(None))
    tables = (allocations, adherence, devices, summaries, participants)  # of two with one name, the later
    known: dict[str, Any] = {column.name: column for table in tables for column in table.c}
    known["adherence"] = sa.cast(adherence.c.valid_days, sa.Double) / sa.func.nullif(
        adherence.c.expected_days, 0
    )
    query = sa.select(
        devices.c.login.label("pi"), *(known[name].label(name) for name in _PARTICIPANTS if name in known)
    )
    query = query.select_from(
        participants.outerjoin(summaries)
        .outerjoin(adherence)
        .outerjoin(allocations)
        .outerjoin(devices, in_use)
    )
    for study_id, row in rows_by_person(study, query, participant):
        yield row._asdict() | {
            "participant": study_id,
            "state": "withdrawn" if row.withdrawn_at else "enrolled" if row.pi else "imported",
            "days": row.days or 0,
            "valid_days": row.valid_days or 0,
            "causes": None if row.causes is None else cause_names(row.causes),
        }


def cause_names(bits: int) -> list[str]:
    return [str(cause.name).lower().replace("_", "-") for cause in Cause if bits & cause]


def _plain(name: str, description: str, columns: dict[str, str], table: sa.Table, order: Any) -> Export:
    """An export whose columns after the study ID are the table's own."""
    query = sa.select(*(table.c[key] for key in columns if key not in _ID)).join(participants).order_by(order)

    def rows(study: Study, participant: str | None) -> Rows:
        return (
            {"participant": who, **row._asdict()} for who, row in rows_by_person(study, query, participant)
        )

    return Export(name, description, columns, rows)


def _settings(study: Study, participant: str | None) -> Rows:
    query = sa.select(settings_history).join(participants).order_by(settings_history.c.version)
    for study_id, row in rows_by_person(study, query, participant):
        content = {name: value for name, value in row.content.items() if value}
        yield {"participant": study_id, "settings": json.dumps(content), **row._asdict()}


EXPORTS = [
    Export(
        "participants", "One row for each person, with their Pi's last status.", _PARTICIPANTS, _participants
    ),
    Export("settings", "Each version of the settings that a person's Pi was given.", _SETTINGS, _settings),
    _plain("link-use", "What each Pi's link carried, by day.", _LINK_USE, link_use, link_use.c.date),
    _plain("notes", "Coordinators' notes.", _NOTES, notes, notes.c.id),
    _plain("calls", "The call log: every response to an alert, and other calls.", _CALLS, calls, calls.c.id),
    _plain("marks", "Days marked ill or holiday.", _MARKS, marks, marks.c.date),
    _plain("commands", "What each Pi was asked to do.", _COMMANDS, commands, commands.c.id),
]
