"""The agent's round: collect, measure, and exchange with the server. `schedule` decides when."""

import errno
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from msgspec import structs

from pacewire_agent import __version__, updates
from pacewire_agent.agent import behind
from pacewire_agent.agent.causes import now_minute, own_causes
from pacewire_agent.agent.collector import Collector
from pacewire_agent.agent.errands import Errands
from pacewire_agent.errors import PacewireError
from pacewire_agent.host import clock, signs
from pacewire_agent.host.place import place_mark
from pacewire_agent.protocol.control import Cause, Instructions, Status
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.protocol.parcels import Parcel
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.protocol.wearables import MOST_WEARABLES
from pacewire_agent.sources import google_health
from pacewire_agent.sources.base import Keeper, Source, SourceContext
from pacewire_agent.sources.live import STATE_FILES
from pacewire_agent.store import AgentStore
from pacewire_agent.store.database import DATABASE_NAME, STORE_ID, StoreDamaged, StoreFull
from pacewire_agent.store.facts import LAST_COMMAND, LINK_LOG, SETTINGS
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.store.salvage import DAMAGED_FOLDER, open_sound_store, set_aside
from pacewire_agent.store.timeline import in_zone_of
from pacewire_agent.store.upkeep import RESERVE_NAME, expire_minutes, keep_reserve, spend_reserve
from pacewire_agent.updates.fetching import Downloads
from pacewire_agent.updates.installation import Installation
from pacewire_agent.updates.trial import Trial
from pacewire_agent.uplink import Uplink, instructions, parcels
from pacewire_agent.uplink.addresses import FILE as ADDRESS_FILE
from pacewire_agent.uplink.addresses import AddressBook
from pacewire_agent.uplink.exchange import Carrier, Exchange, Offer
from pacewire_agent.worker.process import WorkerFailed, measure_in_worker

# Instructions can lead to more to send, and that to further instructions; but not without end.
_MAX_PASSES = 4
# In live mode the status goes this often, or when a cause appears or clears.
_LIVE_STATUS_SECONDS = 900
# In live mode, what the server has deferred is offered again this often.
_LIVE_DEFERRAL_SECONDS = 6 * 3600
_OWN_FILES = (f"{DATABASE_NAME}*", DAMAGED_FOLDER, RESERVE_NAME, updates.FOLDER, *STATE_FILES)

log = logging.getLogger(__name__)


class Agent:
    def __init__(
        self,
        folder: StateFolder,
        enrolment: Enrolment,
        *,
        extra_sources: Sequence[Source] = (),
        measure: Callable[[AgentStore], None] = measure_in_worker,
        event_hook: Sequence[str] = (),
        uplink: Carrier | None = None,
        keeper: Keeper | None = None,
    ) -> None:
        self.folder = folder
        self.settings: Settings = enrolment.settings
        self.collector = Collector(lambda: self.store, extra_sources)
        self.measure_failure: PacewireError | None = None
        self._errands = Errands(folder.path)
        self._enrolment = enrolment
        self._measure = measure
        self._event_hook = event_hook
        self._addresses = None if uplink else AddressBook(enrolment.broker, folder.path)
        self._uplink: Carrier = uplink or Uplink(enrolment.broker, self._addresses)
        self._keeper = keeper
        self._syncing = threading.RLock()
        self._mending = threading.RLock()
        self.disk_full = False
        self._counted_bytes = (0, 0)
        self._last_status: tuple[float, int] | None = None
        self._deferred: set[Offer] = set()
        self._deferred_at = clock.uptime()
        self._downloads, self._trial = Downloads(folder.path, Installation.here()), Trial(folder.path)
        folder.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.adopt(enrolment)
        if folder.wiped:
            self._delete_own_files()
        else:
            self._open_store()

    @property
    def attentive(self) -> bool:
        """Whether somebody may be waiting at the pages for this Pi."""
        return not self.folder.wiped and self._errands.attentive(has_source=bool(self.collector.sources))

    def sync(self) -> None:
        """One round. Raises `LinkError` if the server was not reached; the records then keep waiting."""
        with self._syncing:
            if self.folder.wiped:
                self.contact()
                return
            with self._mending:
                if self.store.db.closed:  # damaged, and no other could be started at the time
                    self._open_store()
            store = self.store
            self._round()
            if self.store is not store and not self.folder.wiped:
                self._round()

    def collect(self, source: Source) -> None:
        if not self.folder.wiped:
            with self._minding_store():
                self.collector.collect(source)

    def refresh_sources(self) -> None:
        """Take up what `link`, `scan` or the server has changed."""
        if not self.folder.wiped:
            context = SourceContext(
                state_dir=self.folder.path,
                settings=in_zone_of(self.settings, now_minute()),
                google=self._enrolment.google,
                keeper=self._keeper,
            )
            with self._minding_store():
                self.collector.refresh(context)

    def measure(self) -> None:
        with self._syncing, self._minding_store():
            try:
                if self.store.needs_measuring():
                    self._measure(self.store)
                self.measure_failure = None
            except WorkerFailed as failure:
                log.error("%s", failure)
                self.measure_failure = failure
            live = self.settings.link.live
            if live and (event := behind.raise_if_behind(self.store, now_minute())) and self._event_hook:
                behind.run_hook(self._event_hook, event)

    def contact(self) -> None:
        with self._syncing:
            try:
                if not self.folder.wiped:
                    self._exchange()
                if self.folder.wiped and not self.folder.wipe_reported:
                    self._report_wipe()
                signs.note_contact(None)
            except PacewireError as error:
                self._uplink.close()
                signs.note_contact(str(error))
                self._log_link(last_error=str(error))
                raise
            finally:
                if self.folder.wiped or not self.settings.link.live:
                    self._uplink.close()

    def carry(self, answers: Sequence[Parcel]) -> Parcel:
        """A contact by hand: take what the server answered to earlier parcels, and make the next."""
        with self._syncing:
            for answer in () if self.folder.wiped else parcels.unpack(self.store, answers):
                google_health.note_shared(self.folder.path, answer.account_shared)
                if instructions.asks_for_wipe(answer):
                    self._wipe()
                    break
                instructions.take_client(answer, self.folder)
                self._take(answer)
            if self.folder.wiped:
                return parcels.pack_wiped(_wiped_status())
            self._gather()
            status = structs.replace(self.status(), seal_key=self.folder.public_seal_key())
            self._errands.delivered(status.answers)
            return parcels.pack(self.store, status)

    def status(self) -> Status:
        health, totals = self.collector.health(), self.store.db.get(LINK_LOG)
        causes = health.causes | own_causes(self.store)
        if self.disk_full:
            causes |= Cause.DISK_FULL
        if self.measure_failure:
            causes |= Cause.MEASURES_FAILED
        return Status(
            agent_version=__version__,
            causes=int(causes),
            backlog=self.store.outbox.backlog(),
            uplink_bytes=totals.uplink_bytes + self._uplink.wire_bytes - self._counted_bytes[0],
            source_bytes=totals.source_bytes + health.link_bytes - self._counted_bytes[1],
            clock_minute=now_minute(),
            last_sync_minute=health.last_sync_minute,
            battery_percent=health.battery_percent,
            settings_version=self.settings.version,
            last_command=self.store.db.get(LAST_COMMAND),
            account=health.account,
            refused_client=health.refused_client,
            wearables=health.wearables[:MOST_WEARABLES],
            answers=self._errands.answers,
            update=self._downloads.report(),
            route=self._addresses.route() if self._addresses else None,
        )

    def close(self) -> None:
        """Store what the sources still hold. A round in progress is left to end with the process."""
        self.collector.close()
        if self._syncing.acquire(blocking=False):
            self._uplink.close()
            if not self.folder.wiped and not self.store.db.closed:
                self._log_link()
                self.store.close()
            self._syncing.release()

    def _open_store(self) -> None:
        try:
            self._use(open_sound_store(self.folder.path, now_minute()))
        except StoreFull:
            if not spend_reserve(self.folder.path):
                raise
            self._open_store()

    def _use(self, store: AgentStore) -> None:
        self.store = store
        self._deferred.clear()
        with self._minding_store():
            store.outbox.note_place(place_mark(self.folder.path))
            instructions.take_enrolment(store, self._enrolment)
            self.settings = store.db.get(SETTINGS)

    def _round(self) -> None:
        was_full, self.disk_full = self.disk_full, False
        keep_reserve(self.folder.path)
        self._gather()
        if (was_full or self.disk_full) and spend_reserve(self.folder.path):
            self.disk_full = False
            self._gather()
        # Before the contact, so that the cap on disk use also holds through an outage.
        with self._minding_store():
            expire_minutes(self.store, now_minute())
        self.contact()

    def _gather(self) -> None:
        with self._minding_store():
            self._errands.run(self.store, self.collector.sources)
        self.refresh_sources()
        for source in self.collector.sources:
            self.collect(source)
        self.measure()

    def _exchange(self) -> None:
        if not self.settings.link.live or clock.uptime() - self._deferred_at >= _LIVE_DEFERRAL_SECONDS:
            self._deferred, self._deferred_at = set(), clock.uptime()
        seal_key = None
        for _ in range(_MAX_PASSES):
            status_due = self._status_due()
            self._uplink.connect()
            with self._minding_store():
                if not self._talk().deliver(self.store.outbox, self._deferred):
                    continue
            if not status_due:
                return
            with self._minding_store():
                status = structs.replace(self.status(), seal_key=seal_key)
                answer = self._talk().report(status)
                google_health.note_shared(self.folder.path, answer.account_shared)
                if instructions.asks_for_wipe(answer):
                    self._wipe()
                    return
                self._last_status = (clock.uptime(), status.causes)
                more_to_say = self._follow(answer, status)
                if answer.wants_seal_key and seal_key is None:
                    seal_key = self.folder.public_seal_key()
                elif not more_to_say:
                    return
                self._last_status = None
            # The server has heard of it, and another pass could store no more than this one.
            if self.disk_full and self._last_status and self._last_status[1] & Cause.DISK_FULL:
                return

    def _follow(self, answer: Instructions, status: Status) -> bool:
        """Returns whether that leaves more to tell the server."""
        self._errands.delivered(status.answers)
        status = structs.replace(status, answers=())
        moving = self._take(answer)
        parcels.outdate_answers(self.store)
        self._log_link(last_error=None, last_status=status)
        if not self.measure_failure:
            self._trial.note_passed()
        if not self._trial.running:
            self._downloads.follow(answer.release, self._talk().fetch)
        if moving:
            self._uplink.close()
        if instructions.take_client(answer, self.folder) or answer.settings or answer.commands:
            self._gather()
            return True
        return (
            moving or self.store.outbox.backlog() > status.backlog or self._downloads.has_news(status.update)
        )

    def _take(self, answer: Instructions) -> bool:
        """Returns whether there is a new address to try."""
        instructions.follow(answer, self.store, self.folder)
        self.settings = self.store.db.get(SETTINGS)
        self._log_link(last_contact_minute=now_minute())
        signs.mark_metered(self.folder.path, self.settings.link.metered)
        return bool(answer.addresses and self._addresses and self._addresses.learn(answer.addresses))

    def _talk(self) -> Exchange:
        return Exchange(self._uplink, self.store.db.get(STORE_ID))

    def _status_due(self) -> bool:
        if not self.settings.link.live or self._last_status is None or self.attentive:
            return True
        sent_at, causes = self._last_status
        with self._minding_store():
            return clock.uptime() - sent_at >= _LIVE_STATUS_SECONDS or causes != self.status().causes
        return True

    def _wipe(self) -> None:
        self.folder.wipe(())
        self.collector.close()
        self.store.close()
        self._delete_own_files()
        log.warning(
            "The study has erased this participant, so this Pi has wiped its data and collects no more."
        )

    def _delete_own_files(self) -> None:
        # The token is deleted whether or not Google can be told.
        with suppress(PacewireError):
            google_health.end_consent(self.folder.path)
        self.folder.wipe(_OWN_FILES)

    def _report_wipe(self) -> None:
        self._uplink.connect()
        Exchange(self._uplink, 0).report(_wiped_status())
        self.folder.note_wipe_reported()
        self.folder.wipe([ADDRESS_FILE])  # kept until now, so that the report could find the server

    def _log_link(self, **changes: object) -> None:
        if self.folder.wiped:
            return
        with self._minding_store():
            counted = (self._uplink.wire_bytes, self.collector.health().link_bytes)
            old = self.store.db.get(LINK_LOG)
            totals = {
                "uplink_bytes": old.uplink_bytes + counted[0] - self._counted_bytes[0],
                "source_bytes": old.source_bytes + counted[1] - self._counted_bytes[1],
            }
            self.store.db.set(LINK_LOG, structs.replace(old, **totals, **changes))
            self._counted_bytes = counted

    @contextmanager
    def _minding_store(self) -> Iterator[None]:
        """A full disk or a damaged database ends this step but not the round, so the server hears of it."""
        store = self.store
        try:
            yield
        except (StoreFull, OSError) as error:
            if isinstance(error, OSError) and error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            if not self.disk_full:
                log.error("%s", error)
            self.disk_full = True
        except StoreDamaged as damage:
            with self._mending:
                if store is self.store and not self.folder.wiped:
                    store.close()
                    set_aside(self.folder.path, damage)
                    self._open_store()


def _wiped_status() -> Status:
    return Status(agent_version=__version__, clock_minute=now_minute(), wiped=True)
