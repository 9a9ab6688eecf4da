"""A request by a participant, who has a key in the address and no login."""

import threading
import time
from collections import OrderedDict, deque
from typing import Annotated, Any

from fastapi import Depends, Request, Response

from pacewire.access.keys import digest
from pacewire.web.visits import Visit

# Requests in a minute with one key, and from one address with keys that open nothing.
MOST_FOR_KEY, MOST_MISSES = 40, 15
_SPAN_SECONDS = 60
_MOST_REMEMBERED = 10_000


class RateLimit:
    def __init__(self) -> None:
        self._seen: OrderedDict[str, deque[float]] = OrderedDict()
        self._lock = threading.Lock()

    def allows(self, who: str, most: int, now: float) -> bool:
        with self._lock:
            times = self._seen.setdefault(who, deque(maxlen=most))
            self._seen.move_to_end(who)
            if len(self._seen) > _MOST_REMEMBERED:
                self._seen.popitem(last=False)
            if allowed := len(times) < most or now - times[0] >= _SPAN_SECONDS:
                times.append(now)
            return allowed


class GuestVisit(Visit):
    """Staff who are signed in see just what the participant does."""

    def too_fast(self, key: str) -> Response | None:
        return self._limit(digest(key), MOST_FOR_KEY)

    def dead_end(self, problem: str, fix: str, status: int = 404) -> Response:
        """Only misses count against an address, so that strangers behind it cannot shut a participant out."""
        return self._limit(self.address, MOST_MISSES) or self.say(problem, fix, status, named=False)

    def say(self, title: str, text: str, status: int = 200, named: bool = True, **values: Any) -> Response:
        return self.page("guest/message.html", status, title=title, text=text, named=named, **values)

    def _limit(self, who: str, most: int) -> Response | None:
        if self.request.app.state.guest_limit.allows(who, most, time.monotonic()):
            return None
        response = self.say("That was too many tries.", "Wait a minute, and try again.", 429, named=False)
        response.headers["Retry-After"] = str(_SPAN_SECONDS)
        return response


def _admit(request: Request) -> GuestVisit:
    """No body is read. The key in the address is what another site cannot forge."""
    visit = request.state.visit = GuestVisit(request, request.app.state.study)
    return visit


Guest = Annotated[GuestVisit, Depends(_admit)]
