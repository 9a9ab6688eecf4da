"""One of Furberg and colleagues' Fitbit wearers, as a life for a stand-in wearable, and the key for it."""

import csv
import datetime as dt
from dataclasses import replace

from pacewire_agent.calendars import Calendar
from pacewire_agent.minutes import Series
from pacewire_agent.sources.files import read_recordings
from pacewire_agent.tables import ReadOptions
from tests.support import shared

WEARER, FIRST_DATE = "2022484408", dt.date(2016, 4, 12)


def real_life(first_date):
    """Their month, moved so as to begin at that date's UTC midnight."""
    folder = shared("data/fitabase-2016")
    names = ("minuteStepsNarrow", "minuteMETsNarrow", "heartrate_seconds")
    recordings = read_recordings(
        [folder / f"{name}_merged.csv.xz" for name in names], ReadOptions(participant=WEARER)
    )
    (recording,) = (each for each in recordings if each.participant == WEARER)
    by = 1440 * (first_date - FIRST_DATE).days
    channels = {channel: Series(s.first_minute + by, s.values) for channel, s in recording.channels.items()}
    return replace(
        recording, channels=channels, synced_through=recording.synced_through + by, calendar=Calendar()
    )


def key_rows(first_date):
    """By date: steps, PA minutes and the 19 quantiles."""
    with shared("keys/quantiles.csv").open(newline="") as file:
        return {
            dt.date.fromisoformat(date) + (first_date - FIRST_DATE): list(map(int, numbers))
            for person, date, *numbers in csv.reader(file)
            if person == WEARER
        }


def as_key_row(record):
    return [record.steps, record.pa_minutes, *(record.quantile_minutes or ())]
