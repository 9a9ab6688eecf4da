"""The Google Health source: what to ask for, and when."""

import datetime as dt
import hashlib
import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from pacewire_agent.calendars import ONE_DAY, Calendar, utc_minute
from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.control import Cause, account_mark
from pacewire_agent.sources.base import Batch, Health, SourceContext
from pacewire_agent.sources.cloud.accounts import Token
from pacewire_agent.sources.cloud.source import (
    DEFAULT_BACKFILL_DAYS,
    CloudSource,
    Tracker,
    precedence,
    read_cursor,
)
from pacewire_agent.sources.google_health.api import CALORIES, HEART_RATE, LEVELS, STEPS, ZONE, Api, DataType
from pacewire_agent.sources.google_health.gaps import (
    look_for_late,
    make_up,
    read_and_note,
    read_resting_rates,
)
from pacewire_agent.sources.google_health.progress import (
    ASKED,
    DAY,
    HOUR,
    PIECE_MINUTES,
    TRAILING_MINUTES,
    Checksums,
    Progress,
    Span,
    checksums,
    hour_of,
)
from pacewire_agent.sources.google_health.replies import Readings, trackers
from pacewire_agent.sources.google_health.service import (
    ACTIVITY,
    GOOGLE,
    HEART,
    OPTIONAL,
    PROFILE,
    SOURCE_NAME,
)
from pacewire_agent.sources.google_health.sleep import may_have_changed, read_sleep

# A sync this fresh may still be arriving at Google, so a later collection looks once more.
SETTLING_MINUTES = 15
# Live mode collects every minute, and goes back for what is missing this often.
_LIVE_LOOK_BACK_SECONDS = 1800

log = logging.getLogger(__name__)


class GoogleHealth(CloudSource):
    name = SOURCE_NAME
    service = GOOGLE
    precedence = precedence(motion=10, heart_rate=20) | {Channel.SLEEP: 10}

    def __init__(self, context: SourceContext) -> None:
        super().__init__(context)
        self._api: Api | None = None
        self.unneeded |= OPTIONAL
        if self.person.age is not None:
            self.unneeded.add(PROFILE)
        self._looked_back_at = float("-inf")
        self._withheld_long = False
        with suppress(SourceUnavailable):  # so that a status before the first collection names the account
            self._load_token()

    def health(self) -> Health:
        if self.token is None:
            return super().health()
        client = self.token.client_id if self._failure & Cause.CLIENT_REFUSED else None
        health = replace(super().health(), account=account_mark(self.token.account), refused_client=client)
        return replace(health, causes=health.causes | Cause.SOURCE_PARTIAL) if self._withheld_long else health

    def probe(self, token: Token) -> None:
        api = self._connect(token)
        api.account()
        self._ask_trackers(api)
        hour = hour_of(utc_minute(self.transport.now()))
        span = (hour - HOUR, hour)
        _checksums(api, span)
        api.roll_up(CALORIES, *span)
        api.intervals(LEVELS, *span)
        read_resting_rates(api, progress := Progress(account=token.account), span)
        self.withheld = _withheld(api, progress)

    def batches(self, token: Token, cursor: bytes | None) -> Iterator[Batch]:
        progress = read_cursor(cursor, Progress) or Progress(account=token.account, tracker_seen=False)
        if progress.account != token.account:
            old, progress = progress, self._after_other_account(token, progress)
            if self.discards_stored_minutes(token) and old.delivered:
                yield self.taking_back(old.earliest, old.delivered, progress.encode())
        api = self._connect(token)
        syncs = self._syncs(api, progress)
        seen = self._signature(token, syncs)
        sync, date_of = max(syncs), progress.calendar.date_of
        settled = utc_minute(self.transport.now()) - sync >= SETTLING_MINUTES
        news = seen != progress.seen or (settled and not progress.settled)
        # Everything is checked when a day is about to be finished, or when the news is something
        # other than later minutes, such as a second tracker's sync.
        other_news = seen != progress.seen and sync <= progress.through
        thorough = news and (other_news or date_of(sync) != date_of(progress.through))
        if look_back := not self._live or time.monotonic() - self._looked_back_at >= _LIVE_LOOK_BACK_SECONDS:
            self._looked_back_at = time.monotonic()
            look_for_late(api, progress, thorough)
        if news:
            yield from self._catch_up(api, progress, sync, thorough)
            progress.seen, progress.settled = seen, settled
        if look_back or ASKED in progress.missed:
            yield from make_up(api, progress, self._stop(progress, sync), self._zone(progress))
        if look_back and (news or may_have_changed(progress, utc_minute(self.transport.now()))):
            yield from read_sleep(api, progress, thorough)
        self._note_withheld(progress, _withheld(api, progress))
        if progress.encode() != cursor:
            yield Batch(cursor=progress.encode())
        self.refused.update(progress.unread_since)
        if progress.others_seen and not progress.tracker_seen:
            raise SourceUnavailable(
                "This Google Health account has activity, but none of it from a tracker.",
                "See in the phone app that the tracker is paired with this account, and has synced.",
            )

    def _note_withheld(self, progress: Progress, withheld: list[str]) -> None:
        """The tracker goes on syncing meanwhile, so only the agent can tell how long this has lasted."""
        if withheld and withheld != progress.withheld:
            log.warning("Google Health does not give: %s.", ", ".join(withheld))
        now = utc_minute(self.transport.now())
        self.withheld = progress.withheld = withheld
        progress.withheld_since = (progress.withheld_since or now) if withheld else 0
        self._withheld_long = bool(withheld) and now - progress.withheld_since >= DAY

    def _connect(self, token: Token) -> Api:
        """Kept between collections for its access token."""
        if self._api is None or self._api.token != token:
            self._api = Api(token, self.transport, lambda new: self._update_token(refresh_token=new))
        self._api.start_afresh()
        self.refused = self._api.refused
        return self._api

    def _after_other_account(self, token: Token, old: Progress) -> Progress:
        if self.discards_stored_minutes(token):
            return Progress(account=token.account, tracker_seen=False)
        return Progress(
            account=token.account,
            earliest=old.earliest,
            barrier=old.delivered,
            delivered=old.delivered,
            clock=old.clock,
        )

    def _ask_trackers(self, api: Api) -> list[Tracker]:
        """One that gives no last sync has 0 for it."""
        found = [
            Tracker(
                utc_minute(d.last_sync_time) if d.last_sync_time else 0, d.battery_level, d.battery_status
            )
            for page in api.devices()
            for d in trackers(page)
        ]
        self.note_trackers(found)
        return found

    def _syncs(self, api: Api, progress: Progress) -> list[int]:
        """Each tracker's last sync. Where one does not say, the newest data stands for it."""
        found = self._ask_trackers(api)
        dated = [tracker for tracker in found if tracker.last_sync_minute > 0]
        if not dated or len(dated) < len(found):
            if not found:
                api.account()  # any reply tells the time by Google's clock
            known = self.tracker.last_sync_minute if self.tracker else 0
            if (newest := self._newest_data(api, progress, known)) > known:
                silent = next((t for t in found if t not in dated), Tracker(0, None, ""))
                dated.append(replace(silent, last_sync_minute=newest))
                self.note_trackers(dated)
        if self.tracker is None:
            raise SourceUnavailable(
                "No tracker has synced to this Google Health account lately.",
                "Pair the tracker in the phone app, and open the app near it.",
                Cause.NOT_SYNCED,
            )
        return sorted(min(tracker.last_sync_minute, self.tracker.last_sync_minute) for tracker in dated)

    def _newest_data(self, api: Api, progress: Progress, known: int) -> int:
        """A tracker has at least synced up to its last minute with data."""
        now = hour_of(utc_minute(self.transport.now()))
        start, kinds = self.person.start_date, (STEPS, HEART_RATE)
        begun = Calendar().day_start(start) - DAY if start else known or now - DEFAULT_BACKFILL_DAYS * DAY
        oldest = hour_of(max(progress.delivered or begun, known))
        for end in range(now + HOUR, oldest, -TRAILING_MINUTES):
            found = _checksums(api, (max(end - TRAILING_MINUTES, oldest), end))
            if hour := max((hour for sums in found.values() for hour in sums), default=0):
                minutes = [m for kind in kinds for m in checksums(api.roll_up(kind, hour, hour + HOUR))]
                return max(progress.delivered, max(minutes, default=hour - 1) + 1)
        return progress.delivered

    def _signature(self, token: Token, syncs: list[int]) -> str:
        """While this stays the same, there is nothing new to read."""
        if self.person.end_date:
            closed = Calendar().day_start(self.person.end_date) + 2 * DAY + TRAILING_MINUTES
            syncs = [min(sync, closed) for sync in syncs]
        consent = hashlib.sha256(token.refresh_token.encode()).hexdigest()[:8]
        return f"{syncs} {consent} {self.person.start_date} {self.person.end_date}"

    def _catch_up(self, api: Api, progress: Progress, sync: int, thorough: bool) -> Iterator[Batch]:
        if thorough or progress.start_date != self.person.start_date:
            person = Readings(*api.person())
            progress.timezone = person.timezone or progress.timezone
            self._find_start(progress, sync)
            if ZONE in api.declined and not self._zone(progress):
                progress.start_date = None  # its midnight is worked out again once the zone is known
            yield Batch(age=person.age, timezone=person.timezone)
        look_back = TRAILING_MINUTES
        while True:
            stop = self._stop(progress, sync)
            end = min(progress.through + PIECE_MINUTES, stop)
            since = max(hour_of(progress.through) - look_back, hour_of(progress.first))
            if end <= max(since, progress.first):
                return
            fresh = _fresh_checksums(api, progress, (since, end), thorough)
            if _rewind_for_new_permission(api, progress):
                continue
            rates = read_resting_rates(api, progress, (since, end))
            spans = progress.spans_to_read(fresh, since, end)
            batches = (read_and_note(api, progress, span, fresh, self._zone(progress)) for span in spans)
            for batch in batches if spans else [Batch()]:
                yield replace(batch, resting_hr=progress.delivered_dates(rates))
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


def _checksums(api: Api, span: Span, kinds: Iterable[DataType] = (STEPS, HEART_RATE)) -> Checksums:
    sums = {kind: checksums(api.roll_up(kind, *span, window_minutes=HOUR)) for kind in kinds}
    if not (api.allows(ACTIVITY) or api.allows(HEART)):
        problem = "Neither activity nor heart rate may be read from Google Health."
        raise SourceUnavailable(problem, f"{GOOGLE.link_fix} Tick every box.", Cause.CONSENT_NEEDED)
    return {kind.name: found for kind, found in sums.items() if api.gives(kind)}


def _withheld(api: Api, progress: Progress) -> list[str]:
    held = {"the tracker's minutes"} if progress.held_from else set()
    return sorted({kind.words for kind in api.declined} | progress.missed.keys() - {ASKED} | held)


def _fresh_checksums(api: Api, progress: Progress, span: Span, thorough: bool) -> Checksums:
    """Steps over the whole span. Unless `thorough`, the others only from the last day read."""
    recent = span[0] if thorough else max(hour_of(min(progress.through, span[1] - 1)) - DAY, span[0])
    fresh = _checksums(api, span, [STEPS])
    for kind, sums in _checksums(api, (recent, span[1]), [HEART_RATE, CALORIES]).items():
        fresh[kind] = {h: held for h, held in progress.checksums.get(kind, {}).items() if h < recent} | sums
    return fresh


def _rewind_for_new_permission(api: Api, progress: Progress) -> bool:
    """Go back to where a scope that works now first went unread."""
    regained = [scope for scope in progress.unread_since if api.allows(scope)]
    for scope in regained:
        progress.through = max(min(progress.through, progress.unread_since.pop(scope)), progress.first)
    return bool(regained)
