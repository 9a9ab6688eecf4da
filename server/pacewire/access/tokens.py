"""Tokens with which programs read the API."""

import datetime as dt
from contextlib import suppress

import sqlalchemy as sa

from pacewire.access.keys import digest, new_key
from pacewire.store.labels import spelled_label
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.store.sight import Sight
from pacewire.store.tables import participants, users
from pacewire.store.web_tables import api_tokens
from pacewire.study import Study, audit
from pacewire_agent.errors import Advice, InputError, StoreError

TOKEN_COLUMNS = ("name", "made_by", "made_at", "expires_at", "used_at", "site", "blinded")
MOST_DAYS = 3650
# Use is noted this often at most, so that a monitor's polling is not a write each time.
_USE_PRECISION = dt.timedelta(minutes=10)


def make_token(
    study: Study,
    name: str,
    days: int | None = None,
    *,
    actor: str,
    site: str | None = None,
    blinded: bool = False,
) -> str:
    """The token itself, which is not stored. With no `days` it lasts until it is revoked."""
    if not (0 < len(name := name.strip()) <= 64 and name.isprintable()):
        raise InputError("A token needs a name of up to 64 characters.", "Name it after what will use it.")
    if days is not None and not 1 <= days <= MOST_DAYS:
        raise InputError(f"A token cannot last {days} days.", f"Give from 1 to {MOST_DAYS}.")
    token, now = f"pw_{new_key()}", utc_now()
    row: dict[str, object] = {"name": name, "digest": digest(token), "made_by": actor, "made_at": now}
    with study.store.writing() as db:
        if db.scalar(sa.select(api_tokens.c.id).where(api_tokens.c.name == name)):
            raise InputError(f"There is a token named {name!r} already.", "Choose another name.")
        row |= {"site": spelled_label(db, participants.c.site, site), "blinded": blinded}
        db.execute(sa.insert(api_tokens), row | {"expires_at": days and now + dt.timedelta(days=days)})
        audit.record(db, actor, "make-token", detail=name)
    return token


def revoke_token(study: Study, name: str, *, actor: str) -> None:
    with study.store.writing() as db:
        if not (name.isprintable() and db.execute(sa.delete(api_tokens).filter_by(name=name)).rowcount):
            raise InputError(
                f"There is no token named {name[:80]!r}.",
                Advice.on("token", "`pacewire token list` shows them."),
            )
        audit.record(db, actor, "revoke-token", detail=name)


def list_tokens(study: Study) -> list[Row]:
    with study.store.reading() as db:
        return list(db.execute(sa.select(*(api_tokens.c[name] for name in TOKEN_COLUMNS)).order_by("name")))


def token_sight(study: Study, name: str) -> Sight:
    """Its own limits and its maker's, who may have kept a copy from before they were given any."""
    makers = users.c.site.label("makers_site"), users.c.blinded.label("maker_blinded")
    query = sa.select(api_tokens, *makers).outerjoin(users, users.c.name == api_tokens.c.made_by)
    with study.store.reading() as db:
        row = db.execute(query.where(api_tokens.c.name == name)).one()
    return Sight(row.makers_site, bool(row.blinded or row.maker_blinded)).within(site=row.site)


def token_name(study: Study, token: str) -> str | None:
    """None unless the token is in force."""
    now, this = utc_now(), api_tokens.c.digest == digest(token)
    with study.store.reading() as db:
        row = db.execute(sa.select(api_tokens).where(this)).first()
    if row is None or (row.expires_at and row.expires_at <= now):
        return None
    if row.used_at is None or now - row.used_at > _USE_PRECISION:
        with suppress(StoreError), study.store.writing() as db:  # metrics matter most when the disk is full
            db.execute(sa.update(api_tokens).where(this).values(used_at=now))
    return str(row.name)
