"""A recording played into the simulated band, whose wearer is out from 08:00 to 18:00, and downloaded."""

import contextlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.history.driver import Port
from pacewire_agent.sources.ble.history.polar.download import POLAR
from pacewire_agent.sources.ble.history.simulated.band import Band
from pacewire_agent.sources.ble.history.simulated.wearable import DirectPort
from pacewire_agent.sources.ble.history.source import HistorySource

_DEVICE = Device(address="02:00:00:00:00:01", name="Polar Loop (simulated)", profiles=(POLAR.name,))
_HOME_AT_MINUTE = 18 * 60
_GAIN_SECONDS_A_DAY = 2.0


class SimulatedBandSource(HistorySource):
    def __init__(self, recording: Recording, state_dir: Path, settings: Settings) -> None:
        super().__init__(_DEVICE, POLAR, state_dir, settings)
        self.poll_seconds = None
        if rates := recording.channels.get(Channel.HEART_RATE):
            worn = Series(rates.first_minute, (rates.values != MISSING).astype(rates.values.dtype))
            recording = replace(recording, channels={Channel.WORN: worn, **recording.channels})
        self._band = Band(recording, 60.0 * recording.first_minute, _GAIN_SECONDS_A_DAY)

    def collect(self, cursor: bytes | None) -> Iterator[Batch]:
        """The whole recording, once."""
        if cursor is not None:
            return
        life = self._band.life
        evenings = (life.calendar.day_start(day.date) + _HOME_AT_MINUTE for day in life.days())
        end = life.received_through
        for minute in (life.first_minute, *(each for each in evenings if each < end), end):
            self._band.live_until(60 * minute + 5)
            for batch in super().collect(cursor):
                cursor = batch.cursor or cursor
                yield batch

    def _connect(self) -> AbstractContextManager[Port]:
        return contextlib.nullcontext(DirectPort(self._band))

    def _is_due(self) -> bool:
        return True

    def _now(self) -> float:
        return self._band.now
