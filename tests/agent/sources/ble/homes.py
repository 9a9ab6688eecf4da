"""A wearable that stores its minutes, the real source and a real store, on a link with no radio."""

import contextlib
import datetime as dt
import random

import numpy as np

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.settings import Person, Settings
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.history.kinds import driver_named
from pacewire_agent.sources.ble.history.simulated.wearable import DirectPort
from pacewire_agent.sources.ble.history.source import HistorySource
from pacewire_agent.store import AgentStore
from pacewire_agent.uplink.instructions import take_settings

START = 29_900_160  # a UTC midnight, in minutes
HOUR, DAY = 3600, 86_400
SETTINGS = Settings(person=Person(age=40, timezone="UTC"))
PASSKEY = 654_321


def life_of(days, **channels):
    """Simulated. Every minute has steps and a rate of its own, so that one out of place shows."""
    rng = random.Random(days)
    values = {
        "steps": [rng.randint(1, 120) for _ in range(1440 * days)],
        "heart_rate": [rng.randint(50, 150) for _ in range(1440 * days)],
    }
    series = {Channel(name): Series(START, np.array(v, np.int32)) for name, v in (values | channels).items()}
    return Recording(participant="", channels=series, synced_through=START + 1440 * days)


class NearbySource(HistorySource):
    def __init__(self, wearable, folder, settings=SETTINGS):
        driver = driver_named(wearable.name)
        passkey = PASSKEY if driver.lock else None
        device = Device(
            address="C0:00:00:00:00:04", name=wearable.name, profiles=(driver.name,), passkey=passkey
        )
        super().__init__(device, driver, folder, settings)
        self.wearable, self.packets = wearable, float("inf")

    def _connect(self):
        return contextlib.nullcontext(DirectPort(self.wearable, self.packets))

    def _is_due(self):
        return True

    def _now(self):
        return self.wearable.now


class Home:
    """Times are seconds after START. The first download, which sets the wearable up, has happened."""

    def __init__(self, folder, kind, days=3, gain_a_day=0.0, **channels):
        self.folder, self.wearable = folder, kind(life_of(days, **channels), 60 * START, gain_a_day)
        self.store = AgentStore(folder)
        take_settings(self.store, SETTINGS)
        self.restart()
        self.download()

    def restart(self, settings=SETTINGS):
        self.source = NearbySource(self.wearable, self.folder, settings)

    def wait(self, seconds):
        self.wearable.live_until(60 * START + seconds)

    def download(self, at=None, packets=float("inf")):
        """Returns the failure, if there is one to tell of."""
        if at is not None:
            self.wait(at)
        self.source.packets = packets
        try:
            for batch in self.source.collect(self.store.minutes.cursor(self.source)):
                self.store.minutes.add(self.source, batch)
        except SourceUnavailable as failure:
            return failure
        return None

    @property
    def synced(self):
        """In minutes after START."""
        extent = self.store.minutes.extent()
        return max(extent.finished_through - START, 0) if extent else 0

    @property
    def report(self):
        return self.source.health().wearables[0]

    def stored(self, channel=Channel.STEPS):
        extent = self.store.minutes.extent()
        held = self.store.minutes.recording(extent.first_date - dt.timedelta(1), extent.last_date, extent)
        series = held.channels.get(channel, Series(START, np.array([MISSING], np.int32)))
        return series.between(START, extent.received_through).tolist()

    def lived(self, channel=Channel.STEPS):
        return self.wearable.life.channels[channel].values.tolist()

    def misplaced(self):
        """The minutes that do not hold exactly the steps that were taken in them."""
        pairs = zip(self.stored()[: self.synced], self.lived(), strict=False)
        return [minute for minute, (stored, lived) in enumerate(pairs) if stored != lived]
