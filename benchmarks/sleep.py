"""Nights estimated without a log, beside Fitbit's logs and MMASH's diaries.

Data: Furberg, Brinton, Keating and Ortiz (Fitabase 2016); the innerGalileo project (an export of 2020);
Rossi et al. (MMASH).
"""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.harness import Row, shared
from pacewire_agent.calendars import Calendar
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.files import read_recordings
from pacewire_agent.tables import ReadOptions

NOON, DAY = 720, 1440
_FITABASE = ("minuteStepsNarrow", "minuteIntensitiesNarrow", "heartrate_seconds")
_MMASH_MORNING = dt.date(2000, 1, 2)


class Night(NamedTuple):
    """Minutes count from midnight."""

    start: int
    end: int
    asleep: NDArray[np.bool_]  # from noon to noon, naps included
    found: DayRecord


@dataclass(frozen=True)
class Agreement:
    nights: int
    missed: int
    kappa: float
    # Median absolute errors in minutes. A night that was missed counts as the worst.
    onset: float
    waking: float

    def __str__(self) -> str:
        figures = f"kappa {self.kappa:.3f}, onset {self.onset:g} min, waking {self.waking:g} min"
        return f"{figures}; {self.missed} of {self.nights} nights not found"


def agreement(nights: Iterable[Night]) -> Agreement:
    truth, guess, errors = [], [], []
    for start, end, asleep, found in nights:
        first, last = found.sleep_start_minute, found.sleep_end_minute
        known = first is not None and last is not None
        truth.append(asleep)
        guess.append(_between(first or 0, last or 0))
        errors.append(np.abs([(first or 0) - start, (last or 0) - end]) if known else [np.inf, np.inf])
    theirs, ours = np.concatenate(truth), np.concatenate(guess)
    chance = theirs.mean() * ours.mean() + (1 - theirs.mean()) * (1 - ours.mean())
    kappa = ((theirs == ours).mean() - chance) / (1 - chance)
    return Agreement(len(truth), int(np.isinf(errors).sum()) // 2, kappa, *np.median(errors, axis=0))


def _between(start: int, end: int) -> NDArray[np.bool_]:
    minutes = np.arange(-NOON, NOON)
    return (minutes >= start) & (minutes < end)


def _records(
    recording: Recording, without: Iterable[Channel] = (), **choices: Any
) -> dict[dt.date, DayRecord]:
    channels = {channel: series for channel, series in recording.channels.items() if channel not in without}
    settings = Settings(measures=MeasureSettings(segments="off", **choices))
    return {record.date: record for record in summarize(replace(recording, channels=channels), settings)}


def _logged(recording: Recording, date: dt.date) -> NDArray[np.bool_]:
    midnight = recording.calendar.day_start(date)
    return recording.channels[Channel.SLEEP].between(midnight - NOON, midnight + NOON) > 0


def fitabase() -> list[Recording]:
    files = [shared(f"data/fitabase-2016/{name}_merged.csv.xz") for name in _FITABASE]
    return list(read_recordings([*files, shared("data/fitabase-2016-sleep/minuteSleep_merged.csv.xz")]))


def key_nights(recordings: Iterable[Recording], *without: Channel) -> Iterator[Night]:
    key = pd.read_csv(shared("keys/nights.csv"), dtype={"id": str}, parse_dates=[1, 2, 3])
    for recording in (each for each in recordings if each.participant in set(key.id)):
        records = _records(recording, (Channel.SLEEP, *without))
        for row in key[key.id == recording.participant].to_dict("records"):
            start, end = (
                (row[f"fitbit_{at}"] - row["date"]) // pd.Timedelta(minutes=1) for at in ("start", "end")
            )
            yield Night(start, end, _logged(recording, row["date"].date()), records[row["date"].date()])


def logged_nights(recordings: Iterable[Recording]) -> Iterator[Night]:
    """Every logged night of three hours or more with steps from noon to noon."""
    for recording in (each for each in recordings if Channel.SLEEP in each.channels):
        estimated, steps = _records(recording, [Channel.SLEEP]), recording.channels[Channel.STEPS]
        for date, record in _records(recording, estimate_sleep=False).items():
            start, end = record.sleep_start_minute or 0, record.sleep_end_minute or 0
            midnight = recording.calendar.day_start(date)
            if end - start >= 180 and steps.first_minute + NOON <= midnight <= steps.end_minute - NOON:
                yield Night(start, end, _logged(recording, date), estimated[date])


def unlogged_nights(recordings: Iterable[Recording]) -> tuple[int, int]:
    """Of wearers whose trackers measure heart rate and log sleep: those given a window, and all."""
    sources = [
        record.sleep_source
        for recording in recordings
        if Channel.HEART_RATE in recording.channels
        for record in list(_records(recording).values())[1:-1]
        if record.in_bed_minutes is None and (record.heart_rate_minutes or 0) >= 600
    ]
    return sum(map(bool, sources)), len(sources)


def mmash() -> dict[int, Recording]:
    """The set has no dates, and a minute that it lacks is missing."""
    recordings, midnight = {}, Calendar().day_start(_MMASH_MORNING)
    for _, rows in pd.read_csv(shared("data/mmash/minutes.csv.xz")).groupby("user"):
        minutes = (midnight + (rows.day - 2) * DAY + rows.time.map(_minute)).to_numpy()
        first, channels = int(minutes.min()), {}
        columns = {Channel.COUNTS: rows.axis1, Channel.STEPS: rows.steps, Channel.HEART_RATE: rows.heart_rate}
        for channel, column in columns.items():
            values = np.full(minutes.max() + 1 - first, MISSING, np.int32)
            values[minutes - first] = column.fillna(MISSING).round()
            channels[channel] = Series(first, values)
        user, end = int(rows.user.iloc[0]), int(minutes.max()) + 1
        recordings[user] = Recording(participant=str(user), channels=channels, synced_through=end)
    return recordings


def _minute(clock: str) -> int:
    return 60 * int(clock[:2]) + int(clock[3:5])


def diary_nights(recordings: dict[int, Recording], *without: Channel, **choices: Any) -> Iterator[Night]:
    diary = pd.read_csv(shared("data/mmash/diary.csv.xz")).query("Activity == 0")
    for user, recording in recordings.items():
        if (entries := diary[diary.user == user]).End.notna().all():
            times = (entries[["Start", "End"]].map(_minute).to_numpy() + NOON) % DAY - NOON
            night = times[times[:, 0] > -4 * 60]
            asleep = np.any([_between(start, end) for start, end in times], axis=0)
            yield Night(
                night.min(), night.max(), asleep, _records(recording, without, **choices)[_MMASH_MORNING]
            )


def measure() -> list[Row]:
    people, wrists = fitabase(), mmash()
    folders = [shared(f"data/fitbit-takeout-2020{end}") for end in ("", "-sleep")]
    export = list(read_recordings(folders, ReadOptions(one_person=True)))
    key, (windows, unlogged) = agreement(key_nights(people)), unlogged_nights(people)
    others = {
        "Rest window, all of Fitabase's logged nights": logged_nights(people),
        "Rest window, the export's logged nights": logged_nights(export),
        "Rest window from steps, MMASH diaries": diary_nights(wrists, Channel.COUNTS, Channel.HEART_RATE),
        "Rest window with heart rate, MMASH diaries": diary_nights(wrists, Channel.COUNTS),
        "Cole-Kripke, MMASH diaries": diary_nights(wrists, placement="wrist"),
        "Sadeh, MMASH diaries": diary_nights(wrists, placement="wrist", sleep_scoring="sadeh"),
    }
    return [
        Row(
            "Rest window, the reference nights of Fitabase",
            str(key),
            target="kappa 0.82, onset 20, waking 15",
            met=key.kappa >= 0.82 and key.onset <= 20 and key.waking <= 15,
        ),
        *(Row(what, str(agreement(nights))) for what, nights in others.items()),
        Row(
            "Unlogged nights given a window, on days with ten hours of heart rate",
            f"{windows} of {unlogged}",
            target="10%",
            met=windows <= unlogged / 10,
        ),
    ]
