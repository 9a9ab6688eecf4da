"""The key to a participant's own page. It is not their invitation's, and can be revoked by itself."""

import sqlalchemy as sa

from pacewire.access.keys import digest, new_key
from pacewire.store.link_tables import private_pages
from pacewire.store.people import Row, find_participant
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import participants
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError

PAGE_PATH = "/me"


def make_page(study: Study, participant: str, *, actor: str) -> str:
    """The page's address, which ends their earlier one."""
    if not study.settings.joining.private_page:
        raise InputError(
            "This study has no private pages.", "An administrator can turn them on in the settings."
        )
    key = new_key()
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        upsert(db, private_pages, [{"participant_id": person, "digest": digest(key), "made_at": utc_now()}])
        audit.record(db, actor, "make-private-page", person)
    return f"{study.settings.public_url}{PAGE_PATH}/{key}"


def revoke_page(study: Study, participant: str, *, actor: str) -> None:
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        db.execute(sa.delete(private_pages).filter_by(participant_id=person))
        audit.record(db, actor, "revoke-private-page", person)


def has_page(study: Study, participant_id: int) -> bool:
    with study.store.reading() as db:
        return (
            db.execute(sa.select(private_pages).filter_by(participant_id=participant_id)).first() is not None
        )


def page_owner(study: Study, key: str) -> "Row | None":
    if not study.settings.joining.private_page:
        return None
    theirs = private_pages.c.digest == digest(key), participants.c.withdrawn_at.is_(None)
    with study.store.reading() as db:
        return db.execute(sa.select(participants).join(private_pages).where(*theirs)).first()
