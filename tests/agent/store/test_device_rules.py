"""The agent keeps one wear rule for each device, whichever days it happens to measure together."""

from contextlib import closing

import numpy as np

from pacewire_agent.minutes import Channel, Series
from pacewire_agent.sources.base import Batch
from pacewire_agent.worker import measure_store
from tests.agent.store.test_store import MIDNIGHT, Named, opened


def add_day(store, source, number, **values):
    start = MIDNIGHT + 1440 * number
    channels = {
        Channel(name): Series(start, np.full(1440, value, np.int32)) for name, value in values.items()
    }
    store.minutes.set_active([source])
    store.minutes.add(Named(source), Batch(channels=channels, synced_through=start + 1440))
    measure_store(store)
    return [day.wear_rule for day in store.outbox.latest_days(100)]


def test_a_rule_holds_for_all_of_a_devices_days_and_no_others(tmp_path):
    with closing(opened(tmp_path)) as store:
        for number in range(6):
            rules = add_day(store, "old", number, steps=5)
        assert rules == ["zero-run"] * 6
        assert add_day(store, "old", 6, steps=5, heart_rate=70) == ["heart-rate-or-movement"] * 7
        for number in range(7, 13):
            rules = add_day(store, "old", number, steps=5)
        assert rules == ["heart-rate-or-movement"] * 13
        add_day(store, "new", 13, steps=5)
        assert add_day(store, "new", 14, steps=5, worn=1) == ["heart-rate-or-movement"] * 13 + ["device"] * 2
