"""What lets a Pi, or an ingest worker, into the broker.

A password is derived from the study's secret and the login. The database holds only its hash, yet a
Pi's file can be downloaded again.
"""

import base64
import datetime as dt
import hashlib
import hmac
import secrets
import string

import sqlalchemy as sa

from pacewire.store.schema import utc_now
from pacewire.store.sources import Verdict
from pacewire.store.tables import devices, erasures, stores

# Mosquitto allows each login one connection, so ingest workers draw theirs from many. No Pi's is as long.
WORKER_LOGINS = tuple(f"pacewireworker{number}" for number in range(256))
_LOGIN_LENGTH = 8
# Passwords have 144 random bits, which nobody can guess however fast the hash is.
_ROUNDS = 101
# The answer to a Pi's "wiped" can be lost, so it may ask again for a while.
_AFTER_WIPE = dt.timedelta(days=7)


def new_login() -> str:
    return "".join(secrets.choice(string.ascii_lowercase + string.digits) for _ in range(_LOGIN_LENGTH))


def broker_password(secret: bytes, login: str) -> str:
    return hmac.digest(secret, f"broker:{login}".encode(), "sha256")[:18].hex()


def id_digest(secret: bytes, participant: str) -> str:
    """Recognises an erased study ID without keeping it."""
    return hmac.digest(secret, f"erased:{participant}".encode(errors="replace"), "sha256").hex()


def hash_broker_password(password: str) -> str:
    """In the form that Mosquitto's password file takes: PBKDF2-SHA512."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
    return f"$7${_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def password_matches(password: str, stored: str) -> bool:
    _, _, rounds, salt, digest = stored.split("$")
    given = hashlib.pbkdf2_hmac("sha512", password.encode(), base64.b64decode(salt), int(rounds))
    return hmac.compare_digest(given, base64.b64decode(digest))


def live_credentials(db: sa.Connection, logins: list[str] | None = None) -> dict[str, str]:
    """The password hash of each Pi that may connect now, or of those among `logins`."""
    enrolled, to_wipe = (
        sa.select(table.c.login, table.c.password_hash).where(
            live, sa.true() if logins is None else table.c.login.in_(logins)
        )
        for table, live in _live()
    )
    return {row.login: row.password_hash for row in db.execute(enrolled.union_all(to_wipe))}


def credentials_stamp(db: sa.Connection) -> tuple[object, ...]:
    """Changes whenever the live credentials do, and is far cheaper to read."""
    sums = (sa.select(sa.func.count(), sa.func.sum(table.c.id)).where(live) for table, live in _live())
    return tuple(tuple(db.execute(query).one()) for query in sums)


def _live() -> list[tuple[sa.Table, sa.ColumnElement[bool]]]:
    to_wipe = sa.or_(erasures.c.wiped_at.is_(None), erasures.c.wiped_at > utc_now() - _AFTER_WIPE)
    to_wipe |= erasures.c.stores > 1  # a second Pi may turn up at any time, and can only be told to wipe
    # A replaced file still lets in the Pi of an erased person who wore it, to hear the same and no more.
    of_erased = sa.select(stores.c.device_id).filter_by(verdict=Verdict.OTHER.value, given_to=None)
    in_use = devices.c.revoked_at.is_(None) | devices.c.id.in_(of_erased)
    return [(devices, in_use), (erasures, erasures.c.login.is_not(None) & to_wipe)]
