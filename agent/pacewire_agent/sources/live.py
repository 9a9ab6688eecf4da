"""The live sources set up in a state folder, reopened when `link` or `scan` changes them."""

import logging
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from pacewire_agent.errors import PacewireError
from pacewire_agent.sources import ble, fitbit_web, google_health
from pacewire_agent.sources.base import Source, SourceContext

# Each has `open_sources(context)`, and `STATE_FILES`: what it keeps in the state folder.
FAMILIES: tuple[ModuleType, ...] = (google_health, fitbit_web, ble)
STATE_FILES: tuple[str, ...] = tuple(name for family in FAMILIES for name in family.STATE_FILES)

log = logging.getLogger(__name__)


class LiveSources:
    def __init__(self, retire: Callable[[Source], None]) -> None:
        """`retire` gets each source that is closed, to collect what it still holds."""
        self._retire = retire
        self._open: dict[ModuleType, list[Source]] = {}
        self._seen: dict[ModuleType, object] = {}
        self.failures: dict[ModuleType, Exception] = {}

    @property
    def sources(self) -> list[Source]:
        return [source for sources in list(self._open.values()) for source in sources]

    def refresh(self, context: SourceContext) -> None:
        for family in FAMILIES:
            paths = [context.state_dir / name for name in family.STATE_FILES]
            person, link = context.settings.person, context.settings.link
            # Reconnecting to a Bluetooth device loses the samples in between, so only what it uses counts.
            for_bluetooth = (person.timezone, link.wearable_heart_rate_minutes)
            settings = for_bluetooth if family is ble else (person, link.live)
            signature = (settings, [_changed_at(path) for path in paths])
            if signature == self._seen.get(family):
                continue
            self._close(family)
            self._seen[family] = signature
            try:
                self._open[family] = family.open_sources(context)
                for source in self._open[family]:
                    source.start()
            except (PacewireError, OSError) as error:
                # One source's damaged file must not stop the others, nor the status that reports it.
                log.error("%s", error)
                self.failures[family] = error

    def close(self) -> None:
        for family in FAMILIES:
            self._close(family)

    def _close(self, family: ModuleType) -> None:
        self.failures.pop(family, None)
        self._seen.pop(family, None)
        for source in self._open.pop(family, ()):
            source.close()
            self._retire(source)


def _changed_at(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns if path.is_file() else 0
    except FileNotFoundError:  # removed between the two looks
        return 0
