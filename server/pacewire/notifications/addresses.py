"""A participant's mail address or phone number, for reminders alone.

It is checked so strictly because it goes into one of the study's Apprise addresses.
"""

import re
from typing import NamedTuple
from urllib.parse import quote

import msgspec
import sqlalchemy as sa

from pacewire.access.keys import digest, new_key
from pacewire.store.link_tables import reminder_addresses
from pacewire.store.people import find_participant
from pacewire.store.schema import upsert, utc_now
from pacewire.study import Study, audit, vault
from pacewire.study.participant_settings import ReminderSettings
from pacewire_agent.errors import InputError

STOP_PATH = "/stop"
_PURPOSE = "address"
_MAIL = re.compile(
    r"[A-Za-z0-9_][A-Za-z0-9._+'-]{0,63}@([A-Za-z0-9-]{1,63}\.){1,8}[A-Za-z][A-Za-z0-9-]{1,62}"
)
_NUMBER = re.compile(r"\+[1-9][0-9]{6,14}")


class Recipient(NamedTuple):
    address: str
    stop_key: str

    def __repr__(self) -> str:
        return "<recipient>"


def checked_address(text: str) -> str:
    address = text.strip() if "@" in text else re.sub(r"[ ()./-]", "", text.replace("(0)", ""))
    if not (_MAIL.fullmatch(address) or _NUMBER.fullmatch(address)):
        raise InputError(
            "That is neither one mail address nor one phone number.",
            "Write it like name@example.org, or with the country's code like +44 7700 900123.",
        )
    return address


def sending_url(settings: ReminderSettings, address: str) -> str | None:
    """None if the study cannot send to that kind of address."""
    if not (url := settings.mail_url if "@" in address else settings.sms_url):
        return None
    if "{to}" not in url:
        url += "&to={to}" if "?" in url else "?to={to}"
    return url.replace("{to}", quote(address, safe=""))


def set_address(study: Study, participant: str, text: str | None, *, actor: str) -> None:
    """None deletes it. Giving one again undoes a stop, so do that only when they ask."""
    recipient = None if text is None else Recipient(checked_address(text), new_key())
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        if recipient:
            locked = vault.lock(study.secret, _PURPOSE, msgspec.json.encode(recipient))
            row = {"address": locked, "stop_digest": digest(recipient.stop_key), "stopped_at": None}
            upsert(db, reminder_addresses, [{"participant_id": person, **row}])
        else:
            db.execute(sa.delete(reminder_addresses).filter_by(participant_id=person))
        audit.record(db, actor, "set-address" if recipient else "delete-address", person)


def open_address(study: Study, locked: bytes) -> Recipient:
    return msgspec.json.decode(vault.unlock(study.secret, _PURPOSE, locked), type=Recipient)


def masked_address(study: Study, locked: bytes) -> str:
    name, at, domain = open_address(study, locked).address.partition("@")
    return f"{name[0]}…@{domain[0]}…" if at else f"…{name[-3:]}"


def is_stopped(study: Study, stop_key: str) -> bool | None:
    """None for a key that is nobody's."""
    with study.store.reading() as db:
        row = db.execute(sa.select(reminder_addresses).filter_by(stop_digest=digest(stop_key))).first()
    return None if row is None else row.stopped_at is not None


def stop(study: Study, stop_key: str) -> None:
    theirs = sa.update(reminder_addresses).filter_by(stop_digest=digest(stop_key), stopped_at=None)
    with study.store.writing() as db:
        if person := db.scalar(
            theirs.values(stopped_at=utc_now()).returning(reminder_addresses.c.participant_id)
        ):
            audit.record(db, "participant", "stop-reminders", person)
