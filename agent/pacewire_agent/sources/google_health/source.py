"""The Google Health source: what to ask for, and when."""

import datetime as dt
import hashlib
import logging
from collections.abc import Iterable, Iterator

from pacewire_agent.calendars import ONE_DAY, Calendar, utc_minute
from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.base import Batch, SourceContext
from pacewire_agent.sources.cloud.accounts import Token
from pacewire_agent.sources.cloud.source import (
    DEFAULT_BACKFILL_DAYS,
    CloudSource,
    Tracker,
    precedence,
    read_cursor,
)
from pacewire_agent.sources.google_health.api import CALORIES, HEART_RATE, LEVELS, STEP_CLOCKS, STEPS, Api
from pacewire_agent.sources.google_health.clock import follow_clock
from pacewire_agent.sources.google_health.progress import (
    DAY,
    HOUR,
    TRAILING_MINUTES,
    Checksums,
    Progress,
    Span,
    checksums,
    hour_of,
)
from pacewire_agent.sources.google_health.replies import Readings, trackers
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, HEART
from pacewire_agent.sources.google_health.shapes import Reply

log = logging.getLogger(__name__)

# History is read in pieces of this length, each stored before the next is asked for. With the trailing
# week and the rest of a day at either end, that stays within a rollup's 14 days.
PIECE_MINUTES = 3 * DAY
# A sync this fresh may still be arriving at Google, so a later collection looks once more.
SETTLING_MINUTES = 15


class GoogleHealth(CloudSource):
    name = "google-health"
    service = GOOGLE
    precedence = precedence(motion=10, heart_rate=20)

    def __init__(self, context: SourceContext) -> None:
        super().__init__(context)
        self._api: Api | None = None

    def probe(self, token: Token) -> None:
        api = self._connect(token)
        api.account()
        self._ask_trackers(api)
        hour = hour_of(utc_minute(self.transport.now()))
        self._checksums(api, (hour - HOUR, hour))

    def batches(self, token: Token, cursor: bytes | None) -> Iterator[Batch]:
        progress = read_cursor(cursor, Progress) or Progress(account=token.account)
        if progress.account != token.account:
            old, progress = progress, self._after_other_account(token, progress)
            if self.discards_stored_minutes(token) and old.delivered:
                yield self.taking_back(old.earliest, old.delivered, progress.encode())
        api = self._connect(token)
        syncs = self._ask_trackers(api) or [self._newest_data(api, progress)]
        seen = self._signature(token, syncs)
        sync, date_of = max(syncs), progress.calendar.date_of
        settled = utc_minute(self.transport.now()) - sync >= SETTLING_MINUTES
        if seen != progress.seen or (settled and not progress.settled):
            # The whole trailing week is checked when a day is about to be finished, or when the news is
            # something other than later minutes, such as a second tracker's sync. Otherwise the last day is.
            other_news = seen != progress.seen and sync <= progress.through
            thorough = other_news or date_of(sync) != date_of(progress.through)
            yield from self._catch_up(api, progress, sync, thorough)
            progress.seen, progress.settled = seen, settled
            yield Batch(cursor=progress.encode())
        self.refused.update(progress.unread_since)

    def _connect(self, token: Token) -> Api:
        """Kept between collections for its access token."""
        if self._api is None or self._api.token != token:
            self._api = Api(token, self.transport, lambda new: self._update_token(refresh_token=new))
        self.refused = self._api.refused = set()
        return self._api

    def _after_other_account(self, token: Token, old: Progress) -> Progress:
        if self.discards_stored_minutes(token):
            return Progress(account=token.account)
        return Progress(
            account=token.account,
            earliest=old.earliest,
            barrier=old.delivered,
            delivered=old.delivered,
            clock=old.clock,
        )

    def _ask_trackers(self, api: Api) -> list[int]:
        """Each tracker's last sync."""
        found = [
            Tracker(utc_minute(device.last_sync_time), device.battery_level, device.battery_status)
            for page in api.devices()
            for device in trackers(page)
            if device.last_sync_time
        ]
        self.note_trackers(found)
        newest = self.tracker.last_sync_minute if self.tracker else 0
        return sorted(min(tracker.last_sync_minute, newest) for tracker in found if newest)

    def _newest_data(self, api: Api, progress: Progress) -> int:
        """With no tracker to ask, it has at least synced up to the last hour that has data."""
        api.account()  # any reply tells the time by Google's clock
        now = hour_of(utc_minute(self.transport.now()))
        oldest = max(hour_of(progress.delivered), now - DEFAULT_BACKFILL_DAYS * DAY)
        newest = progress.delivered
        for end in range(now + HOUR, oldest, -TRAILING_MINUTES):
            found = self._checksums(api, (max(end - TRAILING_MINUTES, oldest), end))
            if hours := [hour for sums in found.values() for hour in sums]:
                newest = max(newest, *hours)
                break
        if not newest:
            raise SourceUnavailable(
                "No tracker has synced to this Google Health account lately.",
                "Pair the tracker in the phone app, and open the app near it.",
                Cause.NOT_SYNCED,
            )
        self.note_trackers([Tracker(newest, None, "")])
        return newest

    def _signature(self, token: Token, syncs: list[int]) -> str:
        """While this stays the same, there is nothing new to read."""
        if self.person.end_date:
            closed = Calendar().day_start(self.person.end_date) + 2 * DAY + TRAILING_MINUTES
            syncs = [min(sync, closed) for sync in syncs]
        consent = hashlib.sha256(token.refresh_token.encode()).hexdigest()[:8]
        return f"{syncs} {consent} {self.person.start_date} {self.person.end_date}"

    def _catch_up(self, api: Api, progress: Progress, sync: int, thorough: bool) -> Iterator[Batch]:
        if thorough or progress.start_date != self.person.start_date:
            person = _read(api.person())
            progress.timezone = person.timezone or progress.timezone
            self._find_start(progress, sync)
            yield Batch(age=person.age, timezone=person.timezone)
        look_back = TRAILING_MINUTES if thorough else DAY
        while True:
            stop = self._stop(progress, sync)
            end = min(progress.through + PIECE_MINUTES, stop)
            since = max(hour_of(progress.through) - look_back, hour_of(progress.first))
            if end <= max(since, progress.first):
                return
            fresh = self._checksums(api, (since, end))
            if _rewind_for_new_permission(api, progress):
                continue
            rates = api.resting_rates(*(progress.calendar.date_of(m) for m in (since - DAY, end + DAY)))
            for span in progress.spans_to_read(fresh, since, end):
                yield self._read_span(api, progress, span, fresh, rates)
            yield Batch(resting_hr=_resting_rates(rates, progress))
            if end >= stop:
                return
            look_back = 0

    def _find_start(self, progress: Progress, sync: int) -> None:
        if self.person.start_date and (not progress.first or self.person.start_date != progress.start_date):
            progress.start_at(self._midnight(progress, self.person.start_date))
        elif not progress.first:
            today = self._zone_calendar(progress, sync).date_of(sync)
            progress.start_at(self._midnight(progress, today - dt.timedelta(days=DEFAULT_BACKFILL_DAYS)))
        progress.start_date = self.person.start_date

    def _stop(self, progress: Progress, sync: int) -> int:
        sync = max(sync, progress.delivered)  # the last sync goes back when a tracker is unpaired
        if self.person.end_date is None:
            return sync
        after = self.person.end_date + ONE_DAY
        near = progress.clock and progress.calendar.day_start(after) - progress.through <= PIECE_MINUTES
        return min(sync, progress.calendar.day_start(after) if near else self._midnight(progress, after))

    def _midnight(self, progress: Progress, date: dt.date) -> int:
        return self._zone_calendar(progress, Calendar().day_start(date)).day_start(date)

    def _zone_calendar(self, progress: Progress, minute: int) -> Calendar:
        zone = self._zone(progress)
        return Calendar.of_zone(zone, minute, minute) if zone else progress.calendar

    def _zone(self, progress: Progress) -> str | None:
        return progress.timezone or self.person.timezone

    def _checksums(self, api: Api, span: Span) -> Checksums:
        kinds = (STEPS, HEART_RATE, CALORIES)
        sums = {kind: checksums(api.roll_up(kind, *span, window_minutes=HOUR)) for kind in kinds}
        if not (api.allows(ACTIVITY) or api.allows(HEART)):
            problem = "Neither activity nor heart rate may be read from Google Health."
            raise SourceUnavailable(problem, f"{GOOGLE.link_fix} Tick every box.", Cause.CONSENT_NEEDED)
        return {kind.name: found for kind, found in sums.items() if api.allows(kind.scope)}

    def _read_span(
        self, api: Api, progress: Progress, span: Span, fresh: Checksums, rates: list[Reply]
    ) -> Batch:
        start, end = span
        readings = _read(
            [*api.roll_up(STEPS, *span), *api.roll_up(HEART_RATE, *span), *api.intervals(LEVELS, *span)]
        )
        self._follow_clock(api, progress, span, readings, fresh)
        spans = {Channel.HEART_RATE: span} if api.allows(HEART) else {}
        # METs are measured against the day's resting calories, so calories are read by whole days.
        calendar = progress.calendar
        days = (
            max(calendar.day_start(calendar.date_of(start)), progress.first),
            min(calendar.day_start(calendar.date_of(end - 1) + ONE_DAY), max(end, progress.through)),
        )
        for page in api.roll_up(CALORIES, *days):
            readings.add(page)
        if api.allows(ACTIVITY):
            spans |= {Channel.STEPS: span, Channel.INTENSITY: span, Channel.METS: days}
        channels = {channel: readings.series(channel, *within, calendar) for channel, within in spans.items()}
        if readings.impossible:
            log.warning("Google Health sent %d impossible values, which were left out.", readings.impossible)
        for scope in (ACTIVITY, HEART):
            if not api.allows(scope):
                progress.unread_since.setdefault(scope, start)
        progress.note_read(span, fresh)
        if not channels:
            return Batch(cursor=progress.encode())
        covered = (
            min(s.first_minute for s in channels.values()),
            max(s.end_minute for s in channels.values()),
        )
        progress.earliest = min(progress.earliest or covered[0], covered[0])
        return Batch(
            channels=channels,
            synced_through=progress.delivered,
            offsets=progress.clock_over(covered),
            resting_hr=_resting_rates(rates, progress),
            cursor=progress.encode(),
        )

    def _follow_clock(
        self, api: Api, progress: Progress, span: Span, readings: Readings, fresh: Checksums
    ) -> None:
        """Rollups carry no UTC offset. Activity levels do; on a day without them, step points do."""
        stepped = any(hour_of(span[0]) <= hour < span[1] for hour in fresh.get(STEPS.name, ()))
        seen = readings.offsets or (_read(api.intervals(STEP_CLOCKS, *span)).offsets if stepped else {})
        known = progress.clock and progress.clock[0][0] < span[0]
        before = progress.calendar.offset_minutes(span[0] - 1) if known else None
        if changes := follow_clock(seen, self._zone(progress), *span, before):
            progress.note_clock(changes, span[1])


def _read(pages: Iterable[Reply]) -> Readings:
    readings = Readings()
    for page in pages:
        readings.add(page)
    return readings


def _resting_rates(pages: list[Reply], progress: Progress) -> dict[dt.date, int]:
    """Those of the days read so far."""
    first, last = map(progress.calendar.date_of, (progress.first, progress.delivered - 1))
    return {date: rate for date, rate in _read(pages).resting_hr.items() if first <= date <= last}


def _rewind_for_new_permission(api: Api, progress: Progress) -> bool:
    """Go back to where a scope that works now first went unread."""
    regained = [scope for scope in progress.unread_since if api.allows(scope)]
    for scope in regained:
        progress.through = max(min(progress.through, progress.unread_since.pop(scope)), progress.first)
    return bool(regained)
