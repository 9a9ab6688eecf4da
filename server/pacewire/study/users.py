"""The people who sign in to the pages."""

from enum import StrEnum

import sqlalchemy as sa
from argon2 import PasswordHasher

from pacewire.store.schema import utc_now
from pacewire.store.tables import users
from pacewire_agent.errors import InputError

FIRST_USER = "admin"


class Role(StrEnum):
    ADMINISTRATOR = "administrator"
    COORDINATOR = "coordinator"
    READ_ONLY = "read-only"


def hash_password(password: str) -> str:
    return PasswordHasher().hash(password)


def add_user(db: sa.Connection, name: str, password: str, role: Role) -> None:
    if db.scalar(sa.select(users.c.id).where(users.c.name == name)) is not None:
        raise InputError(f"There is a user named {name!r} already.", "Choose another name.")
    db.execute(
        sa.insert(users).values(
            name=name, password_hash=hash_password(password), role=role.value, created_at=utc_now()
        )
    )
