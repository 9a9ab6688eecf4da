"""The link by which a participant gives their Google consent.

Opening it changes nothing, so a mail scanner cannot spend it. Nothing is stored about an attempt: its
`state` is signed together with the link's key, which the browser holds, and its verifier is derived from it.
"""

import datetime as dt
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

import sqlalchemy as sa

from pacewire.access.keys import digest, new_key, same, signature
from pacewire.participants.consent import google_addresses
from pacewire.participants.google_accounts import keep_token, read_link, revoke_unless_needed
from pacewire.store.hosted import IS_HOSTED
from pacewire.store.link_tables import google_links, invitations
from pacewire.store.people import Row, current_device, find_participant
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import devices, participants
from pacewire.study import Study, audit
from pacewire.study.settings import StudySettings
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.sources.cloud.oauth import Attempt
from pacewire_agent.sources.google_health import consent
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, OPTIONAL, PROFILE

JOIN_PATH, RETURN_PATH = "/join", "/google/return"
OTHER_ACCOUNT_CHOICES = ("continue", "replace")
ACTOR = "participant"


class DeadLink(InputError):
    """Says the same whether the key is wrong, old or spent, so that it tells a stranger nothing."""

    def __init__(self) -> None:
        super().__init__(
            "This link has expired or has been used already.",
            "If you still need to connect your tracker, ask the study team for a new one.",
        )


@dataclass(frozen=True)
class Invitation:
    participant: str
    url: str
    expires_at: dt.datetime


def redirect_address(settings: StudySettings) -> str:
    return settings.public_url + RETURN_PATH


def web_client(settings: StudySettings) -> GoogleClient:
    if not (settings.google and (client := settings.google.web_client)):
        raise InputError(
            "The study has no Google web client yet, so a link would lead nowhere.",
            "An administrator can add it on the page Google set-up, or as google.web_client_id and "
            "google.web_client_secret in the settings.",
        )
    return client


def invite(
    study: Study, people: Iterable[str], other_account: str | None = None, *, actor: str
) -> list[Invitation]:
    """A new link for each of them or for none. It ends their earlier one."""
    if other_account not in (None, *OTHER_ACCOUNT_CHOICES):
        raise InputError(f"{other_account[:40]!r} is not a choice.", "Use continue or replace.")
    settings, now, made = study.settings, utc_now(), []
    web_client(settings)
    expires_at = now + dt.timedelta(days=settings.joining.link_days)
    with study.store.writing() as db:
        for participant in dict.fromkeys(people):
            person, key = find_participant(db, participant, lock=True), new_key()
            if person.withdrawn_at:
                raise InputError(f"{participant} has withdrawn.", "Undo the withdrawal first.")
            if current_device(db, person.id) is None:
                raise InputError(
                    f"Nothing collects for {participant} yet.",
                    Advice.on("hosted", "Enrol them with `pacewire enroll --hosted`.", "See their Link tab."),
                )
            row = {"participant_id": person.id, "digest": digest(key), "made_at": now, "used_at": None}
            upsert(db, invitations, [row | {"expires_at": expires_at, "other_account": other_account}])
            audit.record(
                db, actor, "invite", person.id, f"other account: {other_account}" if other_account else ""
            )
            made.append(Invitation(participant, f"{settings.public_url}{JOIN_PATH}/{key}", expires_at))
    return made


def uninvited(study: Study) -> list[str]:
    """Hosted people with neither a consent nor a link that still works."""
    theirs = participants.c.id
    linked = sa.exists().where(google_links.c.participant_id == theirs, google_links.c.token.is_not(None))
    invited = sa.exists().where(invitations.c.participant_id == theirs, *_live())
    hosted = IS_HOSTED, devices.c.revoked_at.is_(None), participants.c.withdrawn_at.is_(None)
    query = sa.select(participants.c.study_id).join(devices).where(*hosted, ~linked, ~invited)
    with study.store.reading() as db:
        return list(db.scalars(query.order_by(participants.c.study_id)))


def cancel(study: Study, participant: str, *, actor: str) -> None:
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        db.execute(sa.delete(invitations).filter_by(participant_id=person, used_at=None))
        audit.record(db, actor, "cancel-invitation", person)


def invited_person(study: Study, key: str) -> Row:
    """Their row, with the link's `other_account`. Raises `DeadLink`."""
    with study.store.reading() as db:
        return _invited(db, key)


def begin(study: Study, key: str) -> Attempt:
    invited_person(study, key)
    return _attempt(study, key, secrets.token_hex(8))


def attempt_name(state: str) -> str:
    """What tells one browser's attempts apart."""
    return "".join(filter(str.isalnum, state.partition(".")[0].encode("ascii", "ignore").decode()))[:16]


def is_own_state(study: Study, key: str, state: str) -> bool:
    return same(state, _state(study, key, attempt_name(state)))


def finish(study: Study, key: str, state: str, landed_address: str) -> list[str]:
    """Take Google's answer. Returns the scopes that are needed and were left unticked.

    The link is spent only when there are none. What was allowed is collected meanwhile, if it has the steps.
    """
    person, client = invited_person(study, key), web_client(study.settings)
    attempt = _attempt(study, key, attempt_name(state))
    needed = [s for s in GOOGLE.permissions if s not in OPTIONAL and (s != PROFILE or person.age is None)]
    try:
        token = GOOGLE.decode(consent.finish(attempt, client, landed_address, person.other_account))
    except consent.NothingAllowed as refusal:
        return [scope for scope in needed if scope not in refusal.scopes]
    lacking = [scope for scope in needed if scope not in token.scopes]
    if ACTIVITY in lacking:
        return lacking
    with study.store.writing() as db:
        find_participant(db, person.study_id, lock=True)
        _invited(db, key)  # another tab may have finished while Google answered
        if (device := current_device(db, person.id)) is None:
            raise DeadLink
        earlier = read_link(db, person.id)
        keep_token(db, study.secret, device, token)
        if not lacking:
            db.execute(sa.update(invitations).filter_by(participant_id=person.id).values(used_at=utc_now()))
        audit.record(
            db, ACTOR, "link-google", person.id, f"without {GOOGLE.describe(lacking)}" if lacking else ""
        )
    revoke_unless_needed(study, earlier)  # which it is, unless the account has changed
    return lacking


def _live() -> tuple[sa.ColumnElement[bool], ...]:
    return invitations.c.used_at.is_(None), invitations.c.expires_at > utc_now()


def _invited(db: sa.Connection, key: str) -> Row:
    query = sa.select(participants, invitations.c.other_account).join(invitations)
    theirs = invitations.c.digest == digest(key), participants.c.withdrawn_at.is_(None)
    if (row := db.execute(query.where(*_live(), *theirs)).first()) is None:
        raise DeadLink
    return row


def _state(study: Study, key: str, name: str) -> str:
    return f"{name}.{signature(study, 'consent state', f'{name} {key}')[:40]}"


def _attempt(study: Study, key: str, name: str) -> Attempt:
    proof = _state(study, key, name), signature(study, "consent verifier", f"{name} {key}")
    settings = study.settings
    return consent.begin(web_client(settings), redirect_address(settings), google_addresses(study), proof)
