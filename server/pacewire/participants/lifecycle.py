"""What happens to a participant after enrolment."""

import datetime as dt
import shutil
from collections.abc import Mapping
from typing import Any

import msgspec
import sqlalchemy as sa

from pacewire.participants.call_log import MAX_NOTE_LENGTH, add_entry, tidied
from pacewire.participants.enrolment import checked_person
from pacewire.participants.erasing import count_pis, pis_to_wipe, remove_person
from pacewire.participants.google_accounts import read_link, revoke_unless_needed
from pacewire.participants.groups import Groups, GroupWriter
from pacewire.participants.refills import ask_for_refill, last_restore
from pacewire.participants.zones import change_zone
from pacewire.store import tables
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.hosted import HOSTED_FOLDER, is_hosted
from pacewire.store.people import Row, current_device, find_participant, mark_changed, person_of
from pacewire.store.schema import upsert, utc_now
from pacewire.store.sources import mark_doubtful_days
from pacewire.store.tables import marks, notes, participants
from pacewire.study import REPORT_FILE, Study, audit, journal
from pacewire.study.credentials import id_digest
from pacewire.study.scratch import sweep
from pacewire_agent.calendars import ONE_DAY, dates_between, find_zone
from pacewire_agent.errors import InputError

MARK_REASONS = ("ill", "holiday")
MAX_MARKED_DAYS = 366
MAX_REASON_LENGTH = 200
_SCRUB_FACT = "erased-rows-in-log"

ERASURE_COLUMNS = {
    "erased_at": "When the person was erased.",
    "actor": "Who erased them.",
    "pi": "The login of their Pi, which stands in its enrolment file. Null if they had none.",
    "wiped_at": "When their Pi confirmed that it had wiped itself, or their hosted agent was wiped.",
    "state": "wiped, waiting for the Pi, waiting for two Pis, or no Pi.",
}


def update_person(
    study: Study,
    participant: str,
    changes: Mapping[str, Any],
    *,
    actor: str,
    groups: Groups | None = None,
    zone_from: dt.date | None = None,
) -> str:
    """Change any of `Person`'s fields; None clears one. Returns what a change of zone will recompute.

    A new zone holds from the date `zone_from`, or for all days with `zones.EVERY_DAY`. Left out, it holds
    from today once their agent has sent days.

    Days outside new dates leave the analyses and exports, and return if the dates are widened again.
    """
    with study.store.writing() as db:
        row = find_participant(db, participant, lock=True)
        _, recomputed = _change_facts(db, row, changes, actor, zone_from)
        if groups:
            GroupWriter(db, actor).write(row, groups)
    return recomputed


def change_facts(db: sa.Connection, row: Row, changes: Mapping[str, Any], actor: str) -> str:
    """Within a transaction. Returns what changed, in words."""
    return _change_facts(db, row, changes, actor, None)[0]


def _change_facts(
    db: sa.Connection, row: Row, changes: Mapping[str, Any], actor: str, zone_from: dt.date | None
) -> tuple[str, str]:
    zone = checked_person(row.study_id, {"timezone": changes.get("timezone", row.timezone)}).timezone
    moved, recomputed = change_zone(db, row, zone, zone_from)
    others = _change_person(db, row, {name: new for name, new in changes.items() if name != "timezone"})
    if detail := "; ".join(filter(None, (others, moved))):
        _keep_withdrawn(row, find_participant(db, row.study_id).end_date)
        mark_changed(db, [row.id])
        audit.record(db, actor, "change-person", row.id, detail)
    return detail, recomputed


def _keep_withdrawn(row: Row, end_date: dt.date | None) -> None:
    """The end date is all that stops a withdrawn person's Pi from collecting."""
    if row.withdrawn_at and row.end_date and (end_date or dt.date.max) > row.end_date:
        raise InputError(
            f"{row.study_id} has withdrawn, so their last day cannot be after {row.end_date}.",
            "Undo the withdrawal first.",
        )


def withdraw(
    study: Study, participant: str, *, actor: str, last_date: dt.date | None = None, reason: str = ""
) -> None:
    """Take no more of this person's data, and keep what has arrived up to `last_date` (today by default)."""
    with journal.noting(study) as note, study.store.writing() as db:
        row = find_participant(db, participant, lock=True)
        if row.withdrawn_at:
            raise InputError(f"{participant} withdrew on {row.withdrawn_at.date()} already.")
        today = utc_now().astimezone(find_zone(row.timezone or "UTC")).date()
        if last_date and last_date > today + ONE_DAY:  # the coordinator's date may be a day ahead
            raise InputError(
                f"{last_date} is still to come, and withdrawing stops collection at once.",
                "To stop on that day, make it their last day instead.",
            )
        last_date = min(last_date or max(today, row.start_date or today), row.end_date or dt.date.max)
        # The end date is how the Pi learns to stop collecting.
        _change_person(db, row, {"end_date": last_date})
        entry = journal.Withdrawn(id_digest(study.secret, participant), utc_now(), last_date)
        why = " ".join(tidied(reason, MAX_REASON_LENGTH).split()) or None
        change = {"withdrawn_at": entry.at, "withdrawal_reason": why, "planned_end_date": row.end_date}
        db.execute(sa.update(participants).where(participants.c.id == row.id).values(change))
        note(entry)
        if restored_at := last_restore(db):  # this may repeat a withdrawal that the restore forgot
            ask_for_refill(db, row.id, restored_at)
        audit.record(db, actor, "withdraw", row.id, f"last day {last_date}{f': {why}' if why else ''}")


def reinstate(study: Study, participant: str, *, actor: str) -> None:
    """Undo a withdrawal. Their planned end is put back, so the Pi sends what was declined meanwhile."""
    with journal.noting(study) as note, study.store.writing() as db:
        row = find_participant(db, participant, lock=True)
        if not row.withdrawn_at:
            raise InputError(f"{participant} has not withdrawn.")
        _change_person(db, row, {"end_date": row.planned_end_date})
        cleared = dict.fromkeys(("withdrawn_at", "withdrawal_reason", "planned_end_date"))
        db.execute(sa.update(participants).where(participants.c.id == row.id).values(cleared))
        note(journal.Reinstated(id_digest(study.secret, participant), row.withdrawn_at))
        audit.record(db, actor, "reinstate", row.id)


def erase(study: Study, participant: str, *, actor: str) -> None:
    """Remove the person and all their data. Their Pi is told to wipe itself at its next contact.

    A hosted agent is wiped at once.
    """
    with journal.noting(study) as note, study.store.writing() as db:
        row = find_participant(db, participant, lock=True)
        device, link = current_device(db, row.id), read_link(db, row.id)
        logins = db.scalars(sa.select(tables.devices.c.login).filter_by(participant_id=row.id)).all()
        hosted, now = device is not None and is_hosted(device.login), utc_now()
        for pi in pis_to_wipe(db, row.id):
            _leave_tombstone(db, note, id_digest(study.secret, participant), now, actor, pi)
        remove_person(db, row.id)
        write_fact(db, _SCRUB_FACT, True)
        audit.record(
            db, actor, "erase", detail="hosted" if hosted else f"Pi {device.login}" if device else "no Pi"
        )
    (study.folder / REPORT_FILE).unlink(missing_ok=True)  # it names participants
    for login in filter(is_hosted, logins):
        shutil.rmtree(study.folder / HOSTED_FOLDER / login, ignore_errors=True)
    finish_erasing(study)
    revoke_unless_needed(study, link)


def _leave_tombstone(
    db: sa.Connection, note: journal.Note, person: str, at: dt.datetime, actor: str, device: "Row | None"
) -> None:
    login = device.login if device else None
    pis, stores = (1, 1) if is_hosted(login) else count_pis(db, login)
    note(journal.Erased(person, at, actor, login, pis, stores))
    tombstone = {"id_digest": person, "erased_at": at, "actor": actor, "pis": pis, "stores": stores}
    if device:
        tombstone |= {"login": login, "password_hash": device.password_hash}
    if device and is_hosted(login):
        tombstone["wiped_at"] = at
        note(journal.Wiped(at, device.login))
    db.execute(sa.insert(tables.erasures), tombstone)


def finish_erasing(study: Study) -> None:
    """Clear erased rows out of SQLite's log. If a reader stands in the way, a job tries again.

    A copy of the database that a killed backup or restore has left goes too.
    """
    sweep(study.folder)
    with study.store.reading() as db:
        due = read_fact(db, _SCRUB_FACT)
    if due and study.store.scrub():
        with study.store.writing() as db:
            write_fact(db, _SCRUB_FACT, False)


def erasures(study: Study, participant: str | None = None) -> list[dict[str, Any]]:
    """Rows of `ERASURE_COLUMNS`, newest first. They hold no study ID, but can be looked up by one."""
    query = sa.select(tables.erasures).order_by(tables.erasures.c.id.desc())
    if participant is not None:
        query = query.where(tables.erasures.c.id_digest == id_digest(study.secret, participant))
    with study.store.reading() as db:
        return [
            {
                "erased_at": row.erased_at,
                "actor": row.actor,
                "pi": None if is_hosted(row.login) else row.login,
                "wiped_at": row.wiped_at,
                "state": "wiped" if row.wiped_at else _awaited(row),
            }
            for row in db.execute(query)
        ]


def _awaited(erasure: Row) -> str:
    if erasure.login is None:
        return "no Pi"
    return "waiting for two Pis" if erasure.pis > 1 and not erasure.told else "waiting for the Pi"


def mark_days(
    study: Study,
    participant: str,
    first: dt.date,
    last: dt.date,
    reason: str | None,
    *,
    actor: str,
    note: str = "",
) -> None:
    """Excuse these days, arrived or not, and keep them out of tests and models. None takes a mark away."""
    if reason is not None and reason not in MARK_REASONS:
        raise InputError(f"A day cannot be marked {reason!r}.", f"Use {' or '.join(MARK_REASONS)}.")
    check_span(first, last)
    if reason and (last - first).days >= MAX_MARKED_DAYS:
        raise InputError(f"{first} to {last} is more than {MAX_MARKED_DAYS} days.", "Check the years.")
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        if reason:
            mark = {"participant_id": person, "reason": reason, "note": tidied(note) or None}
            mark |= {"author": actor, "written_at": utc_now()}
            upsert(db, marks, [mark | {"date": date} for date in dates_between(first, last)])
        else:
            db.execute(
                sa.delete(marks).where(marks.c.participant_id == person, marks.c.date.between(first, last))
            )
        mark_doubtful_days(db, person)
        mark_changed(db, [person])
        audit.record(db, actor, "mark-days", person, f"{first} to {last}: {reason or 'unmarked'}")


def add_note(study: Study, participant: str, text: str, *, actor: str) -> None:
    if not (text := tidied(text)):
        raise InputError("The note has 0 characters.", f"Write from 1 to {MAX_NOTE_LENGTH}.")
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        if add_entry(db, notes, person, actor, text=text):
            audit.record(db, actor, "add-note", person)


def check_span(first: dt.date | None, last: dt.date | None) -> None:
    for date in (first, last):
        if date and date.year < 1000:  # what a browser makes of a year typed as 26
            raise InputError(f"{date} is in the year {date.year}.", "Write the year with four digits.")
    if first and last and last < first:
        raise InputError(f"The span ends on {last}, before it starts on {first}.", "Swap the dates.")


def _change_person(db: sa.Connection, row: Row, changes: Mapping[str, Any]) -> str:
    """Returns what changed, in words."""
    before = msgspec.structs.asdict(person_of(row))
    after = msgspec.structs.asdict(checked_person(row.study_id, {**before, **changes}))
    changed = {name: value for name, value in after.items() if value != before[name]}
    if changed:
        db.execute(sa.update(participants).where(participants.c.id == row.id).values(changed))
        mark_changed(db, [row.id])
    return "; ".join(f"{name} {before[name] or 'none'} to {new or 'none'}" for name, new in changed.items())
