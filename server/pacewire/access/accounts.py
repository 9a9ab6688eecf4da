"""Adding and removing users, and changing their roles and passwords."""

import re
import secrets

import sqlalchemy as sa

from pacewire.access.keys import signature
from pacewire.store.labels import spelled_label
from pacewire.store.people import Row
from pacewire.store.tables import participants, users
from pacewire.store.web_tables import sessions, sign_in_attempts
from pacewire.study import Study, audit
from pacewire.study.users import Role, add_user, hash_password
from pacewire_agent.errors import Advice, InputError

USER_COLUMNS = ("name", "role", "created_at", "site", "blinded", "second_factor")
_HAS_FACTOR = users.c.factor.is_not(None).label("second_factor")
SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 200
_SEES_ALL = "An administrator cannot be blinded or held to a site, since they could undo it."
_NAME = re.compile(r"\w[\w.@+-]{0,63}")


def spelled(name: str) -> str:
    """A name as it is stored. Phones put a capital first and a space last."""
    return name.strip().lower()


def look_up_user(db: sa.Connection, name: str) -> "Row | None":
    if not _NAME.fullmatch(name := spelled(name)):
        return None
    return db.execute(sa.select(users).where(users.c.name == name)).first()


def list_users(study: Study) -> list[Row]:
    with study.store.reading() as db:
        return list(
            db.execute(
                sa.select(*(users.c[name] for name in USER_COLUMNS[:-1]), _HAS_FACTOR).order_by("name")
            )
        )


def create_user(
    study: Study,
    name: str,
    role: str,
    password: str | None = None,
    *,
    actor: str,
    site: str | None = None,
    blinded: bool = False,
) -> str:
    """Returns the password, which is made up unless one is given."""
    if not _NAME.fullmatch(name := spelled(name)):
        raise InputError(
            f"{name[:80]!r} cannot be a user name.", "Use up to 64 letters, digits and _.@+- with no spaces."
        )
    password, chosen = _checked_password(password), _checked_role(role)
    with study.store.writing() as db:
        add_user(db, name, password, chosen)
        audit.record(db, actor, "add-user", detail=f"{name}, {chosen}")
        if site or blinded:
            _limit(db, find_user(db, name), site, blinded, actor)
    return password


def set_password(study: Study, name: str, password: str | None = None, *, actor: str) -> str:
    """Sign the user out everywhere and let them try at once. Returns the new password."""
    password = _checked_password(password)
    hashed = hash_password(password)
    with study.store.writing() as db:
        user = find_user(db, name)
        db.execute(sa.update(users).where(users.c.id == user.id).values(password_hash=hashed))
        db.execute(sa.delete(sessions).where(sessions.c.user_id == user.id))
        theirs = sign_in_attempts.c.name_digest == name_digest(study, name)
        db.execute(sa.delete(sign_in_attempts).where(theirs))
        audit.record(db, actor, "set-password", detail=user.name)
    return password


def set_role(study: Study, name: str, role: str, *, actor: str) -> None:
    chosen = _checked_role(role)
    with study.store.writing() as db:
        user = find_user(db, name)
        if chosen is not Role.ADMINISTRATOR:
            _keep_an_administrator(db, user)
        elif user.site or user.blinded:
            raise InputError(_SEES_ALL, f"Lift the limits of {user.name} first.")
        db.execute(sa.update(users).where(users.c.id == user.id).values(role=chosen.value))
        audit.record(db, actor, "set-role", detail=f"{user.name}, {chosen}")


def set_limits(study: Study, name: str, *, site: str | None, blinded: bool, actor: str) -> None:
    """Hold a user to one site, or with None to none, and blind them or not. It applies at once."""
    with study.store.writing() as db:
        _limit(db, find_user(db, name), site, blinded, actor)


def _limit(db: sa.Connection, user: Row, site: str | None, blinded: bool, actor: str) -> None:
    if (site or blinded) and user.role == Role.ADMINISTRATOR:
        raise InputError(_SEES_ALL, "Give them another role.")
    site = spelled_label(db, participants.c.site, site)
    db.execute(sa.update(users).where(users.c.id == user.id).values(site=site, blinded=blinded))
    limits = f"{f'site {site}' if site else 'every site'}, {'blinded' if blinded else 'not blinded'}"
    audit.record(db, actor, "set-limits", detail=f"{user.name}, {limits}")


def remove_user(study: Study, name: str, *, actor: str) -> None:
    """Their sessions end at once. The audit log keeps their name."""
    with study.store.writing() as db:
        user = find_user(db, name)
        _keep_an_administrator(db, user)
        db.execute(sa.delete(users).where(users.c.id == user.id))
        audit.record(db, actor, "remove-user", detail=user.name)


def name_digest(study: Study, name: str) -> str:
    return signature(study, "user name", spelled(name))


def find_user(db: sa.Connection, name: str) -> Row:
    if (user := look_up_user(db, name)) is None:
        raise InputError(
            f"There is no user named {name[:80]!r}.",
            Advice.on("user", "`pacewire user list` shows who there is."),
        )
    return user


def _keep_an_administrator(db: sa.Connection, leaving: Row) -> None:
    query = sa.select(users.c.id).where(users.c.role == Role.ADMINISTRATOR.value).with_for_update()
    if list(db.scalars(query)) == [leaving.id]:
        raise InputError(f"{leaving.name} is the only administrator.", "Make someone else one first.")


def _checked_role(role: str) -> Role:
    if role not in set(Role):
        raise InputError(f"{role[:80]!r} is not a role.", f"Choose from {', '.join(Role)}.")
    return Role(role)


def _checked_password(password: str | None) -> str:
    if password is None:
        return "-".join(secrets.token_hex(3) for _ in range(4))
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(
            f"The password has {len(password)} characters.",
            f"Use from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD}. A few unrelated words will do.",
        )
    return password
