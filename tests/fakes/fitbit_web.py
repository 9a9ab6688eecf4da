"""A stand-in for the Fitbit Web API that serves one recording: zero-filled days on the wearer's clock."""

import base64
import datetime as dt
import re

from pacewire_agent.calendars import utc_datetime
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.sources.fitbit_web import consent
from pacewire_agent.sources.fitbit_web.service import FITBIT
from tests.fakes.oauth_service import OAuthService, Response

_INTRADAY = r"/1/user/-/activities/(steps|heart|calories)/date/(\d{4}-\d\d-\d\d)/1d/1min\.json"


class FakeFitbit(OAuthService):
    service, consent = FITBIT, consent

    def __init__(self, recording, *, zone="UTC", age=None, account="ABC123"):
        super().__init__(account)
        self.recording, self.zone, self.age = recording, zone, age or recording.age
        self.calls_left, self.reset_seconds = 150, 1800
        self.switched_off = False
        self.sync(recording.synced_through)

    def answer(self, request):
        if self.switched_off:
            self.requests.append(request)
            return self.error(410)
        return super().answer(request)

    def error(self, status):
        return self.token_error("expired_token" if status == 401 else "request", status)

    def token_error(self, word, status=400):
        return Response(status, {"errors": [{"errorType": word, "message": "Stand-in"}], "success": False})

    def credentials(self, request):
        pair = base64.b64decode(request.headers.get("Authorization", "").removeprefix("Basic "))
        return tuple(pair.decode().split(":"))

    def lasting_grant(self, asked, form):
        """A refresh token works once."""
        self._refresh_tokens.discard(form.get("refresh_token"))
        return {"refresh_token": self._new_secret(48, self._refresh_tokens), "user_id": self.account}

    def data(self, request):
        response = Response(body=self._reply(request.path)) if self.calls_left else self.error(429)
        self.calls_left = max(self.calls_left - 1, 0)
        limits = {"Limit": 150, "Remaining": self.calls_left, "Reset": self.reset_seconds}
        response.headers = {f"Fitbit-Rate-Limit-{name}": str(value) for name, value in limits.items()}
        return response

    def _reply(self, path):
        if path == "/1/user/-/profile.json":
            return {"user": {"encodedId": self.account, "timezone": self.zone, "age": self.age}}
        if path == "/1/user/-/devices.json":
            local = utc_datetime(self.last_sync + self.recording.calendar.offset_minutes(self.last_sync))
            synced = f"{local:%Y-%m-%dT%H:%M}:11.000"
            phone = {
                "deviceVersion": "MobileTrack",
                "battery": "Empty",
                "lastSyncTime": "2099-01-01T00:00:00",
            }
            tracker = {"battery": "High", "batteryLevel": 90, "lastSyncTime": synced}
            return [{"type": "TRACKER"} | device for device in (phone, tracker)]
        resource, date = re.fullmatch(_INTRADAY, path).groups()
        rows, value = getattr(self, f"_{resource}")(dt.date.fromisoformat(date))
        dataset = [
            {"time": f"{wall // 60:02}:{wall % 60:02}:00", **row} for wall, row in sorted(rows.items())
        ]
        return {
            f"activities-{resource}": [{"dateTime": date, "value": value}],
            f"activities-{resource}-intraday": {
                "dataset": dataset,
                "datasetInterval": 1,
                "datasetType": "minute",
            },
        }

    def _by_wall(self, channel, date):
        day, start = self.recording.day(date), self.recording.calendar.day_start(date)
        values = (
            day.channels[channel].tolist()[: max(self.last_sync - start, 0)]
            if channel in day.channels
            else []
        )
        return {
            day.clock.wall_minute(n): value
            for n, value in reversed(list(enumerate(values)))
            if value != MISSING
        }

    def _steps(self, date):
        steps = self._by_wall(Channel.STEPS, date)
        return {wall: {"value": steps.get(wall, 0)} for wall in range(1440)}, str(sum(steps.values()))

    def _heart(self, date):
        resting = self.recording.resting_hr.get(date)
        rows = {wall: {"value": rate} for wall, rate in self._by_wall(Channel.HEART_RATE, date).items()}
        return rows, {"heartRateZones": []} | ({"restingHeartRate": resting} if resting else {})

    def _calories(self, date):
        mets, levels = self._by_wall(Channel.METS, date), self._by_wall(Channel.INTENSITY, date)
        rows = {
            wall: {
                "level": levels.get(wall, 0),
                "mets": mets.get(wall, 10),
                "value": mets.get(wall, 10) * 0.12,
            }
            for wall in range(1440)
        }
        return rows, str(round(sum(row["value"] for row in rows.values())))
