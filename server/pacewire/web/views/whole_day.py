"""One participant's whole days, ready to draw: their composition over time, and an actogram."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pacewire.cohort.composition import (
    LEVEL_SOURCE_WORDS,
    NIGHT_PARTS,
    PARTS,
    average_day,
    day_parts,
    mean_parts,
    typical,
)
from pacewire.cohort.rhythm import period_rhythm
from pacewire.web import wording
from pacewire.web.views.activity import Activity
from pacewire.web.views.calendar import Day
from pacewire_agent.protocol.daily_measures import SLEEP_METHODS
from pacewire_agent.protocol.records import HOURS, ORDINARY_DAY_MINUTES, DayRecord, SleepSource
from pacewire_agent.protocol.whole_day import hourly, sleep_spans

SHOWN_DAYS = 28
# Beyond this, a column is a week.
_MOST_DAILY_COLUMNS = 120
_NOT_RECEIVED = np.array([ORDINARY_DAY_MINUTES * (part == "not_received") for part in PARTS], np.float64)
# An actogram's bars are full at this percentile of the active hours, so that one hike flattens no others.
_FULL_PERCENTILE = 95


class Block(NamedTuple):
    """A stretch of minutes, and the class that colours it."""

    part: str
    start: float
    minutes: float


class Column(NamedTuple):
    words: str
    blocks: list[Block]
    faint: bool  # not a valid day


class ActogramRow(NamedTuple):
    date: dt.date
    words: str
    blocks: list[Block]
    bars: list[tuple[int, float]]  # each hour with activity, and its share of the full height


@dataclass(frozen=True)
class Actogram:
    rows: list[ActogramRow]
    unit: str
    full: int
    earlier: dt.date | None  # the last date of the page before
    later: dt.date | None

    @property
    def parts(self) -> dict[str, str]:
        return _legend(block for row in self.rows for block in row.blocks)


@dataclass(frozen=True)
class WholeDay:
    span: tuple[dt.date, dt.date]
    weekly: bool
    columns: list[Column]
    means: dict[str, float]  # over the latest valid days whose night is known, by a part's title
    latest_days: int
    typical: dict[str, float | None]  # by measure
    night_title: str
    rhythm: dict[str, Any]
    night_sources: list[tuple[str, int]]  # in words, with their numbers of days
    level_sources: list[tuple[str, int]]
    actogram: Actogram | None

    @property
    def parts(self) -> dict[str, str]:
        return _legend(block for column in self.columns for block in column.blocks)


def whole_day(activity: Activity, until: str) -> WholeDay | None:
    """`until` is the actogram's last date, as in its links. None if there is no day to draw."""
    records = {record.date: record for record in activity.records}
    days = [day for day in activity.days if records and min(records) <= day.date <= max(records)]
    if not days:
        return None
    usable = {record.date: record for record in activity.usable}
    latest = list(usable.values())[-SHOWN_DAYS:]
    weekly = len(days) > _MOST_DAILY_COLUMNS
    means, rhythm = average_day(latest), period_rhythm(latest)
    nights = Counter(record.sleep_source for record in usable.values())
    levels = Counter(r.level_source for r in usable.values() if r.level_minutes or r.level_source)
    source = rhythm["night_source"]
    return WholeDay(
        span=(days[0].date, days[-1].date),
        weekly=weekly,
        columns=_weeks(days, usable) if weekly else [_day(day, records, usable) for day in days],
        means={title: minutes for title, minutes in means.items() if minutes >= 1},
        latest_days=len(latest),
        typical={
            name: typical(name, latest)
            for name in ("sleep_minutes", "waking_sedentary_minutes", "peak_cadence_30")
        },
        night_title=PARTS[NIGHT_PARTS[SleepSource(source)] if source else "sleep"],
        rhythm=rhythm,
        night_sources=[(SLEEP_METHODS[s] if s else "Night unknown", n) for s, n in nights.most_common()],
        level_sources=[(LEVEL_SOURCE_WORDS[source], count) for source, count in levels.most_common()],
        actogram=_actogram(days, records, until),
    )


def _legend(blocks: Iterable[Block]) -> dict[str, str]:
    drawn = {block.part for block in blocks}
    return {part: title for part, title in PARTS.items() if part in drawn}


def _column(heading: str, minutes: Any, faint: bool = False) -> Column:
    """A day of any length fills the column."""
    heights = (minutes * ORDINARY_DAY_MINUTES / minutes.sum()).round().tolist()
    blocks = [Block(*each) for each in zip(PARTS, accumulate(heights, initial=0), heights, strict=False)]
    lines = [f"{title}: {wording.duration(m)}" for title, m in zip(PARTS.values(), minutes, strict=True) if m]
    return Column("\n".join([heading, *lines]), [block for block in blocks if block.minutes], faint)


def _day(day: Day, records: dict[dt.date, DayRecord], usable: dict[dt.date, DayRecord]) -> Column:
    heading = f"{wording.day(day.date)}: {day.words}"
    if day.date not in records:
        return _column(heading, _NOT_RECEIVED)
    return _column(heading, day_parts(records[day.date]), day.date not in usable)


def _weeks(days: Sequence[Day], usable: dict[dt.date, DayRecord]) -> list[Column]:
    columns = []
    for first in range(0, len(days), 7):
        valid = [usable[day.date] for day in days[first : first + 7] if day.date in usable]
        heading = f"Week from {wording.day(days[first].date)}: {wording.counted(len(valid), 'valid day')}"
        means = mean_parts(valid)
        columns.append(Column(heading, [], False) if means is None else _column(heading, means))
    return columns


def _actogram(days: Sequence[Day], records: dict[dt.date, DayRecord], until: str) -> Actogram | None:
    of_steps = any(record.hourly_steps for record in records.values())
    hours = {
        date: hourly(record, record.hourly_steps if of_steps else record.hourly_counts) or []
        for date, record in records.items()
    }
    if not (active := [value for values in hours.values() for value in values if value]):
        return None
    full = int(float(f"{np.percentile(active, _FULL_PERCENTILE):.1e}"))
    asked = next((n for n, day in enumerate(days, 1) if day.date.isoformat() == until), len(days))
    end = min(max(asked, SHOWN_DAYS), len(days))
    rows = [_row(day, records, hours.get(day.date, []), full) for day in days[max(end - SHOWN_DAYS, 0) : end]]
    earlier = days[end - SHOWN_DAYS - 1].date if end > SHOWN_DAYS else None
    later = days[min(end + SHOWN_DAYS, len(days)) - 1].date if end < len(days) else None
    return Actogram(rows, "steps" if of_steps else "counts", full, earlier, later)


def _row(day: Day, records: dict[dt.date, DayRecord], hours: list[int | None], full: int) -> ActogramRow:
    words = f"{wording.day(day.date)}: {day.words}"
    if (record := records.get(day.date)) is None:
        return ActogramRow(day.date, words, [Block("not_received", 0, ORDINARY_DAY_MINUTES)], [])
    wall = record.clock.wall_minute
    if not hours and record.wear_minutes:
        # From an agent of release 0.1.0, or with heart rate alone.
        blocks, words = [Block("no_level", 0, ORDINARY_DAY_MINUTES)], f"{words}\nIts hours are not known."
    else:
        unworn = (record.unworn_hours or ()) if hours else range(HOURS)
        blocks = [Block("not_worn", 60 * hour, 60) for hour in unworn]
    for start, end in sleep_spans(record):
        part = _night_part(record, records.get(day.date + dt.timedelta(days=1)), start, end)
        blocks.append(Block(part, wall(start), wall(end) - wall(start)))
    if record.received_minutes < record.clock.minutes:
        since = wall(record.received_minutes)
        blocks.append(Block("not_received", since, ORDINARY_DAY_MINUTES - since))
    if record.sleep_source:
        start, end = (wall(at or 0) for at in (record.sleep_start_minute, record.sleep_end_minute))
        words += (
            f"\n{SLEEP_METHODS[record.sleep_source]}: {wording.clock(start % 1440)} to {wording.clock(end)}"
        )
    bars = [(hour, round(min(value / full, 1), 2)) for hour, value in enumerate(hours) if value]
    return ActogramRow(day.date, words, [block for block in blocks if block.minutes > 0], bars)


def _night_part(record: DayRecord, tomorrow: DayRecord | None, start: int, end: int) -> str:
    """A stretch belongs to this date's night or the next, or else to a nap, which only a device logs."""
    if (
        record.sleep_source
        and start < (record.sleep_end_minute or 0)
        and end > (record.sleep_start_minute or 0)
    ):
        return NIGHT_PARTS[record.sleep_source]
    if tomorrow and tomorrow.sleep_source and end > record.clock.minutes + (tomorrow.sleep_start_minute or 0):
        return NIGHT_PARTS[tomorrow.sleep_source]
    return "sleep"
