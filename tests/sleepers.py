"""A simulated wearer whose days are all alike: asleep from 23:00 to 07:00, else up every ten minutes."""

import numpy as np

from pacewire_agent.calendars import Calendar
from pacewire_agent.minutes import MISSING, Channel, Recording, Series


def sleeper(days, first_date, *, logged=False, heart_rate=True):
    first, wall = Calendar().day_start(first_date), np.arange(1440 * days) % 1440
    asleep = (wall < 420) | (wall >= 1380)
    steps = np.where(~asleep & ((wall % 10 == 0) & (wall != 1370) | (wall == 1379)), 40, 0)
    channels = {Channel.STEPS: steps, Channel.INTENSITY: steps > 0}
    if heart_rate:
        channels[Channel.HEART_RATE] = np.where(asleep, 55, 70)
    if logged:
        channels[Channel.SLEEP] = np.where(asleep & (np.arange(len(wall)) >= 420), 1, MISSING)
    series = {channel: Series(first, values.astype(np.int32)) for channel, values in channels.items()}
    return Recording(participant="simulated", channels=series, synced_through=first + len(wall))
