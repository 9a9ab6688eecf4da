"""When the agent collects and uploads, for as long as it runs."""

import datetime as dt
import logging
import random
import threading
from collections.abc import Callable
from functools import partial

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from pacewire_agent.agent import stick
from pacewire_agent.agent.causes import in_words
from pacewire_agent.agent.errands import ATTENTIVE_PAUSE_SECONDS
from pacewire_agent.agent.rounds import Agent
from pacewire_agent.errors import LinkError, PacewireError
from pacewire_agent.host import clock, heap, watchdog
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import LinkSettings

_TICK_SECONDS = 1.0
_LIVE_SECONDS = 60.0
_FIRST_RETRY_SECONDS = 10.0
_LONGEST_LIVE_RETRY_SECONDS = 1800.0
_TIDY_SECONDS = 300
_QUICK_RETRIES = 8
# A job that has run for this long is stuck. The watchdog then goes unfed, and systemd restarts the agent.
_STUCK_SECONDS = 3 * 3600
_SYNC, _COLLECT, _REFRESH, _STICK = "sync", "collect", "refresh", "stick"

log = logging.getLogger(__name__)


def pause_seconds(link: LinkSettings, failures: int, chance: float) -> float:
    """The time to the next round. `chance`, from 0 to 1, keeps a study's Pis from calling all at once."""
    usual = 86_400 / link.contacts_per_day
    if failures:
        longest = min(usual, _LONGEST_LIVE_RETRY_SECONDS) if link.live else usual
        return min(_FIRST_RETRY_SECONDS * 2.0 ** min(failures - 1, 20), longest) * (0.5 + chance / 2)
    return _LIVE_SECONDS if link.live else usual * (0.95 + chance / 10)


class _After(BaseTrigger):  # type: ignore[misc]
    """An interval that counts from now.

    APScheduler's own lists every run that was missed: millions, when the clock is set after a start in 1970.
    """

    def __init__(self, seconds: float) -> None:
        self._pause = dt.timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: dt.datetime | None, now: dt.datetime) -> dt.datetime:
        return now + self._pause


class Schedule:
    """APScheduler runs the jobs by the wall clock. This class puts them right when that clock jumps."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._scheduler = BackgroundScheduler(
            timezone=dt.UTC, job_defaults={"coalesce": True, "misfire_grace_time": None, "max_instances": 1}
        )
        self._running_since: dict[str, float] = {}
        self._failures = 0
        self._tidied_at = clock.uptime()
        self._link_failed = False
        self._source_names: list[str] | None = None
        self._poll_seconds: float | None = None
        self._last_complaint = ""
        self._sync_wanted = False

    def run(self, stop: threading.Event) -> None:
        # A skipped run, while the last is still busy, is ordinary here.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        heap.share_one_arena()
        self._agent.refresh_sources()
        self._add(_SYNC, self._sync, _LIVE_SECONDS)
        self._scheduler.start()
        watchdog.notify("READY=1")
        jumps, clock_was_set = clock.JumpWatch(), clock.is_set()
        try:
            while True:
                if jumps.jumped() or clock.is_set() != clock_was_set:
                    clock_was_set = clock.is_set()
                    log.info("The clock has moved, so the schedule starts afresh.")
                    self._sync_wanted = True  # also if a round is under way, and passes over this run
                    for job in self._scheduler.get_jobs():
                        job.modify(next_run_time=_now())
                self._follow_sources()
                if stick.is_asked(self._agent.folder) and _STICK not in self._running_since:
                    job = partial(self._guarded, _STICK, partial(stick.answer, self._agent))
                    self._scheduler.add_job(job, id=_STICK, replace_existing=True)
                if all(
                    clock.uptime() - since < _STUCK_SECONDS for since in list(self._running_since.values())
                ):
                    watchdog.notify("WATCHDOG=1")
                if stop.wait(_TICK_SECONDS):
                    return
        finally:
            watchdog.notify("STOPPING=1")
            self._scheduler.shutdown(wait=False)

    def _add(self, name: str, work: Callable[[], None], seconds: float) -> None:
        job = partial(self._guarded, name, work)
        self._scheduler.add_job(job, _After(seconds), id=name, next_run_time=_now(), replace_existing=True)

    def _guarded(self, name: str, work: Callable[[], None]) -> None:
        self._running_since[name] = clock.uptime()
        try:
            work()
        except (PacewireError, OSError) as error:
            # The refresh runs every second, and must not fill the log with one complaint.
            if name != _REFRESH or str(error) != self._last_complaint:
                log.warning("%s", error)
            self._last_complaint = str(error)
        finally:
            del self._running_since[name]

    def _sync(self) -> None:
        # Sources cost link bytes too, so the first quick retries only try the server.
        retry_only = self._link_failed and self._failures <= _QUICK_RETRIES and not self._sync_wanted
        self._failures += 1
        self._sync_wanted = self._link_failed = False
        try:
            if retry_only:
                self._agent.contact()
            else:
                self._agent.sync()
            # A killed worker or a full disk is tried again like a link: soon at first, then ever more rarely.
            if not (self._agent.measure_failure or self._agent.disk_full):
                self._failures = 0
        except LinkError:
            self._link_failed = not self._agent.measure_failure
            raise
        finally:
            heap.give_back()
            pause = pause_seconds(self._agent.settings.link, self._failures, random.random())
            if self._agent.attentive and not self._failures:
                pause = min(pause, ATTENTIVE_PAUSE_SECONDS)
            if self._scheduler.running:
                self._scheduler.reschedule_job(_SYNC, trigger=_After(pause))

    def _collect(self) -> None:
        agent = self._agent
        for source in agent.collector.sources:
            if source.poll_seconds is not None:
                agent.collect(source)
        if clock.uptime() - self._tidied_at >= _TIDY_SECONDS:
            self._tidied_at = clock.uptime()
            heap.give_back()  # a wearable's download can come hours before the next round
        if agent.settings.link.live and not self._failures and not agent.folder.wiped:
            idle = _SYNC not in self._running_since and not agent.disk_full
            self._sync_wanted |= idle and agent.store.needs_measuring()

    def _follow_sources(self) -> None:
        if _SYNC not in self._running_since:
            self._guarded(_REFRESH, self._agent.refresh_sources)
        sources = self._agent.collector.sources
        names = [source.name for source in sources]
        if names != self._source_names:
            if names:
                log.info("Collecting from %s.", ", ".join(names))
            elif not self._agent.folder.wiped:
                log.warning("The agent is running with %s.", in_words(Cause.NO_SOURCE)[0])
            self._sync_wanted |= self._source_names is not None
            self._source_names = names
        poll_seconds = min((source.poll_seconds for source in sources if source.poll_seconds), default=None)
        if poll_seconds and poll_seconds != self._poll_seconds:
            self._poll_seconds = poll_seconds
            self._add(_COLLECT, self._collect, poll_seconds)
        if self._sync_wanted and _SYNC not in self._running_since:
            self._scheduler.modify_job(_SYNC, next_run_time=_now())


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)
