"""The second factor: a code from an authenticator app (RFC 6238), or one of ten recovery codes."""

import secrets
import time

import pyotp
import sqlalchemy as sa

from pacewire.access.accounts import find_user
from pacewire.access.keys import same, signature
from pacewire.store.people import Row
from pacewire.store.tables import users
from pacewire.store.web_tables import sessions
from pacewire.study import Study, audit, vault
from pacewire_agent.errors import InputError

RECOVERY_CODES = 10
_PURPOSE = "second factor"
_STEP_SECONDS = 30


class WrongCode(InputError):
    def __init__(self) -> None:
        super().__init__("That code is wrong, or was used already.", "Type the one that the app shows next.")


def new_secret() -> str:
    return pyotp.random_base32()


def app_address(study: Study, name: str, secret: str) -> str:
    """What the QR code holds."""
    return pyotp.TOTP(secret, name=name, issuer=study.settings.name.replace(":", " ")[:40]).provisioning_uri()


def recovery_codes_left(study: Study, name: str) -> int | None:
    """None for a user with no second factor."""
    with study.store.reading() as db:
        user = find_user(db, name)
    return None if user.factor is None else len(user.recovery_digests or ())


def turn_on(study: Study, name: str, secret: str, code: str) -> list[str]:
    """`code` shows that their app has the secret. Ends their sessions, and returns the recovery codes."""
    if (step := _step_of(secret, _bare(code), after=0)) is None:
        raise WrongCode
    codes = ["-".join(secrets.token_hex(2) for _ in range(3)) for _ in range(RECOVERY_CODES)]
    locked = vault.lock(study.secret, _PURPOSE, secret.encode())
    with study.store.writing() as db:
        user = find_user(db, name)
        _change(
            db, user, factor=locked, factor_step=step, recovery_digests=[_digest(study, c) for c in codes]
        )
        db.execute(sa.delete(sessions).where(sessions.c.user_id == user.id))
        audit.record(db, user.name, "add-second-factor")
    return codes


def turn_off(study: Study, name: str, *, actor: str) -> None:
    """If the study requires one, they set up another as they next sign in."""
    with study.store.writing() as db:
        user = find_user(db, name)
        _change(db, user, factor=None, factor_step=None, recovery_digests=None)
        audit.record(db, actor, "remove-second-factor", detail=user.name)


def spend_code(study: Study, user_id: int, code: str) -> None:
    with study.store.writing() as db:
        user = db.execute(sa.select(users).filter_by(id=user_id).with_for_update()).one()
        if user.factor is None:
            raise WrongCode
        secret = vault.unlock(study.secret, _PURPOSE, user.factor).decode()
        if step := _step_of(secret, _bare(code), after=user.factor_step):
            _change(db, user, factor_step=step)
        elif (used := _digest(study, code)) in user.recovery_digests:
            _change(db, user, recovery_digests=[each for each in user.recovery_digests if each != used])
            audit.record(db, user.name, "use-recovery-code")
        else:
            raise WrongCode


def _step_of(secret: str, code: str, after: int) -> int | None:
    """A phone's clock may be a step out."""
    now, app = int(time.time() // _STEP_SECONDS), pyotp.TOTP(secret)
    return next(
        (step for step in (now, now - 1, now + 1) if step > after and same(app.generate_otp(step), code)),
        None,
    )


def _bare(code: str) -> str:
    return "".join(filter(str.isalnum, code)).lower()


def _digest(study: Study, code: str) -> str:
    return signature(study, "recovery code", _bare(code))


def _change(db: sa.Connection, user: Row, **values: object) -> None:
    db.execute(sa.update(users).where(users.c.id == user.id).values(**values))
