"""Doing again, in a restored database, what was done after its backup and must not be undone."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from pacewire.participants.erasing import remove_person
from pacewire.participants.refills import ask_for_refill
from pacewire.store.cohort_tables import characteristics
from pacewire.store.link_tables import google_links, invitations, private_pages, reminder_addresses
from pacewire.store.people import current_device, mark_changed
from pacewire.store.schema import utc_now
from pacewire.store.tables import commands, devices, erasures, leases, participants, users
from pacewire.store.trial_tables import allocations, moved_visits
from pacewire.store.web_tables import api_tokens, sessions
from pacewire.study import journal
from pacewire.study.credentials import broker_password, hash_broker_password, id_digest
from pacewire.study.journal import Entry, Erased, Issued, Reinstated, Revoked, Wiped, Withdrawn

Rows = list[dict[str, Any]]
# A restore must not lose a consent, reopen a link or page, or undo a stop to reminders.
_PARTICIPANTS_OWN = (google_links, invitations, private_pages, reminder_addresses)
# These come back with someone who was enrolled after the backup. Everybody else's are the backup's.
_ENROLLED_WITH = (allocations, characteristics, moved_visits)


@dataclass
class Since:
    """What is known of the time after the backup. All but the entries need the replaced database."""

    entries: set[Entry] = field(default_factory=set)
    people: dict[str, dict[str, Any]] = field(default_factory=dict)  # by the hash of their study ID
    users: Rows = field(default_factory=list)
    api_tokens: Rows = field(default_factory=list)
    own: dict[sa.Table, Rows] = field(default_factory=dict)
    enrolled_with: dict[sa.Table, Rows] = field(default_factory=dict)


def read_since(db: sa.Connection, secret: bytes) -> Since:
    def rows(table: sa.Table) -> Rows:
        return [dict(row) for row in db.execute(sa.select(table)).mappings()]

    people = {id_digest(secret, row["study_id"]): row for row in rows(participants)}
    own, enrolled = ({table: rows(table) for table in kind} for kind in (_PARTICIPANTS_OWN, _ENROLLED_WITH))
    return Since(journal.shown_by(db, secret), people, rows(users), rows(api_tokens), own, enrolled)


def replay(db: sa.Connection, secret: bytes, since: Since) -> Counter[str]:
    """Counts what it did: erased, revoked, admitted, unknown (a Pi with no participant), withdrawn."""
    done: Counter[str] = Counter()
    rows = db.execute(sa.select(participants.c.study_id, participants.c.id))
    ids = {id_digest(secret, participant): number for participant, number in rows}
    shown = journal.shown_by(db, secret)
    later = since.entries - shown
    added: dict[int, int] = {}
    _keep_zones(db, ids, since)
    for entry in later:
        if isinstance(entry, Erased):
            done["erased"] += _erase(db, secret, entry, ids.pop(entry.person, None))
    for entry in later:
        if isinstance(entry, Revoked):
            done["revoked"] += _revoke(db, entry)
        elif isinstance(entry, Wiped):
            db.execute(sa.update(erasures).filter_by(login=entry.login).values(wiped_at=entry.at))
    # A withdrawal's last day may have been corrected, and the backup's is then the newer.
    withdrawals = {(entry.person, entry.at) for entry in shown if isinstance(entry, Withdrawn)}
    for entry in sorted(in_force(since.entries | shown) - shown, key=lambda entry: entry.at):
        if isinstance(entry, Withdrawn) and (entry.person, entry.at) in withdrawals:
            continue
        if entry.person not in ids and entry.person in since.people:
            row = since.people[entry.person]
            ids[entry.person] = added[row["id"]] = _add_person(db, row)
        if entry.person not in ids:
            done["unknown"] += isinstance(entry, Issued)
        else:
            done["admitted" if isinstance(entry, Issued) else "withdrawn"] += 1
            apply(db, secret, entry, ids[entry.person])
            if isinstance(entry, Withdrawn) and (
                why := since.people.get(entry.person, {}).get("withdrawal_reason")
            ):
                db.execute(
                    sa.update(participants).filter_by(id=ids[entry.person]).values(withdrawal_reason=why)
                )
    _replace_accounts(db, since)
    restored_as = {row["id"]: ids[person] for person, row in since.people.items() if person in ids}
    _replace_rows(db, since.own, restored_as)
    _replace_rows(db, since.enrolled_with, added)
    db.execute(sa.delete(leases))
    return done


def in_force(entries: set[Entry]) -> set[Issued | Withdrawn]:
    """The Pis and withdrawals that nothing has ended. An erased ID may have been given to someone again."""
    erased = sorted((entry for entry in entries if isinstance(entry, Erased)), key=lambda entry: entry.at)
    erased_at = {entry.person: entry.at for entry in erased}
    ended = {entry.login for entry in entries if isinstance(entry, Revoked | Erased)}

    def holds(entry: Issued | Withdrawn) -> bool:
        if entry.person in erased_at and entry.at <= erased_at[entry.person]:
            return False
        if isinstance(entry, Issued):
            return entry.login not in ended
        return Reinstated(entry.person, entry.at) not in entries

    return {entry for entry in entries if isinstance(entry, Issued | Withdrawn) and holds(entry)}


def apply(db: sa.Connection, secret: bytes, entry: Issued | Withdrawn, participant_id: int) -> None:
    if isinstance(entry, Withdrawn):
        change = sa.update(participants).filter_by(id=participant_id)
        planned = participants.c.end_date
        db.execute(change.where(participants.c.withdrawn_at.is_(None)).values(planned_end_date=planned))
        db.execute(change.values(withdrawn_at=entry.at, end_date=entry.last_date))
        ask_for_refill(db, participant_id, utc_now())
        mark_changed(db, [participant_id])
        return
    if earlier := current_device(db, participant_id):
        _revoke(db, Revoked(entry.at, earlier.login))
    row = {"participant_id": participant_id, "enrolled_at": entry.at, **_credential(secret, entry.login)}
    db.execute(sa.insert(devices), row)


def _erase(db: sa.Connection, secret: bytes, entry: Erased, participant_id: int | None) -> bool:
    tombstone = {"id_digest": entry.person, "erased_at": entry.at, "actor": entry.actor}
    tombstone |= {"pis": entry.pis, "stores": entry.stores}
    db.execute(sa.insert(erasures), tombstone | (_credential(secret, entry.login) if entry.login else {}))
    if participant_id is not None:
        remove_person(db, participant_id)
    return participant_id is not None


def _keep_zones(db: sa.Connection, ids: dict[str, int], since: Since) -> None:
    """With a change of zone forgotten, the Pi would rewrite the days since."""
    for person in ids.keys() & since.people.keys():
        if zones := since.people[person]["zones"]:
            change = sa.update(participants).filter_by(id=ids[person])
            db.execute(change.values(zones=zones, timezone=since.people[person]["timezone"]))


def _revoke(db: sa.Connection, entry: Revoked) -> bool:
    change = sa.update(devices).filter_by(login=entry.login, revoked_at=None).values(revoked_at=entry.at)
    if (device_id := db.scalar(change.returning(devices.c.id))) is not None:
        db.execute(sa.delete(commands).filter_by(device_id=device_id, done_at=None))
    return device_id is not None


def _credential(secret: bytes, login: str) -> dict[str, Any]:
    return {"login": login, "password_hash": hash_broker_password(broker_password(secret, login))}


def _add_person(db: sa.Connection, row: dict[str, Any]) -> int:
    values = {
        name: value for name, value in row.items() if name not in ("id", "changes", "analysed", "two_pis_at")
    }
    return int(db.execute(sa.insert(participants).returning(participants.c.id), values).scalar_one())


def _replace_rows(db: sa.Connection, newer: dict[sa.Table, Rows], restored_as: dict[int, int]) -> None:
    """`restored_as` gives each person's number here, by their number in the replaced database."""
    for table, rows in newer.items():
        for person in restored_as.values():
            db.execute(sa.delete(table).filter_by(participant_id=person))
        for row in rows:
            if person := restored_as.get(row["participant_id"], 0):
                db.execute(sa.insert(table), row | {"participant_id": person})


def _replace_accounts(db: sa.Connection, since: Since) -> None:
    """With nothing newer to go by, users stay so that somebody can sign in, and every token goes."""
    db.execute(sa.delete(sessions))
    db.execute(sa.delete(api_tokens))
    if since.users:
        db.execute(sa.delete(users))
        db.execute(sa.insert(users), since.users)
    if since.api_tokens:
        db.execute(sa.insert(api_tokens), since.api_tokens)
