"""Signing in and out. Sessions and attempts are in the database, so they hold across restarts."""

import datetime as dt
import math
import threading
from dataclasses import dataclass
from functools import cache

import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from pacewire.access.accounts import find_user, look_up_user, name_digest
from pacewire.access.factors import spend_code
from pacewire.access.keys import digest, new_key, same, signature
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.store.sight import EVERYTHING, Sight
from pacewire.store.tables import users
from pacewire.store.web_tables import sessions
from pacewire.store.web_tables import sign_in_attempts as attempts
from pacewire.study import Study, audit
from pacewire.study.users import Role, hash_password
from pacewire_agent.errors import InputError

SESSION_LIFETIME = dt.timedelta(hours=12)
LINK_LIFETIME = dt.timedelta(hours=1)
TICKET_LIFETIME = dt.timedelta(minutes=10)
THROTTLE_SPAN = dt.timedelta(minutes=15)
# The tightest limit is on the pair, so that a stranger's guesses do not soon shut the real user out.
MOST_FOR_NAME_AND_ADDRESS, MOST_FOR_ADDRESS, MOST_FOR_NAME = 5, 30, 50

# Each check takes 64 MB.
_hashing = threading.Semaphore(2)


@dataclass(frozen=True)
class User:
    name: str
    role: Role
    sight: Sight = EVERYTHING

    @property
    def coordinates(self) -> bool:
        return self.role is not Role.READ_ONLY

    @property
    def administers(self) -> bool:
        return self.role is Role.ADMINISTRATOR


class Throttled(InputError):
    def __init__(self, seconds: int, what: str = "passwords") -> None:
        minutes = math.ceil(seconds / 60)
        super().__init__(
            f"There have been too many wrong {what}.",
            f"Try again in {minutes} minute{'s' * (minutes > 1)}.",
        )
        self.seconds = seconds


class CodeNeeded(InputError):
    """The password was right. `ticket` says so for a few minutes, and opens nothing by itself."""

    def __init__(self, ticket: str) -> None:
        super().__init__("This account needs its second factor.", "Sign in on the pages.")
        self.ticket = ticket


def sign_in(study: Study, name: str, password: str, address: str) -> str:
    """The key of a new session. `address` is where the attempt came from."""
    user = check_password(study, name, password, address)
    _ask_for_code(study, user)
    return open_session(study, user.name)


def open_session(study: Study, name: str) -> str:
    """For a user who has shown all that they must."""
    with study.store.writing() as db:
        audit.record(db, name, "sign-in")
        return _open(db, find_user(db, name).id, link=False)


def ticket_holder(study: Study, ticket: str) -> "Row | None":
    """A change of their password or second factor ends it."""
    user_id, _, rest = ticket.partition(".")
    until = rest.partition(".")[0]
    if not all(text.isascii() and text.isdigit() for text in (user_id, until)) or len(ticket) > 90:
        return None
    with study.store.reading() as db:
        user = db.execute(sa.select(users).filter_by(id=int(user_id[:9]))).first()
    valid = user and same(ticket, _ticket(study, user, int(until))) and int(until) > utc_now().timestamp()
    return user if valid else None


def check_code(study: Study, user: Row, code: str) -> None:
    """Tries count by user alone, since whoever gets this far has the password and may have many addresses."""
    who = f"code {user.id}"
    with study.store.writing() as db:
        _count_attempt(db, who, who, "codes")
    spend_code(study, user.id, code)
    with study.store.writing() as db:
        db.execute(sa.delete(attempts).where(attempts.c.name_digest == who))


def _ask_for_code(study: Study, user: Row) -> None:
    if user.factor is not None or study.settings.sign_in.second_factor:
        raise CodeNeeded(_ticket(study, user, int((utc_now() + TICKET_LIFETIME).timestamp())))


def _ticket(study: Study, user: Row, until: int) -> str:
    text = f"{user.id}.{until}"
    return f"{text}.{signature(study, 'ticket', f'{text} {user.password_hash} {user.factor!r}')}"


def check_password(study: Study, name: str, password: str, address: str) -> Row:
    """The user's row. Takes as long, and says the same, whether or not the name is anyone's."""
    who = name_digest(study, name)
    with study.store.writing() as db:  # counted before the check, so that attempts made together all count
        _count_attempt(db, who, address)
        user = look_up_user(db, name)
    with _hashing:
        right = _verified(user.password_hash if user else _decoy_hash(), password)
    if not (user and right):
        raise InputError("That user name and password do not match.", "Check both, and try again.")
    with study.store.writing() as db:
        db.execute(sa.delete(attempts).where(attempts.c.name_digest == who, attempts.c.address == address))
    return user


def session_user(study: Study, key: str) -> User | None:
    with study.store.reading() as db:
        row = _holder(db, key, link=False)
    if row is None or (row.factor is None and study.settings.sign_in.second_factor):
        return None
    return User(row.name, Role(row.role), Sight(row.site, row.blinded))


def sign_out(study: Study, key: str) -> None:
    with study.store.writing() as db:
        db.execute(sa.delete(sessions).where(sessions.c.digest == digest(key)))


def make_link_key(study: Study) -> str:
    """A key that signs the first administrator in until it expires or their password changes."""
    first = sa.select(sa.func.min(users.c.id)).where(users.c.role == Role.ADMINISTRATOR.value)
    with study.store.writing() as db:
        return _open(db, db.execute(first).scalar_one(), link=True)


def sign_in_by_link(study: Study, key: str) -> str:
    with study.store.reading() as db:
        user = _holder(db, key, link=True)
    if user is None:
        raise InputError("That link has expired.", "Sign in with your password.")
    _ask_for_code(study, user)
    with study.store.writing() as db:
        audit.record(db, user.name, "sign-in", detail="by a link")
        return _open(db, user.id, link=False)


def _holder(db: sa.Connection, key: str, *, link: bool) -> "Row | None":
    valid = sessions.c.digest == digest(key), sessions.c.link == link, sessions.c.expires_at > utc_now()
    return db.execute(sa.select(users).join(sessions).where(*valid)).first()


def _open(db: sa.Connection, user_id: int, *, link: bool) -> str:
    key, now = new_key(), utc_now()
    expires_at = now + (LINK_LIFETIME if link else SESSION_LIFETIME)
    db.execute(sa.delete(sessions).where(sessions.c.expires_at <= now))
    db.execute(
        sa.insert(sessions).values(digest=digest(key), user_id=user_id, link=link, expires_at=expires_at)
    )
    return key


def _count_attempt(db: sa.Connection, who: str, address: str, what: str = "passwords") -> None:
    now = utc_now()
    if db.dialect.name == "postgresql":  # SQLite has one writer as it is
        db.exec_driver_sql(f"LOCK TABLE {attempts.name} IN EXCLUSIVE MODE")
    db.execute(sa.delete(attempts).where(~attempts.c.at.between(now - THROTTLE_SPAN, now + THROTTLE_SPAN)))
    by_name, by_address = attempts.c.name_digest == who, attempts.c.address == address
    limits = [
        (by_name & by_address, MOST_FOR_NAME_AND_ADDRESS),
        (by_address, MOST_FOR_ADDRESS),
        (by_name, MOST_FOR_NAME),
    ]
    for these, most in limits:
        count, first = db.execute(sa.select(sa.func.count(), sa.func.min(attempts.c.at)).where(these)).one()
        if count >= most:
            raise Throttled(int((first + THROTTLE_SPAN - now).total_seconds()) + 1, what)
    db.execute(sa.insert(attempts).values(name_digest=who, address=address, at=now))


def _verified(password_hash: str, password: str) -> bool:
    try:
        return PasswordHasher().verify(password_hash, password.encode(errors="replace"))
    except (VerificationError, InvalidHashError):
        return False


@cache
def _decoy_hash() -> str:
    return hash_password(new_key())
