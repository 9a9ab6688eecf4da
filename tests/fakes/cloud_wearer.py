"""A simulated wearer for the cloud stand-ins, and a Pi that collects from them into a real store."""

import datetime as dt

import numpy as np

from pacewire_agent.calendars import Calendar, dates_between
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.settings import Person, Settings
from pacewire_agent.sources.base import SourceContext
from pacewire_agent.store import AgentStore

ZONE = "Europe/Berlin"
FIRST_DATE = dt.date(2026, 5, 4)
HOUR, DAY = 60, 1440


def simulated_wearer(days, first_date=FIRST_DATE, calendar=None, seed=0):
    """The tracker is off from 01:00 to 06:00, which is when clocks change."""
    midnight = Calendar().day_start(first_date)
    calendar = calendar or Calendar.of_zone(ZONE, midnight, midnight + days * DAY)
    end_date = first_date + dt.timedelta(days=days)
    first, end = calendar.day_start(first_date), calendar.day_start(end_date)
    rng = np.random.default_rng(seed)
    wall = np.array([minute + calendar.offset_minutes(minute) for minute in range(first, end)]) % DAY
    steps = rng.integers(1, 130, len(wall)) * (rng.random(len(wall)) < 0.3)
    channels = {
        Channel.STEPS: steps,
        Channel.HEART_RATE: 60 + steps // 2 + rng.integers(0, 9, len(wall)),
        Channel.METS: 10 + steps // 2,
        Channel.INTENSITY: np.digitize(steps, [1, 80, 120]),
    }
    off = (wall >= HOUR) & (wall < 6 * HOUR)
    return Recording(
        participant="simulated",
        channels={c: Series(first, np.where(off, MISSING, v).astype(np.int32)) for c, v in channels.items()},
        synced_through=end,
        calendar=calendar,
        resting_hr={
            date: 55 + date.day % 9 for date in dates_between(first_date, end_date - dt.timedelta(1))
        },
        age=58,
    )


class Pi:
    """One source, opened anew for each collection as after a restart."""

    def __init__(self, state_dir, family, **person):
        self.state_dir, self.family, self.person = state_dir, family, person
        self.store = AgentStore(state_dir)
        self.source = None

    def open(self):
        context = SourceContext(state_dir=self.state_dir, settings=Settings(person=Person(**self.person)))
        (self.source,) = self.family.open_sources(context)
        return self.source

    def collect(self, restart=True):
        source = self.open() if restart or not self.source else self.source
        batches = []
        for batch in source.collect(self.store.minutes.cursor(source)):
            self.store.minutes.add(source, batch)
            batches.append(batch)
        return batches

    def days(self):
        extent = self.store.minutes.extent()
        return list(self.store.minutes.recording(extent.first_date, extent.last_date, extent).days())


def comparable(days, channels=tuple(Channel)):
    return {
        day.date: {
            "clock": day.clock,
            "received": day.received_minutes,
            "finished": day.finished,
            "resting_hr": day.resting_hr,
            **{channel: values.tobytes() for channel, values in day.channels.items() if channel in channels},
        }
        for day in days
    }
