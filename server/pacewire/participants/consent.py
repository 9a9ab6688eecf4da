"""Renewing a participant's Google consent from the coordinator's computer.

The token is in this process's memory only until it is sealed to the key that their Pi alone holds.
"""

import datetime as dt
import textwrap

import msgspec
import sqlalchemy as sa

from pacewire.participants.google_accounts import keep_token
from pacewire.store.hosted import is_hosted
from pacewire.store.people import current_device, find_participant
from pacewire.store.schema import upsert, utc_now
from pacewire.store.web_tables import consent_attempts
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.sources.cloud.accounts import Addresses, OtherAccount
from pacewire_agent.sources.cloud.oauth import Attempt
from pacewire_agent.sources.google_health import consent
from pacewire_agent.sources.google_health.service import GOOGLE

DISCLOSURE = consent.DISCLOSURE
ATTEMPT_LIFETIME = dt.timedelta(hours=24)
_OTHER_ACCOUNT: dict[str | None, OtherAccount] = {"continue": "continue", "replace": "replace"}


def ready_client(study: Study, participant: str) -> GoogleClient:
    """The study's OAuth client. Raises if a token could not be delivered, so that nobody is asked in vain."""
    with study.store.reading() as db:
        person = find_participant(db, participant)
        device = current_device(db, person.id)
    if person.withdrawn_at or device is None:
        raise InputError(f"{participant} has {'withdrawn' if person.withdrawn_at else 'no Pi'}.")
    if not (study.settings.google and (client := study.settings.google.desktop_client)):
        raise InputError(
            "The study has no Google client for the desktop.",
            "Send the participant a link instead, or add one under Google in the settings.",
        )
    if device.seal_key is None and not is_hosted(device.login):
        raise InputError(
            f"{participant}'s Pi has not yet sent the key that protects the consent on its way.",
            "Try again after its next contact.",
        )
    return client


def google_addresses(study: Study) -> Addresses:
    return study.settings.google.addresses if study.settings.google else GOOGLE.addresses


def begin_consent(study: Study, participant: str, addresses: Addresses | None = None) -> None:
    """Keep a new attempt for `waiting_attempt`, in place of an earlier one."""
    attempt = consent.begin(ready_client(study, participant), addresses=addresses or google_addresses(study))
    with study.store.writing() as db:
        row = {"participant_id": find_participant(db, participant, lock=True).id, "begun_at": utc_now()}
        upsert(db, consent_attempts, [row | {"attempt": msgspec.to_builtins(attempt)}])


def waiting_attempt(study: Study, participant: str) -> Attempt | None:
    with study.store.reading() as db:
        theirs = consent_attempts.c.participant_id == find_participant(db, participant).id
        fresh = consent_attempts.c.begun_at > utc_now() - ATTEMPT_LIFETIME
        stored = db.scalar(sa.select(consent_attempts.c.attempt).where(theirs, fresh))
    return None if stored is None else msgspec.convert(stored, Attempt)


def finish_consent(
    study: Study,
    participant: str,
    attempt: Attempt | None,
    landed_address: str,
    other_account: str | None = None,
    *,
    actor: str,
) -> list[str]:
    """Exchange the address that the browser ended on, and queue the sealed token. Returns remarks."""
    if attempt is None:
        raise InputError("That request for consent has expired.", "Start again.")
    client = ready_client(study, participant)
    token_bytes = consent.finish(attempt, client, landed_address, _OTHER_ACCOUNT.get(other_account))
    token, remarks = GOOGLE.decode(token_bytes), []
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True)
        if (device := current_device(db, person.id)) is None:
            raise InputError(f"{participant} has no Pi.")
        keep_token(db, study.secret, device, token)
        db.execute(sa.delete(consent_attempts).filter_by(participant_id=person.id))
        audit.record(db, actor, "send-token", person.id)
    if lacking := GOOGLE.lacking(token):
        remarks.append(f"Not allowed: {GOOGLE.describe(lacking)}. For that, ask again and tick every box.")
    if token.expires_at:
        remarks.append(f"It ends on {token.expires_at:%Y-%m-%d}, as the study's Google app is in Testing.")
    return remarks


def consent_at_terminal(
    study: Study, participant: str, base_url: str | None, port: int, browser: bool
) -> tuple[Attempt, str]:
    """Show the disclosure and the address, and wait for the browser to come back or its address be pasted."""
    from pacewire_agent.console import say
    from pacewire_agent.sources.cloud.redirect import obtain

    client = ready_client(study, participant)
    addresses = GOOGLE.addresses.moved_to(base_url) if base_url else google_addresses(study)
    for line in [*textwrap.wrap(DISCLOSURE, 100), ""]:
        say(line)
    return obtain(lambda redirect_uri: consent.begin(client, redirect_uri, addresses), port, browser)
