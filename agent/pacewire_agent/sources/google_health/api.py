"""The calls to the Google Health API: tokens, paging, field selection and refusals."""

import datetime as dt
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec
import requests

from pacewire_agent.calendars import ONE_DAY, utc_datetime
from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.cloud.accounts import Token
from pacewire_agent.sources.cloud.oauth import error_word, read_grant
from pacewire_agent.sources.cloud.transport import Overloaded, Transport
from pacewire_agent.sources.google_health.replies import parse
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, HEART, PROFILE, SETTINGS
from pacewire_agent.sources.google_health.shapes import Reply

# A rollup's range may be no longer, and neither may its window times its page size.
LONGEST_ROLLUP_MINUTES = 14 * 1440
LARGEST_PAGE, SMALLEST_PAGE = 5000, 200
MOST_PAGES = 500
_WEARABLES = "users/me/dataSourceFamilies/google-wearables"


@dataclass(frozen=True)
class DataType:
    name: str
    scope: str
    # A whole object where a zero may be left out of it: selecting the number would drop the minute.
    fields: str
    # Steps and heart rate show wear, so they must not come from a phone. Calories and levels are worked
    # out by Google, which does not always credit them to the tracker.
    family: str | None = None
    # What is lacking without it. A type with such words may be refused, and the others are still read.
    adds: str | None = None


STEPS = DataType("steps", ACTIVITY, "steps", _WEARABLES)
HEART_RATE = DataType("heart-rate", HEART, "heartRate/beatsPerMinuteAvg", _WEARABLES)
CALORIES = DataType("total-calories", ACTIVITY, "totalCalories", adds="METs")
LEVELS = DataType(
    "activity-level",
    ACTIVITY,
    "activityLevel(activityLevelType,interval(startTime,endTime,startUtcOffset))",
    adds="activity level",
)
STEP_CLOCKS = DataType(
    "steps", ACTIVITY, "steps/interval(startTime,startUtcOffset)", _WEARABLES, adds="travel"
)
RESTING = DataType(
    "daily-resting-heart-rate", HEART, "dailyRestingHeartRate(date,beatsPerMinute)", adds="resting heart rate"
)

_REFUSALS = {
    "ACCOUNT_NOT_LINKED": (
        "This Google account has no Google Health profile.",
        "Sign in to the Google Health phone app with it, or link the account that the app uses.",
        Cause.CONSENT_NEEDED,
    ),
    "RESOURCE_PERMISSION_DENIED": (
        "Google Health no longer honours this consent.",
        "Remove the study's app under the Google account's third-party connections, then link again.",
        Cause.CONSENT_NEEDED,
    ),
    "DISALLOWED_OAUTH_SCOPES": (
        "The token also covers other Google services, which Google Health does not allow.",
        "Use an OAuth client made for this study alone, then link again.",
        Cause.CONSENT_NEEDED,
    ),
    "API_PRIVATE_PREVIEW_ACCESS_DENIED": (
        "Google has not admitted the study's Cloud project to the Google Health API.",
        "Ask Google for access; new consent will not help.",
        Cause.SOURCE_FAILED,
    ),
    "SERVICE_DISABLED": (
        "The Google Health API is not enabled in the study's Cloud project.",
        "Enable it in the Google Cloud console.",
        Cause.SOURCE_FAILED,
    ),
}
_NO_SCOPE = ("MISSING_OAUTH_SCOPE", "ACCESS_TOKEN_SCOPE_INSUFFICIENT")


class _NotAllowed(Exception):
    pass


class _Rejected(SourceUnavailable):
    """Google does not take the request as it is made, whoever makes it."""


class Api:
    """A call that the participant has not allowed gives no pages, and its scope joins `refused`.

    A type that only adds to steps and heart rate joins `declined` instead, also if Google rejects the call.
    """

    def __init__(
        self, token: Token, transport: Transport, rotated: Callable[[str], None] | None = None
    ) -> None:
        self.token = token
        self.refused: set[str] = set()
        self.declined: set[DataType] = set()
        self._rotated = rotated
        self._session = transport.serve(requests.Session())
        self._access_token = ""
        self._access_ends = float("-inf")
        self._page_size = LARGEST_PAGE

    def start_afresh(self) -> None:
        """What Google refused, or was too slow for, at the last collection may work at this one."""
        self.refused, self.declined, self._page_size = set(), set(), LARGEST_PAGE

    def allows(self, scope: str) -> bool:
        return scope in self.token.scopes and scope not in self.refused

    def gives(self, kind: DataType) -> bool:
        return self.allows(kind.scope) and kind not in self.declined

    def use(self, access_token: str, seconds: int) -> None:
        self._access_token, self._access_ends = access_token, time.monotonic() + seconds - 60

    def account(self) -> str:
        pages = self._about(None, "identity", {"fields": "healthUserId"})
        if not (pages and pages[0].health_user_id):
            raise SourceUnavailable("Google Health did not say whose account this is.", GOOGLE.link_fix)
        return pages[0].health_user_id

    def person(self) -> list[Reply]:
        """Age and time zone."""
        age = self._about(PROFILE, "profile", {"fields": "age"})
        return age + self._about(SETTINGS, "settings", {"fields": "timeZone"})

    def devices(self) -> list[Reply]:
        fields = (
            "pairedDevices(deviceType,deviceVersion,lastSyncTime,batteryLevel,batteryStatus),nextPageToken"
        )
        return self._about(SETTINGS, "pairedDevices", {"fields": fields, "pageSize": 100})

    def roll_up(
        self, kind: DataType, first_minute: int, end_minute: int, window_minutes: int = 1
    ) -> list[Reply]:
        """Windows count from `first_minute`."""
        query = {"fields": f"rollupDataPoints(startTime,{kind.fields}),nextPageToken"}
        body = {
            "range": {"startTime": _stamp(first_minute), "endTime": _stamp(end_minute)},
            "windowSize": f"{window_minutes * 60}s",
            **({"dataSourceFamily": kind.family} if kind.family else {}),
        }
        path, most = f"dataTypes/{kind.name}/dataPoints:rollUp", LONGEST_ROLLUP_MINUTES // window_minutes
        return self._data(kind, lambda size: self._pages(path, query, body | {"pageSize": min(size, most)}))

    def intervals(self, kind: DataType, first_minute: int, end_minute: int) -> list[Reply]:
        """Those that start in the span."""
        return self._reconcile(kind, "interval.start_time", _stamp(first_minute), _stamp(end_minute))

    def resting_rates(self, first: dt.date, last: dt.date) -> list[Reply]:
        return self._reconcile(RESTING, "date", first.isoformat(), (last + ONE_DAY).isoformat())

    def _reconcile(self, kind: DataType, member: str, low: str, high: str) -> list[Reply]:
        member = f"{kind.name.replace('-', '_')}.{member}"
        query = {
            "filter": f'{member} >= "{low}" AND {member} < "{high}"',
            "fields": f"dataPoints/{kind.fields},nextPageToken",
            **({"dataSourceFamily": kind.family} if kind.family else {}),
        }
        path = f"dataTypes/{kind.name}/dataPoints:reconcile"
        return self._data(kind, lambda size: self._pages(path, query | {"pageSize": size}))

    def _about(self, scope: str | None, path: str, query: dict[str, Any]) -> list[Reply]:
        try:
            return [] if scope and not self.allows(scope) else self._pages(path, query)
        except _NotAllowed:
            self.refused.update([scope] if scope else [])
            return []

    def _data(self, kind: DataType, read: Callable[[int], list[Reply]]) -> list[Reply]:
        """`read` is given the page size."""
        try:
            return self._shrinking(read) if self.gives(kind) else []
        except (_NotAllowed, _Rejected) as error:
            if kind.adds:
                self.declined.add(kind)
            elif isinstance(error, _NotAllowed):
                self.refused.add(kind.scope)
            else:
                raise
            return []

    def _shrinking(self, read: Callable[[int], list[Reply]]) -> list[Reply]:
        """A 504 means the page took Google too long. The size cannot change between pages, so start over."""
        while True:
            try:
                return read(self._page_size)
            except Overloaded as error:
                if error.status != 504 or self._page_size <= SMALLEST_PAGE:
                    raise
                self._page_size //= 5

    def _pages(self, path: str, query: dict[str, Any], body: dict[str, Any] | None = None) -> list[Reply]:
        """Only a missing token ends the list: a page may be short, or even empty."""
        pages: list[Reply] = []
        onward: dict[str, str] = {}
        while True:
            page = self._call(path, query, body | onward) if body else self._call(path, query | onward, None)
            repeated = any(page.next_page_token == earlier.next_page_token for earlier in pages)
            pages.append(page)
            if not page.next_page_token:
                return pages
            if repeated or len(pages) == MOST_PAGES:
                raise SourceUnavailable(
                    "Google Health's pages do not end.", "The agent tries again by itself."
                )
            onward = {"pageToken": page.next_page_token}

    def _call(self, path: str, query: dict[str, Any], body: dict[str, Any] | None) -> Reply:
        if time.monotonic() >= self._access_ends:
            self._refresh()
        response = self._send(path, query, body)
        if response.status_code == 401:
            self._refresh()
            response = self._send(path, query, body)
        if response.status_code != 200:
            raise _refusal(response)
        return parse(response.content)

    def _send(self, path: str, query: dict[str, Any], body: dict[str, Any] | None) -> requests.Response:
        headers = {"Authorization": f"Bearer {self._access_token}"}
        return self._session.request(
            "POST" if body else "GET",
            f"{self.token.addresses.api.rstrip('/')}/v4/users/me/{path}",
            params=query | {"prettyPrint": "false"},
            data=msgspec.json.encode(body) if body else None,
            headers=headers | ({"Content-Type": "application/json"} if body else {}),
        )

    def _refresh(self) -> None:
        form = {
            "grant_type": "refresh_token",
            "refresh_token": self.token.refresh_token,
            "client_id": self.token.client_id,
            "client_secret": self.token.client_secret,
        }
        grant = read_grant(GOOGLE, self._session.post(self.token.addresses.token, data=form))
        self.use(grant.access_token, grant.expires_in)
        if grant.refresh_token not in ("", self.token.refresh_token):
            self.token = msgspec.structs.replace(self.token, refresh_token=grant.refresh_token)
            if self._rotated:
                self._rotated(grant.refresh_token)


def _refusal(response: requests.Response) -> Exception:
    named = re.search(rb'"reason"\s*:\s*"(\w+)"', response.content)
    reason = error_word(named[1].decode() if named else "")
    if reason in _NO_SCOPE:
        return _NotAllowed()
    if response.status_code == 412 and not named:
        reason = "ACCOUNT_NOT_LINKED"
    if reason in _REFUSALS:
        return SourceUnavailable(*_REFUSALS[reason])
    problem = f"Google Health refused a call (HTTP {response.status_code}, {reason})."
    if response.status_code in (401, 403):
        return SourceUnavailable(problem, GOOGLE.link_fix, Cause.CONSENT_NEEDED)
    return _Rejected(problem, "If this lasts, the service has changed: update the agent.")


def _stamp(minute: int) -> str:
    return f"{utc_datetime(minute):%Y-%m-%dT%H:%M}:00Z"
