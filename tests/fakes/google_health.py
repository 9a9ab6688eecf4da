"""A stand-in for the Google Health API that serves one recording.

Every request and reply is checked against the discovery document, and against the limits in its prose.
"""

import datetime as dt
import json
import re
import time

import numpy as np

from pacewire_agent.calendars import utc_minute
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.sources.google_health import consent
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, HEART, PROFILE, SETTINGS, SLEEP
from tests.fakes import discovery
from tests.fakes.oauth_service import OAuthService, Response

LEVELS = ("SEDENTARY", "LIGHTLY_ACTIVE", "MODERATELY_ACTIVE", "VERY_ACTIVE")
PHONE_STEPS = 7  # what a phone in the pocket adds to every tenth minute
WEARABLES = "users/me/dataSourceFamilies/google-wearables"
_SCOPES = {
    "steps": ACTIVITY,
    "total-calories": ACTIVITY,
    "activity-level": ACTIVITY,
    "heart-rate": HEART,
    "daily-resting-heart-rate": HEART,
    "sleep": SLEEP,
    "profile": PROFILE,
    "settings": SETTINGS,
    "pairedDevices": SETTINGS,
}
_FILTERED = {
    "steps": "interval.start_time",
    "activity-level": "interval.start_time",
    "heart-rate": "sample_time.physical_time",
    "daily-resting-heart-rate": "date",
    "sleep": "interval.end_time",
}
_STATUSES = {
    400: "INVALID_ARGUMENT",
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    429: "RESOURCE_EXHAUSTED",
}
_WATCH = {
    "recordingMethod": "PASSIVELY_MEASURED",
    "device": {"displayName": "Inspire 3"},
    "platform": "FITBIT",
}
_PHONE = {
    "recordingMethod": "PASSIVELY_MEASURED",
    "device": {"formFactor": "PHONE"},
    "platform": "HEALTH_CONNECT",
}


def stamp(seconds):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def sleep_session(start_second, *stages, minutes_asleep=None):
    """Each stage is its type and its seconds."""
    parts, end = [], start_second
    for kind, seconds in stages:
        parts.append({"startTime": stamp(end), "endTime": stamp(end := end + seconds), "type": kind})
    summary = {} if minutes_asleep is None else {"summary": {"minutesAsleep": str(minutes_asleep)}}
    return {"interval": {"startTime": stamp(start_second), "endTime": stamp(end)}, "stages": parts} | summary


class FakeGoogle(OAuthService):
    """`recording` is read at each call, so a test revises a day by changing its arrays.

    `samples` are raw heart-rate samples, (seconds since 1970, bpm), in place of one for each minute.
    """

    service, consent = GOOGLE, consent
    HEADERS = OAuthService.HEADERS | {
        "Vary": "Origin, X-Origin, Referer",
        "Server": "ESF",
        "Cache-Control": "private",
        "X-XSS-Protection": "0",
        "X-Frame-Options": "SAMEORIGIN",
        "X-Content-Type-Options": "nosniff",
        "Alt-Svc": 'h3=":443"; ma=2592000,h3-29=":443"; ma=2592000',
    }

    def __init__(self, recording, *, zone="UTC", age=None, account="4242", samples=None, tls=None):
        super().__init__(account, tls)
        self.recording, self.zone, self.age, self.samples = recording, zone, age or recording.age, samples
        self.battery = 64
        later = {"batteryStatus": "Empty", "lastSyncTime": "2099-01-01T00:00:00Z"}
        self.other_devices = [
            {"deviceType": "SCALE", "batteryLevel": 3} | later,
            {"deviceType": "TRACKER", "deviceVersion": "MobileTrack"} | later,
        ]
        self.refusals = {}  # by data type: the HTTP status, and Google's reason
        self.joins_levels = False  # a run of one level is one interval
        self.page_limit = 5000
        self.empty_pages = False  # every second page is empty, yet carries a token
        self.slowest_minutes = None  # a longer range of minute data times out, whatever the page size
        self.wearables_hidden = ()  # types for which the family of wearables matches nothing
        self.sync_dated = True
        self.counters = {"watch": _WATCH, "phone": _PHONE}  # what `list` says counted the steps
        self.sleeps = []  # as from `sleep_session`
        self.sync(recording.synced_through)

    def error(self, status, reason=None):
        details = [{"@type": "type.googleapis.com/google.rpc.ErrorInfo", "reason": reason}]
        error = {"code": status, "message": "Stand-in", "status": _STATUSES.get(status, "UNAVAILABLE")}
        return Response(status, {"error": error | ({"details": details} if reason else {})})

    def token_error(self, word, status=400):
        return Response(status, {"error": word, "error_description": "Stand-in"})

    def credentials(self, request):
        return request.form.get("client_id"), request.form.get("client_secret")

    def lasting_grant(self, asked, form):
        if not asked or asked.get("access_type") != "offline" or "consent" not in asked.get("prompt", ""):
            return {}
        assert "include_granted_scopes" not in asked
        assert set(asked["scope"].split()) <= set(discovery.document()["auth"]["oauth2"]["scopes"])
        lifetime = {"refresh_token_expires_in": self.consent_seconds} if self.consent_seconds else {}
        return {"refresh_token": self._new_secret(77, self._refresh_tokens)} | lifetime

    def data(self, request):
        method = discovery.check_request(request.method, request.path, request.query, request.body)
        path = request.path.removeprefix("/v4/users/me/")
        kind = path.split("/")[1] if "/" in path else path
        if kind in _SCOPES and _SCOPES[kind] not in self.granted:
            return self.error(403, "MISSING_OAUTH_SCOPE")
        if kind in self.refusals:
            return self.error(*self.refusals[kind])
        asked = json.loads(request.body) if request.body else request.query
        if self.slowest_minutes and _minutes_asked(asked) > self.slowest_minutes:
            return self.error(504)
        if kind in self.wearables_hidden and asked.get("dataSourceFamily") == WEARABLES:
            return Response()
        if path.endswith(":rollUp"):
            reply = self._page("rollupDataPoints", self._roll_up(kind, asked), asked)
        elif "/" in path:
            reply = self._page("dataPoints", self._points(kind, asked, path.endswith(":reconcile")), asked)
        else:
            reply = self._about(kind)
        discovery.check_value(reply, method["response"])
        return Response(body=discovery.select(reply, discovery.parse_fields(request.query.get("fields", ""))))

    def _about(self, kind):
        name = {"name": f"users/{self.account}/{kind}"}
        if kind == "identity":
            return name | {"healthUserId": self.account}
        if kind == "profile":
            return name | ({"age": self.age} if self.age else {})
        if kind == "settings":
            return name | {"timeZone": self.zone, "utcOffset": self._offset(self.last_sync)}
        tracker = {
            "deviceType": "TRACKER",
            "batteryLevel": self.battery,
            "batteryStatus": "Medium" if self.battery > 20 else "Low",
            "lastSyncTime": stamp(self.last_sync * 60 + 11).replace("Z", ".250Z"),
        }
        if not self.sync_dated:
            del tracker["lastSyncTime"]
        return {"pairedDevices": [*self.other_devices, *([tracker] if self.last_sync else [])]}

    def _page(self, member, points, asked):
        query = str(hash(json.dumps(asked | {"pageToken": ""}, sort_keys=True)))
        start, turn, same = asked.get("pageToken", f"0:0:{query}").split(":")
        assert same == query, "the request changed between pages"
        start, turn = int(start), int(turn)
        size = (
            0
            if self.empty_pages and turn % 2 == 0
            else min(int(asked.get("pageSize", 1440)), self.page_limit)
        )
        page = points[start : start + size]
        more = {"nextPageToken": f"{start + size}:{turn + 1}:{query}"} if start + size < len(points) else {}
        return ({member: page} if page else {}) | more

    def _synced(self, channel, first, end):
        """(minutes, values) that have reached Google."""
        series = self.recording.channels.get(channel)
        end = max(min(end, self.last_sync), first)
        values = series.between(first, end) if series else np.full(end - first, MISSING)
        at = np.flatnonzero(values != MISSING)
        return at + first, values[at]

    def _beats(self, first, end):
        if self.samples is None:
            minutes, rates = self._synced(Channel.HEART_RATE, first, end)
            return minutes * 60 + 7, rates
        seconds, rates = self.samples
        inside = (seconds >= first * 60) & (seconds < min(end, self.last_sync) * 60)
        return seconds[inside], rates[inside]

    def _calories(self, first, end):
        """The resting rate moves from day to day, as it does with body weight."""
        minutes, mets = self._synced(Channel.METS, first, end)
        days = np.array([(m + self.recording.calendar.offset_minutes(m)) // 1440 for m in minutes.tolist()])
        return minutes, ((1.1857 + 0.06 * (days % 3)) * mets / 10).astype(np.float32).astype(float)

    def _roll_up(self, kind, asked):
        start, end = (dt.datetime.fromisoformat(asked["range"][side]) for side in ("startTime", "endTime"))
        width, longest = int(asked["windowSize"][:-1]) // 60, (90 if kind == "steps" else 14) * 1440
        first, end = utc_minute(start), utc_minute(end)
        assert start.second == 0, "windows count from the start, so it must be a whole minute"
        assert 0 < end - first <= longest and width * asked.get("pageSize", 1440) <= longest
        if kind == "steps":
            minutes, values = self._synced(Channel.STEPS, first, end)
            if asked.get("dataSourceFamily") != WEARABLES:
                values = values + PHONE_STEPS * (minutes % 10 == 0)
        elif kind == "heart-rate":
            seconds, values = self._beats(first, end)
            minutes = seconds // 60
        else:
            assert kind == "total-calories"
            minutes, values = self._calories(first, end)
        windows, cuts = np.unique((minutes - first) // width, return_index=True)
        values, cuts = values.tolist(), [*cuts.tolist(), len(values)]
        return [
            {"startTime": stamp(at * 60), "endTime": stamp(min(at + width, end) * 60)}
            | _rolled(kind, values[cuts[n] : cuts[n + 1]], at)
            for n, at in enumerate((first + windows * width).tolist())
        ][::-1]

    def _points(self, kind, asked, reconciled):
        member = re.escape(f"{kind.replace('-', '_')}.{_FILTERED[kind]}")
        low, high = re.fullmatch(rf'{member} >= "(\S+)" AND {member} < "(\S+)"', asked["filter"]).groups()
        if kind == "daily-resting-heart-rate":
            return self._resting_rates(dt.date.fromisoformat(low), dt.date.fromisoformat(high))
        first, end = (utc_minute(dt.datetime.fromisoformat(text)) for text in (low, high))
        if kind == "sleep":
            assert int(asked["pageSize"]) <= 25 and "dataSourceFamily" not in asked
            return [{"sleep": each} for each in self.sleeps if low <= each["interval"]["endTime"] < high][
                ::-1
            ]
        make = {
            "steps": self._step_points,
            "heart-rate": self._beat_points,
            "activity-level": self._level_points,
        }
        points = make[kind](first, end)
        if reconciled:
            return points[::-1]
        points = [{"dataSource": self.counters["watch"]} | point for point in points]
        if kind == "steps" and self.counters["phone"]:
            for minute in range(-(-first // 10) * 10, min(end, self.last_sync), 10):
                steps = {"interval": self._interval(minute, 1), "count": str(PHONE_STEPS)}
                points.append({"dataSource": _PHONE, "steps": steps})
        return points[::-1]

    def _step_points(self, first, end):
        minutes, counts = self._synced(Channel.STEPS, first, end)
        return [
            {"steps": {"interval": self._interval(minute, 1)} | ({"count": str(count)} if count else {})}
            for minute, count in zip(minutes.tolist(), counts.tolist(), strict=True)
        ]

    def _beat_points(self, first, end):
        points = []
        for second, rate in zip(*(column.tolist() for column in self._beats(first, end)), strict=True):
            when = {"physicalTime": stamp(second), "utcOffset": self._offset(second // 60)}
            points.append({"heartRate": {"sampleTime": when, "beatsPerMinute": str(rate)}})
        return points

    def _level_points(self, first, end):
        """Those that start in the span."""
        reach = 1440 * self.joins_levels
        minutes, levels = self._synced(Channel.INTENSITY, first - reach, end + reach)
        runs = []
        for minute, level in zip(minutes.tolist(), levels.tolist(), strict=True):
            if self.joins_levels and runs and runs[-1][1:] == [minute, level]:
                runs[-1][1] += 1
            else:
                runs.append([minute, minute + 1, level])
        return [
            {
                "activityLevel": {
                    "interval": self._interval(at, until - at),
                    "activityLevelType": LEVELS[level],
                }
            }
            for at, until, level in runs
            if first <= at < end
        ]

    def _resting_rates(self, first, end):
        return [
            {
                "dailyRestingHeartRate": {
                    "date": {"year": d.year, "month": d.month, "day": d.day},
                    "beatsPerMinute": str(rate),
                }
            }
            for d, rate in self.recording.resting_hr.items()
            if first <= d < end and self.recording.calendar.day_start(d) < self.last_sync
        ]

    def _interval(self, minute, length):
        return {
            "startTime": stamp(minute * 60),
            "startUtcOffset": self._offset(minute),
            "endTime": stamp((minute + length) * 60),
            "endUtcOffset": self._offset(minute + length),
        }

    def _offset(self, minute):
        return f"{self.recording.calendar.offset_minutes(minute) * 60}s"


def _minutes_asked(asked):
    ends = asked["range"].values() if "range" in asked else re.findall(r'"(\S+Z)"', asked.get("filter", ""))
    minutes = [utc_minute(dt.datetime.fromisoformat(text)) for text in ends]
    return max(minutes, default=0) - min(minutes, default=0)


def _rolled(kind, values, minute):
    total = sum(values)
    if kind == "steps":
        # Both spellings of a true zero.
        return {"steps": {"countSum": str(total)} if total or minute % 2 else {}}
    if kind == "total-calories":
        return {"totalCalories": {"kcalSum": total}}
    figures = {"Avg": total / len(values), "Min": min(values), "Max": max(values)}
    return {"heartRate": {f"beatsPerMinute{name}": figure for name, figure in figures.items()}}
