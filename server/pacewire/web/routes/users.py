"""Users and API tokens."""

from typing import Any

from fastapi import APIRouter, Response

from pacewire.access import accounts, tokens
from pacewire.store.labels import labels_in
from pacewire.store.tables import participants
from pacewire.study.users import Role
from pacewire.web.visits import Administrator, Visit
from pacewire_agent.errors import InputError

router = APIRouter()


def _users(visit: Visit, new: tuple[str, str] | None = None) -> Response:
    """`new` is a name with its password, which no later page shows."""
    return visit.page(
        "users.html", users=accounts.list_users(visit.study), roles=list(Role), new=new, sites=_sites(visit)
    )


def _sites(visit: Visit) -> list[str]:
    with visit.study.store.reading() as db:
        return labels_in(db, participants.c.site)


def _limits(visit: Visit) -> dict[str, Any]:
    return {"site": visit.text("site") or None, "blinded": bool(visit.text("blinded")), "actor": visit.actor}


def _someone_else(visit: Visit) -> str:
    if (name := accounts.spelled(visit.text("user"))) == visit.actor:
        raise InputError("You cannot do that to your own account.", "Ask another administrator.")
    return name


@router.get("/users")
def users_page(visit: Administrator) -> Response:
    return _users(visit)


@router.post("/users")
def add_user(visit: Administrator) -> Response:
    visit.if_refused(_users)
    name = accounts.spelled(visit.text("name"))
    return _users(
        visit, (name, accounts.create_user(visit.study, name, visit.text("role"), **_limits(visit)))
    )


@router.post("/users/password")
def reset_password(visit: Administrator) -> Response:
    visit.if_refused(_users)
    name = _someone_else(visit)
    return _users(visit, (name, accounts.set_password(visit.study, name, actor=visit.actor)))


@router.post("/users/role")
def set_role(visit: Administrator) -> Response:
    visit.if_refused(_users)
    accounts.set_role(visit.study, name := _someone_else(visit), visit.text("role"), actor=visit.actor)
    return visit.done(f"{name} is now {visit.text('role')}.", "/users")


@router.post("/users/limits")
def set_limits(visit: Administrator) -> Response:
    visit.if_refused(_users)
    accounts.set_limits(visit.study, name := _someone_else(visit), **_limits(visit))
    return visit.done(f"What {name} can see is saved, and applies at once.", "/users")


@router.post("/users/remove")
def remove_user(visit: Administrator) -> Response:
    visit.if_refused(_users)
    accounts.remove_user(visit.study, name := _someone_else(visit), actor=visit.actor)
    return visit.done(
        f"{name} is removed. Any API tokens they made still work until they are revoked.", "/users"
    )


def _tokens(visit: Visit, new: str | None = None) -> Response:
    return visit.page("tokens.html", tokens=tokens.list_tokens(visit.study), new=new, sites=_sites(visit))


@router.get("/tokens")
def tokens_page(visit: Administrator) -> Response:
    return _tokens(visit)


@router.post("/tokens")
def make_token(visit: Administrator) -> Response:
    visit.if_refused(_tokens)
    return _tokens(
        visit, tokens.make_token(visit.study, visit.text("name"), visit.whole("days"), **_limits(visit))
    )


@router.post("/tokens/revoke")
def revoke_token(visit: Administrator) -> Response:
    visit.if_refused(_tokens)
    tokens.revoke_token(visit.study, visit.text("token"), actor=visit.actor)
    return visit.done("The token is revoked.", "/tokens")
