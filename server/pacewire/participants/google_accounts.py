"""Which Google account each person is linked to, and the tokens that the server holds."""

import hmac
import logging
from contextlib import suppress

import msgspec
import sqlalchemy as sa
from nacl.exceptions import CryptoError
from nacl.public import PublicKey, SealedBox

from pacewire.store.hosted import is_hosted
from pacewire.store.link_tables import google_links
from pacewire.store.people import Row
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import commands
from pacewire.study import Study, vault
from pacewire.study.settings import StudySettings
from pacewire_agent.errors import InputError, PacewireError
from pacewire_agent.protocol.control import Cause, Status, account_mark
from pacewire_agent.sources.cloud.accounts import Token
from pacewire_agent.sources.google_health.service import GOOGLE

_PURPOSE = "Google token"

log = logging.getLogger(__name__)


class OtherAccountRefused(InputError):
    def __init__(self) -> None:
        super().__init__(
            "This is another Google account than the one linked before. Nothing changed.",
            "Sign in with the first account, or ask again and allow another.",
        )


def account_digest(secret: bytes, mark: bytes) -> str:
    return hmac.digest(secret, b"google account:" + mark, "sha256").hex()


def read_link(db: sa.Connection, participant_id: int) -> "Row | None":
    return db.execute(_LINK, {"person": participant_id}).first()


def is_needed_by_another(db: sa.Connection, digest: str, participant_id: int | None = None) -> bool:
    return any(other != participant_id for other in db.scalars(_HOLDERS, {"digest": digest}))


def keep_token(db: sa.Connection, secret: bytes, device: Row, token: Token) -> None:
    """Hold a new consent for the person's hosted agent, or pass it on to their Pi as soon as that can be."""
    person, digest = device.participant_id, account_digest(secret, account_mark(token.account))
    held = read_link(db, person)
    if held and held.account_digest != digest and token.other_account is None:
        raise OtherAccountRefused
    if held and held.token and token.other_account is None:  # their agent may not have acted on it yet
        token = msgspec.structs.replace(token, other_account=open_token(secret, held.token).other_account)
    row = {"participant_id": person, "account_digest": digest, "linked_at": utc_now()}
    locked = lock_token(secret, token.encode())
    upsert(db, google_links, [row | {"client_id": token.client_id, "token": locked}])
    if device.seal_key and not is_hosted(device.login):
        _pass_on(db, device, device.seal_key, token)


def lock_token(secret: bytes, token: bytes) -> bytes:
    return vault.lock(secret, _PURPOSE, token)


def open_token(secret: bytes, locked: bytes, settings: StudySettings | None = None) -> Token:
    """With `settings`, it has its client's secret and Google's address as the study now has them."""
    token = GOOGLE.decode(vault.unlock(secret, _PURPOSE, locked))
    if not (settings and (google := settings.google)):
        return token
    client_secret = (google.client(token.client_id) or token).client_secret
    addresses = google.addresses if google.base_url else token.addresses
    return msgspec.structs.replace(token, client_secret=client_secret, addresses=addresses)


def revoke_unless_needed(study: Study, link: "Row | None") -> None:
    """End a consent that the study holds no more. That ends all of the account's grants to the project."""
    if link is None or link.token is None:
        return
    from pacewire_agent.sources.google_health.consent import revoke

    with study.store.reading() as db:
        if is_needed_by_another(db, link.account_digest):
            return
    try:
        revoke(open_token(study.secret, link.token, study.settings))
    except PacewireError as error:
        log.warning("A token was deleted, but Google could not be told. %s", error.problem)


def seal(seal_key: bytes, content: bytes) -> bytes:
    try:
        return bytes(SealedBox(PublicKey(seal_key)).encrypt(content))
    except CryptoError:
        raise InputError("The Pi sent a key that cannot be used.", "Replace the Pi.") from None


def queue_sealed(db: sa.Connection, device: Row, sealed: bytes) -> None:
    """It replaces a token that is still waiting."""
    waiting = commands.c.device_id == device.id, commands.c.sealed.is_not(None)
    db.execute(sa.update(commands).where(*waiting).values(sealed=None, done_at=utc_now()))
    row = {"participant_id": device.participant_id, "device_id": device.id, "queued_at": utc_now()}
    db.execute(sa.insert(commands), row | {"action": "google-token", "sealed": sealed})


def follow_status(
    db: sa.Connection, study: Study, device: Row, seal_key: bytes | None, status: Status
) -> tuple[bool, bytes | None]:
    """Note the account that an agent reads. Returns whether it is shared, and any sealed client for it."""
    link, client = _note_account(db, study.secret, device, status), None
    if link is None:
        return False, None
    if seal_key and not is_hosted(device.login):
        with suppress(InputError):  # a key that cannot be used must not cost the Pi its answer
            if link.token:
                _pass_on(db, device, seal_key, open_token(study.secret, link.token, study.settings))
            client = _sealed_client(study.settings, link, seal_key, status.refused_client)
    return is_needed_by_another(db, link.account_digest, device.participant_id), client


def _note_account(db: sa.Connection, secret: bytes, device: Row, status: Status) -> "Row | None":
    link, person = read_link(db, device.participant_id), device.participant_id
    if status.account is None:
        had_source = device.status_at and not device.causes & Cause.NO_SOURCE
        if link and not link.token and had_source and status.causes & Cause.NO_SOURCE:  # unlinked on the Pi
            db.execute(sa.delete(google_links).filter_by(participant_id=person))
            return None
        return link
    digest = account_digest(secret, status.account)
    if link and link.account_digest == digest:
        return link
    if link and (link.token or _token_on_its_way(db, device, status)):
        return link
    upsert(db, google_links, [{"participant_id": person, "account_digest": digest, "linked_at": utc_now()}])
    return read_link(db, person)


def _token_on_its_way(db: sa.Connection, device: Row, status: Status) -> bool:
    undone = commands.c.number.is_(None) | (commands.c.number > status.last_command)
    waiting = sa.exists().where(commands.c.device_id == device.id, commands.c.sealed.is_not(None), undone)
    return bool(db.scalar(sa.select(waiting)))


def _pass_on(db: sa.Connection, device: Row, seal_key: bytes, token: Token) -> None:
    queue_sealed(db, device, seal(seal_key, token.encode()))
    db.execute(sa.update(google_links).filter_by(participant_id=device.participant_id).values(token=None))


def _sealed_client(settings: StudySettings, link: Row, seal_key: bytes, wanted: str | None) -> bytes | None:
    """Any Pi may have the desktop client's secret. The web client's goes only to one that it linked."""
    google = settings.google
    if (
        google
        and wanted
        and wanted in (google.client_id, link.client_id)
        and (client := google.client(wanted))
    ):
        return seal(seal_key, msgspec.json.encode(client))
    return None


_LINK = sa.select(google_links).where(google_links.c.participant_id == sa.bindparam("person"))
_HOLDERS = (
    sa.select(google_links.c.participant_id)
    .where(google_links.c.account_digest == sa.bindparam("digest"))
    .execution_options(everybody=True)
)
