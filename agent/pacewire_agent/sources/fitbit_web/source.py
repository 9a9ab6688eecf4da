"""The Fitbit Web API source: three calls for each day, from the day before the last sync that was read."""

import contextlib
import datetime as dt
from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec import Struct

from pacewire_agent.calendars import ONE_DAY, Calendar, dates_between, find_zone, utc_minute, zone_changes
from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.minutes import MISSING, Series, Values
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.records import DayClock
from pacewire_agent.sources.base import Batch, SourceContext
from pacewire_agent.sources.cloud.accounts import Token
from pacewire_agent.sources.cloud.source import (
    DEFAULT_BACKFILL_DAYS,
    CloudSource,
    Tracker,
    precedence,
    read_cursor,
)
from pacewire_agent.sources.cloud.values import ReplyError, is_tracker
from pacewire_agent.sources.fitbit_web.client import Client, Profile
from pacewire_agent.sources.fitbit_web.service import FITBIT, SwitchedOff


class Progress(Struct, kw_only=True, tag=1, tag_field="format"):
    """The source's cursor. Minutes are UTC minutes, and 0 until something has been read."""

    account: str
    first_date: dt.date | None = None
    next_date: dt.date | None = None
    earliest: int = 0
    delivered: int = 0
    barrier: int = 0  # earlier minutes came from a previous account or time zone, and are left alone
    timezone: str | None = None
    seen: str = ""  # the sync and the dates that the last whole collection saw

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)


class FitbitWeb(CloudSource):
    name = "fitbit-web"
    service = FITBIT
    precedence = precedence(motion=15, heart_rate=25)

    def __init__(self, context: SourceContext) -> None:
        super().__init__(context)
        self._client: Client | None = None

    def probe(self, token: Token) -> None:
        with self._connected(token) as client:
            self._ask_tracker(client)

    def batches(self, token: Token, cursor: bytes | None) -> Iterator[Batch]:
        progress = read_cursor(cursor, Progress) or Progress(account=token.account)
        if progress.account != token.account:
            old, progress = progress, Progress(account=token.account)
            if not self.discards_stored_minutes(token):
                progress.earliest = old.earliest
                progress.delivered = progress.barrier = old.delivered
            elif old.delivered:
                yield self.taking_back(old.earliest, old.delivered, progress.encode())
        with self._connected(token) as client:
            profile = self._ask_tracker(client)
            if self.tracker is None:
                raise SourceUnavailable(
                    "No tracker has synced to this Fitbit account.", "Pair one.", Cause.NOT_SYNCED
                )
            sync = max(self.tracker.last_sync_minute, progress.delivered)
            seen = f"{sync} {self.person.start_date} {self.person.end_date}"
            if seen != progress.seen:
                yield from self._catch_up(client, progress, profile, sync)
                progress.seen = seen
                yield Batch(cursor=progress.encode())

    @contextlib.contextmanager
    def _connected(self, token: Token) -> Iterator[Client]:
        """After one 410 no call is made again, even after a restart."""
        if token.switched_off:
            raise SwitchedOff
        if self._client is None or self._client.token != token:
            self._client = Client(token, self.transport, lambda new: self._update_token(refresh_token=new))
        try:
            yield self._client
        except SwitchedOff:
            self._update_token(switched_off=True)
            raise

    def _ask_tracker(self, client: Client) -> Profile:
        profile = client.profile()
        try:
            zone = find_zone(profile.timezone)
        except InputError as error:
            raise ReplyError(f"In the Fitbit profile, {error.problem}") from None
        self.note_trackers(
            Tracker(
                utc_minute(device.last_sync_time.replace(tzinfo=zone)), device.battery_level, device.battery
            )
            for device in client.devices()
            if device.last_sync_time and is_tracker(device.type, device.device_version)
        )
        return profile

    def _catch_up(self, client: Client, progress: Progress, profile: Profile, sync: int) -> Iterator[Batch]:
        if progress.timezone not in (None, profile.timezone):
            progress.barrier = progress.delivered  # read on the new clock, earlier days would shift
        progress.timezone = profile.timezone
        today = Calendar.of_zone(profile.timezone, sync, sync).date_of(sync - 1)
        first = (
            self.person.start_date or progress.first_date or today - dt.timedelta(days=DEFAULT_BACKFILL_DAYS)
        )
        if not (progress.first_date and progress.next_date) or first < progress.first_date:
            progress.next_date = first
        progress.first_date = first
        for date in dates_between(max(progress.next_date, first), min(today, self.person.end_date or today)):
            midnight = Calendar().day_start(date)
            calendar = Calendar.of_zone(profile.timezone, midnight, midnight)
            day_start, clock = calendar.day_start(date), calendar.clock(date)
            start, end = max(day_start, progress.barrier), min(day_start + clock.minutes, sync)
            if start >= end:
                continue
            steps, heart, calories = (client.intraday(name, date) for name in ("steps", "heart", "calories"))
            progress.next_date = min(date + ONE_DAY, today - ONE_DAY)
            progress.earliest = min(progress.earliest or start, start)
            progress.delivered = max(progress.delivered, end)
            yield Batch(
                # Fitbit fills the rest of the day with zeros, which are not measurements.
                channels={
                    channel: Series(
                        start, _in_elapsed_order(values, clock)[start - day_start : end - day_start]
                    )
                    for reply in (steps, heart, calories)
                    for channel, values in reply.channels.items()
                },
                synced_through=progress.delivered,
                offsets=zone_changes(profile.timezone, start, end),
                timezone=profile.timezone,
                age=profile.age if profile.age in range(1, 121) else None,
                resting_hr={date: heart.resting_hr} if heart.resting_hr else {},
                cursor=progress.encode(),
            )


def _in_elapsed_order(by_wall_minute: Values, clock: DayClock) -> Values:
    """Fitbit has one value for an hour that the clock repeats. It goes to the first pass."""
    walls, elapsed = np.unique(
        [clock.wall_minute(minute) for minute in range(clock.minutes)], return_index=True
    )
    inside = (walls >= 0) & (walls < len(by_wall_minute))
    values = np.full(clock.minutes, MISSING, np.int32)
    values[elapsed[inside]] = by_wall_minute[walls[inside]]
    return values
