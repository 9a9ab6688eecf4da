"""What a cloud source does whichever service it reads: its token, its health, and its lines in `doctor`."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import msgspec
import numpy as np

from pacewire_agent.calendars import dates_between, utc_datetime, utc_minute
from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.minutes import MISSING, Channel, Series
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES
from pacewire_agent.sources.base import Batch, Check, Health, Source, SourceContext
from pacewire_agent.sources.cloud.accounts import OTHER_ACCOUNT_FIX, Service, Token
from pacewire_agent.sources.cloud.transport import Transport
from pacewire_agent.sources.cloud.values import ReplyError

T = TypeVar("T")

# With no start date, history is read from this many days before the last sync.
DEFAULT_BACKFILL_DAYS = 30
NOT_SYNCED_MINUTES = 24 * 60
BATTERY_LOW_PERCENT = 15
CONSENT_WARNING = dt.timedelta(days=1)
LONGEST_REST_MINUTES = 60


@dataclass(frozen=True)
class Tracker:
    last_sync_minute: int
    battery_percent: int | None
    battery_status: str

    @property
    def battery_low(self) -> bool:
        nearly_empty = self.battery_percent is not None and self.battery_percent <= BATTERY_LOW_PERCENT
        return nearly_empty or self.battery_status.lower() in ("low", "empty")


class CloudSource(Source):
    service: Service

    def __init__(self, context: SourceContext) -> None:
        self.state_dir = context.state_dir
        self.person = context.settings.person
        self._keeper = context.keeper
        self.transport = Transport(self.service.title, self._keeper.wait_turn if self._keeper else None)
        self.token: Token | None = None
        self.tracker: Tracker | None = None  # the one that synced last
        self.refused: set[str] = set()  # scopes that the token names and the service does not honour
        self.unneeded: set[str] = set()  # scopes for what the study has told the agent itself
        self.withheld: list[str] = []  # what the service will not give though it is allowed, in words
        self._live = context.settings.link.live
        self._failure = Cause(0)
        self._futile_collections = 0

    @abstractmethod
    def batches(self, token: Token, cursor: bytes | None) -> Iterator[Batch]: ...

    @abstractmethod
    def probe(self, token: Token) -> None:
        """Make the fewest calls that show the account can be read, and set `tracker`."""

    def collect(self, cursor: bytes | None) -> Iterator[Batch]:
        replies_before = self.transport.replies
        try:
            for batch in self.batches(self._load_token(), cursor):
                yield batch
                if batch.channels:
                    self._futile_collections = 0
        except (SourceUnavailable, ReplyError) as error:
            failure = self._as_unavailable(error)
            self._failure = failure.cause
            if self.transport.replies > replies_before:
                self._back_off(failure)
            raise failure from None
        else:
            self._failure, self._futile_collections = Cause(0), 0
        finally:
            if not self._live:  # hours pass before the next call
                self.transport.close()

    def health(self) -> Health:
        causes = self._failure
        if self._lacking() or self._consent_ends_soon():
            causes |= Cause.CONSENT_NEEDED
        if self.withheld:
            causes |= Cause.SOURCE_FAILED
        if self._sync_is_overdue() and not self._failure:
            causes |= Cause.NOT_SYNCED
        if self.tracker and self.tracker.battery_low:
            causes |= Cause.BATTERY_LOW
        return Health(
            causes=causes,
            last_sync_minute=self.tracker.last_sync_minute if self.tracker else None,
            battery_percent=self.tracker.battery_percent if self.tracker else None,
            link_bytes=self.transport.link_bytes,
        )

    def check(self) -> list[Check]:
        title = self.service.title
        try:
            token = self._load_token()
            self.probe(token)
        except (SourceUnavailable, ReplyError) as error:
            failure = self._as_unavailable(error)
            return [Check(title, False, failure.problem, failure.fix)]
        finally:
            self.transport.close()
        return [self._check_answers(), self._check_consent(token), *self._check_tracker()]

    def close(self) -> None:
        self.transport.stop()

    def note_trackers(self, trackers: Iterable[Tracker]) -> None:
        """Keep the one that synced last. A phone with a wrong clock cannot put that in the future."""
        last = max(trackers, key=lambda tracker: tracker.last_sync_minute, default=None)
        if last is None or last.last_sync_minute <= 0:
            self.tracker = None
            return
        percent = last.battery_percent if last.battery_percent in range(101) else None
        minute = min(last.last_sync_minute, utc_minute(self.transport.now()))
        self.tracker = Tracker(minute, percent, last.battery_status)

    def discards_stored_minutes(self, token: Token) -> bool:
        """What to do when the stored minutes came from another account than the token's."""
        if token.other_account is None:
            raise SourceUnavailable(
                f"The linked {self.service.title} account is not the one that earlier minutes came from.",
                OTHER_ACCOUNT_FIX,
                Cause.CONSENT_NEEDED,
            )
        return token.other_account == "replace"

    def taking_back(self, first_minute: int, end_minute: int, cursor: bytes) -> Batch:
        """A batch that withdraws everything delivered for the span."""
        blank = Series(first_minute, np.full(max(end_minute - first_minute, 0), MISSING, np.int32))
        ends = (first_minute - ORDINARY_DAY_MINUTES, end_minute + ORDINARY_DAY_MINUTES)
        dates = dates_between(*(utc_datetime(minute).date() for minute in ends))
        return Batch(
            channels=dict.fromkeys(self.precedence, blank),
            synced_through=first_minute,
            resting_hr=dict.fromkeys(dates, MISSING),
            cursor=cursor,
        )

    def _load_token(self) -> Token:
        try:
            keeper = self._keeper
            self.token = self.service.decode(keeper.load()) if keeper else self.service.load(self.state_dir)
        except InputError as error:
            raise SourceUnavailable(error.problem, error.fix, Cause.CONSENT_NEEDED) from None
        return self.token

    def _update_token(self, **changes: object) -> None:
        assert self.token
        if self._keeper:
            self.token = msgspec.structs.replace(self.token, **changes)
            self._keeper.save(self.token.encode())
        else:
            self.token = self.service.update(self.state_dir, self.token, **changes)

    def _as_unavailable(self, error: SourceUnavailable | ReplyError) -> SourceUnavailable:
        if isinstance(error, SourceUnavailable):
            return error
        return SourceUnavailable(error.problem, "If this lasts, the service has changed: update the agent.")

    def _back_off(self, failure: SourceUnavailable) -> None:
        """Live mode collects every minute, and would pay for the same failing download each time."""
        self._futile_collections += 1
        if self._futile_collections > 1 and failure.retry_at is None:
            minutes = min(2 ** (self._futile_collections - 1), LONGEST_REST_MINUTES)
            failure.retry_at = dt.datetime.now(dt.UTC) + dt.timedelta(minutes=minutes)

    def _lacking(self) -> list[str]:
        unticked = self.service.lacking(self.token) if self.token else []
        lacking = {*unticked, *self.refused} - self.unneeded
        return [scope for scope in self.service.permissions if scope in lacking]

    def _consent_ends_soon(self) -> bool:
        ends = self.token.expires_at if self.token else None
        return ends is not None and ends - self.transport.now() < CONSENT_WARNING

    def _sync_is_overdue(self) -> bool:
        now = utc_minute(self.transport.now())
        return self.tracker is not None and now - self.tracker.last_sync_minute > NOT_SYNCED_MINUTES

    def _check_answers(self) -> Check:
        if not self.withheld:
            return Check(self.service.title, True, "The account answers.")
        finding = (
            f"It refuses the calls for {', '.join(self.withheld)}. The rest is read, and this made up later."
        )
        return Check(self.service.title, False, finding, "If this lasts, update the agent.")

    def _check_consent(self, token: Token) -> Check:
        name = f"{self.service.title} consent"
        if lacking := self._lacking():
            finding = f"Not allowed to read: {self.service.describe(lacking)}."
            return Check(name, False, finding, f"{self.service.link_fix} Tick every box.")
        if token.expires_at:
            finding = f"It ends on {token.expires_at:%Y-%m-%d at %H:%M} UTC."
            return Check(
                name, False, finding, "Move the study's app from Testing to In production, and link again."
            )
        return Check(name, True, "Every permission needed is granted.")

    def _check_tracker(self) -> list[Check]:
        if self.tracker is None:
            return [
                Check("Tracker", False, "No tracker is seen to have synced.", "Pair it in the phone app.")
            ]
        synced = f"Last synced {utc_datetime(self.tracker.last_sync_minute):%Y-%m-%d %H:%M} UTC."
        late = self._sync_is_overdue()
        checks = [Check("Tracker", not late, synced, "Open the phone app near the tracker." if late else "")]
        percent, low = self.tracker.battery_percent, self.tracker.battery_low
        if level := (self.tracker.battery_status if percent is None else f"{percent}%"):
            checks.append(
                Check("Tracker battery", not low, f"{level} at that sync.", "Charge it." if low else "")
            )
        return checks


def precedence(motion: int, heart_rate: int) -> dict[Channel, int]:
    return dict.fromkeys((Channel.STEPS, Channel.METS, Channel.INTENSITY), motion) | {
        Channel.HEART_RATE: heart_rate
    }


def read_cursor(cursor: bytes | None, shape: type[T]) -> T | None:
    """None also for one that cannot be read. Starting over costs bytes and loses nothing."""
    try:
        return msgspec.msgpack.decode(cursor, type=shape) if cursor else None
    except msgspec.DecodeError:
        return None
