"""Two accidents with a form: it is sent twice, or after its sign-in has ended. Both are kept in memory alone.

Each page gives its forms a token, `once`, that names its user and is signed. So a form can be recognised,
and handed back to its own user, with no session.
"""

import asyncio
import hashlib
import re
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from fastapi import Response
from starlette.datastructures import FormData

from pacewire.access.keys import same, signature
from pacewire.study import Study

_REPEAT_SECONDS = 30
_UNSENT_SECONDS = 12 * 3600
_MOST_UNSENT = 200
_SECRET_BOX = re.compile(r"csrf|current|new|again|code|proxy|.*(password|secret|_url|urls)(-[0-9])?")


def make_token(study: Study, user: str) -> str:
    words = f"{secrets.token_hex(8)}:{user}"
    return f"{signature(study, 'once', words)[:32]}:{words}"


def token_user(study: Study, form: FormData) -> str | None:
    signed, _, words = str(form.get("once")).partition(":")
    return words.partition(":")[2] if same(signed, signature(study, "once", words)[:32]) else None


class Repeated(Exception):
    """The form was taken a moment ago, and gets the same answer."""

    def __init__(self, answer: Response) -> None:
        self.answer = answer


@dataclass
class Sending:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    answer: Response | None = None  # set once the form has been taken
    at: float = field(default_factory=time.monotonic)


@dataclass(frozen=True)
class Unsent:
    user: str
    action: str
    boxes: list[tuple[str, str]]
    at: float = field(default_factory=time.monotonic)


class SentForms:
    def __init__(self) -> None:
        self._sendings: dict[str, Sending] = {}
        self._unsent: dict[str, Unsent] = {}

    @asynccontextmanager
    async def once(self, action: str, form: FormData) -> AsyncIterator[Sending]:
        """A second click waits for the first to be answered."""
        if "once" not in form:
            yield Sending()
            return
        now = time.monotonic()
        self._sendings = {
            k: s for k, s in self._sendings.items() if s.turn.locked() or now - s.at < _REPEAT_SECONDS
        }
        boxes = [
            (name, each if isinstance(each, str) else (each.filename, each.size))
            for name, each in form.multi_items()
        ]
        sending = self._sendings.setdefault(
            hashlib.sha256(ascii((action, boxes)).encode()).hexdigest(), Sending()
        )
        async with sending.turn:
            if sending.answer:
                raise Repeated(sending.answer)
            yield sending
            sending.at = time.monotonic()

    def keep(self, user: str, action: str, form: FormData) -> str:
        """Returns the key that gives it back."""
        boxes = [
            (name, each)
            for name, each in form.multi_items()
            if isinstance(each, str) and not _SECRET_BOX.fullmatch(name)
        ]
        fresh = [pair for pair in self._unsent.items() if time.monotonic() - pair[1].at < _UNSENT_SECONDS]
        self._unsent = dict(fresh[-_MOST_UNSENT:]) | {
            (key := secrets.token_hex(12)): Unsent(user, action, boxes)
        }
        return key

    def unsent(self, user: str, key: str) -> Unsent | None:
        return found if (found := self._unsent.get(key)) and found.user == user else None

    def forget(self, user: str, token: str) -> None:
        """The form with this token has now arrived."""
        self._unsent = {
            k: u for k, u in self._unsent.items() if u.user != user or ("once", token) not in u.boxes
        }
