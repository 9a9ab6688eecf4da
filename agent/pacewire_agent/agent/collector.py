"""Moving what the sources deliver into the store, and knowing why they deliver nothing."""

import datetime as dt
import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress

from pacewire_agent.errors import SourceUnavailable, StoreError
from pacewire_agent.host import clock
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.base import Health, Source, SourceContext
from pacewire_agent.sources.live import LiveSources
from pacewire_agent.store import AgentStore

# However long a service asks us to wait, it is tried again within a day.
_LONGEST_REST_SECONDS = 86_400

log = logging.getLogger(__name__)


class Collector:
    def __init__(self, store: Callable[[], AgentStore], extra_sources: Sequence[Source]) -> None:
        self._store = store
        self._extra = list(extra_sources)
        self._live = LiveSources(self._retire)
        self._busy: dict[str, threading.Lock] = defaultdict(threading.Lock)
        self._refreshing = threading.Lock()
        self._troubles: dict[str, SourceUnavailable] = {}
        self._resting_until: dict[str, float] = {}
        self._retired_bytes = 0
        self._closed = False

    @property
    def sources(self) -> list[Source]:
        return self._extra + self._live.sources

    @property
    def troubles(self) -> list[SourceUnavailable]:
        return list(self._troubles.values())

    def refresh(self, context: SourceContext) -> None:
        with self._refreshing:
            if self._closed:
                return
            self._live.refresh(context)
            self._store().minutes.set_active([source.name for source in self.sources])

    def collect(self, source: Source) -> None:
        """A source's failure is noted for the status. A failure of the store is raised."""
        if clock.uptime() < self._resting_until.get(source.name, 0):
            return
        with self._busy[source.name]:
            minutes = self._store().minutes
            try:
                for batch in source.collect(minutes.cursor(source)):
                    minutes.add(source, batch)
            except SourceUnavailable as trouble:
                self._note(source, trouble)
            except StoreError:
                raise
            except Exception as error:  # whatever is wrong with one source, the round goes on
                log.debug("%s failed.", source.name, exc_info=True)
                self._note(source, SourceUnavailable(f"{source.name} failed: {error}"))
            else:
                self._troubles.pop(source.name, None)

    def health(self) -> Health:
        """All sources as one: every cause, the oldest sync and the emptiest battery."""
        healths = [source.health() for source in self.sources]
        causes = Cause.SOURCE_FAILED if self._live.failures else Cause(0 if healths else Cause.NO_SOURCE)
        for cause in [*(health.causes for health in healths), *(trouble.cause for trouble in self.troubles)]:
            causes |= cause
        return Health(
            causes=causes,
            last_sync_minute=min((h.last_sync_minute for h in healths if h.last_sync_minute), default=None),
            battery_percent=min(
                (h.battery_percent for h in healths if h.battery_percent is not None), default=None
            ),
            link_bytes=self._retired_bytes + sum(health.link_bytes for health in healths),
            account=next((h.account for h in healths if h.account), None),
            refused_client=next((h.refused_client for h in healths if h.refused_client), None),
            wearables=tuple(wearable for health in healths for wearable in health.wearables),
        )

    def close(self) -> None:
        with self._refreshing:
            self._closed = True
            self._live.close()
            for source in self._extra:
                source.close()

    def _note(self, source: Source, trouble: SourceUnavailable) -> None:
        if str(trouble) != str(self._troubles.get(source.name)):
            log.warning("%s", trouble)
        self._troubles[source.name] = trouble
        if trouble.retry_at is not None:
            rest_seconds = trouble.retry_at.astimezone(dt.UTC).timestamp() - clock.now()
            self._resting_until[source.name] = clock.uptime() + min(rest_seconds, _LONGEST_REST_SECONDS)

    def _retire(self, source: Source) -> None:
        if source.poll_seconds is not None:
            # A closed source spools what the store does not take, and the next round meets the same failure.
            with suppress(StoreError):
                self.collect(source)
        self._retired_bytes += source.health().link_bytes
        self._troubles.pop(source.name, None)
        self._resting_until.pop(source.name, None)
