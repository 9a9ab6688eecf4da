"""The calls to the Google Health API: tokens, paging, field selection and refusals."""

import datetime as dt
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, HEART, PROFILE, SETTINGS, SLEEP
from pacewire_agent.sources.google_health.shapes import Reply

# A rollup's range may be no longer, and neither may its window times its page size.
LONGEST_ROLLUP_MINUTES = 14 * 1440
LARGEST_PAGE = 5000
LARGEST_SLEEP_PAGE = 25
# After a 504 the range is halved, down to this.
SHORTEST_RANGE_MINUTES = 60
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
    # What is lacking without it, for a type that only adds to steps and heart rate.
    adds: str | None = None
    rolled_up: bool = False

    @property
    def words(self) -> str:
        return self.adds or self.name.replace("-", " ")


STEPS = DataType("steps", ACTIVITY, "steps", _WEARABLES, rolled_up=True)
HEART_RATE = DataType("heart-rate", HEART, "heartRate/beatsPerMinuteAvg", _WEARABLES, rolled_up=True)
CALORIES = DataType("total-calories", ACTIVITY, "totalCalories", adds="METs", rolled_up=True)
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
SLEEP_LOGS = DataType(
    "sleep",
    SLEEP,
    "sleep(interval(startTime,endTime),stages(startTime,endTime,type),summary/minutesAsleep)",
    adds="sleep",
)
# For when the wearables' stream is empty: steps with the device that counted them, and any heart rate.
SOURCED_STEPS = DataType(
    "steps",
    ACTIVITY,
    "(dataSource,steps(count,interval(startTime,endTime,startUtcOffset)))",
    adds="which device counted the steps",
)
ANY_HEART_RATE = replace(HEART_RATE, family=None, adds="heart rate of other devices")
AGE = DataType("profile", PROFILE, "age", adds="age")
ZONE = DataType("settings", SETTINGS, "timeZone", adds="time zone")
DEVICES = DataType(
    "pairedDevices",
    SETTINGS,
    "pairedDevices(deviceType,deviceVersion,lastSyncTime,batteryLevel,batteryStatus),nextPageToken",
    adds="last sync and battery",
)
# A span that was read without one of these is read again when it answers.
MADE_UP_LATER = (STEPS, HEART_RATE, CALORIES, LEVELS, STEP_CLOCKS, SOURCED_STEPS, ANY_HEART_RATE, RESTING)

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


class Refusal(SourceUnavailable):
    """Google answered one call with an error, and may still answer others."""

    status = 0
    reason = ""


class Api:
    """A call that the participant has not allowed gives no pages, and its scope joins `refused`.

    A type that Google refuses or fails on gives none either, and joins `declined`. That is raised only
    when it leaves neither steps nor heart rate.
    """

    def __init__(
        self, token: Token, transport: Transport, rotated: Callable[[str], None] | None = None
    ) -> None:
        self.token = token
        self.refused: set[str] = set()
        self.declined: set[DataType] = set()
        self._rotated = rotated
        self._transport = transport
        self._session = transport.serve(requests.Session())
        self._access_token = ""
        self._access_ends = float("-inf")
        self._longest: dict[tuple[DataType, int], int] = {}  # minutes, by type and window

    def start_afresh(self) -> None:
        """What Google refused, or was too slow for, at the last collection may work at this one."""
        self.refused, self.declined, self._longest = set(), set(), {}

    def allows(self, scope: str) -> bool:
        return scope in self.token.scopes and scope not in self.refused

    def gives(self, kind: DataType) -> bool:
        return self.allows(kind.scope) and kind not in self.declined

    def use(self, access_token: str, seconds: int) -> None:
        self._access_token, self._access_ends = access_token, time.monotonic() + seconds - 60

    def account(self) -> str:
        try:
            pages = self._pages("identity", {"fields": "healthUserId"})
        except _NotAllowed:
            pages = []
        if not (pages and pages[0].health_user_id):
            raise SourceUnavailable("Google Health did not say whose account this is.", GOOGLE.link_fix)
        return pages[0].health_user_id

    def person(self) -> list[Reply]:
        """Age and time zone."""
        return self._about(AGE) + self._about(ZONE)

    def devices(self) -> list[Reply]:
        return self._about(DEVICES, pageSize=100)

    def roll_up(
        self, kind: DataType, first_minute: int, end_minute: int, window_minutes: int = 1
    ) -> list[Reply]:
        """Windows count from `first_minute`."""
        query = {"fields": f"rollupDataPoints(startTime,{kind.fields}),nextPageToken"}
        most = min(LONGEST_ROLLUP_MINUTES // window_minutes, LARGEST_PAGE)

        def read(start: int, end: int) -> list[Reply]:
            body = {
                "range": {"startTime": _stamp(start), "endTime": _stamp(end)},
                "windowSize": f"{window_minutes * 60}s",
                "pageSize": min((end - start) // window_minutes + 1, most),
                **({"dataSourceFamily": kind.family} if kind.family else {}),
            }
            return self._pages(f"dataTypes/{kind.name}/dataPoints:rollUp", query, body)

        return self._data(kind, lambda: self._halving(kind, first_minute, end_minute, window_minutes, read))

    def intervals(self, kind: DataType, first_minute: int, end_minute: int) -> list[Reply]:
        """Those that start in the span."""

        def read(start: int, end: int) -> list[Reply]:
            return self._points(kind, "interval.start_time", _stamp(start), _stamp(end), end - start + 1)

        return self._data(kind, lambda: self._halving(kind, first_minute, end_minute, 1, read))

    def sleeps(self, first_minute: int, end_minute: int) -> list[Reply]:
        """Those that end in the span: Google refuses to look for a session by its start."""
        asked = ("interval.end_time", _stamp(first_minute), _stamp(end_minute), LARGEST_SLEEP_PAGE)
        return self._data(SLEEP_LOGS, lambda: self._points(SLEEP_LOGS, *asked))

    def resting_rates(self, first: dt.date, last: dt.date) -> list[Reply]:
        limits = first.isoformat(), (last + ONE_DAY).isoformat()
        return self._data(RESTING, lambda: self._points(RESTING, "date", *limits, (last - first).days + 2))

    def _points(self, kind: DataType, member: str, low: str, high: str, expected: int) -> list[Reply]:
        member = f"{kind.name.replace('-', '_')}.{member}"
        sourced = kind is SOURCED_STEPS  # only `list` names a point's device
        query = {
            "filter": f'{member} >= "{low}" AND {member} < "{high}"',
            "fields": f"dataPoints{'' if sourced else '/'}{kind.fields},nextPageToken",
            "pageSize": min(expected, LARGEST_PAGE),
            **({"dataSourceFamily": kind.family} if kind.family else {}),
        }
        return self._pages(f"dataTypes/{kind.name}/dataPoints{'' if sourced else ':reconcile'}", query)

    def _about(self, kind: DataType, **query: Any) -> list[Reply]:
        return self._data(kind, lambda: self._pages(kind.name, {"fields": kind.fields, **query}))

    def _data(self, kind: DataType, read: Callable[[], list[Reply]]) -> list[Reply]:
        try:
            return read() if self.gives(kind) else []
        except _NotAllowed:
            if kind.adds and kind.scope in (ACTIVITY, HEART):
                self.declined.add(kind)
            else:
                self.refused.add(kind.scope)
        except Refusal:
            self.declined.add(kind)
            if not (self.gives(STEPS) or self.gives(HEART_RATE)):
                raise
        return []

    def _halving(
        self, kind: DataType, start: int, end: int, window: int, read: Callable[[int, int], list[Reply]]
    ) -> list[Reply]:
        """A 504 means that the range took Google too long. A smaller page would not help a rollup."""
        pages: list[Reply] = []
        while start < end:
            length = min(end - start, self._longest.get((kind, window), LONGEST_ROLLUP_MINUTES))
            self._transport.retries_504 = shortest = length <= SHORTEST_RANGE_MINUTES
            try:
                pages += read(start, start + length)
                start += length
            except Refusal as refusal:
                if refusal.status != 504 or shortest:
                    raise
                self._longest[kind, window] = -(-length // (2 * window)) * window
            finally:
                self._transport.retries_504 = True
        return pages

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
        try:
            return self._session.request(
                "POST" if body else "GET",
                f"{self.token.addresses.api.rstrip('/')}/v4/users/me/{path}",
                params=query | {"prettyPrint": "false"},
                data=msgspec.json.encode(body) if body else None,
                headers=headers | ({"Content-Type": "application/json"} if body else {}),
            )
        except Overloaded as error:
            if error.status < 500 or error.retry_at:
                raise
            refusal = Refusal(error.problem, error.fix)
            refusal.status = error.status
            raise refusal from None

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
    problem = f"Google Health refused a call (HTTP {response.status_code}, {reason})."
    if response.status_code == 401:
        return SourceUnavailable(problem, GOOGLE.link_fix, Cause.CONSENT_NEEDED)
    if reason in _REFUSALS:
        refusal = Refusal(*_REFUSALS[reason])
    elif response.status_code == 403:
        refusal = Refusal(problem, GOOGLE.link_fix, Cause.CONSENT_NEEDED)
    else:
        refusal = Refusal(problem, "If this lasts, the service has changed: update the agent.")
    refusal.status, refusal.reason = response.status_code, reason
    return refusal


def _stamp(minute: int) -> str:
    return f"{utc_datetime(minute):%Y-%m-%dT%H:%M}:00Z"
