"""One person's usual day: when they move, and in what bouts."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from pacewire_agent.protocol.day_rows import wall_end_minute
from pacewire_agent.protocol.records import BoutKind, DayRecord

_TYPICAL_DAYS = 28


class BoutSummary(NamedTuple):
    title: str
    a_week: float
    minutes_a_day: float
    longest_minutes: int


def typical(values: Sequence[float]) -> float | None:
    """The median of the last 28 values."""
    return median(values[-_TYPICAL_DAYS:]) if values else None


def rhythm(records: Sequence[DayRecord]) -> dict[str, Any] | None:
    """The days' mean in each hour, on weekdays and at weekends."""
    placed = [record for record in records if record.quantile_minutes]
    of_steps = [record for record in placed if record.steps is not None]
    unit, chosen = ("Steps", of_steps) if 2 * len(of_steps) >= len(placed) else ("Counts", placed)
    chosen = [record for record in chosen if (record.steps is not None) == (unit == "Steps")]
    lines = []
    for title, weekend in (("Weekdays", False), ("Weekends", True)):
        if these := [record for record in chosen if (record.date.weekday() >= 5) == weekend]:
            middays = [
                wall_end_minute(r.clock, r.midday_minute) for r in these if r.midday_minute is not None
            ]
            hours = np.mean([_by_hour(record) for record in these], axis=0).round().tolist()
            midday = median(middays) if middays else None
            lines.append({"title": title, "days": len(these), "hours": hours, "midday": midday})
    rebuilt = not all(record.hourly_steps or record.hourly_counts for record in chosen)
    return {"unit": unit, "lines": lines, "rebuilt": rebuilt} if lines else None


def _by_hour(record: DayRecord) -> Any:
    """Steps at no known minute are in none. A record without hours has its quantiles spread evenly."""
    if hours := record.hourly_counts if record.steps is None else record.hourly_steps:
        return hours
    total = (record.counts or 0) if record.steps is None else record.steps - record.unplaced_steps
    quantiles = [wall_end_minute(record.clock, minute) for minute in record.quantile_minutes or ()]
    times = np.maximum.accumulate(np.clip([0, *quantiles, 1440], 0, 1440))
    reached = np.interp(np.arange(60, 1441, 60), times, np.linspace(0, total, len(times)))
    return np.diff(reached, prepend=0)


def summarise_bouts(records: Sequence[DayRecord], titles: Mapping[BoutKind, str]) -> list[BoutSummary]:
    """Over valid days. A bout across midnight counts once, and its longest part stands for it."""
    found = []
    for kind, title in titles.items():
        if bouts := [bout for record in records for bout in record.bouts if bout.kind is kind]:
            begun, minutes = sum(not bout.continued for bout in bouts), [bout.minutes for bout in bouts]
            found.append(
                BoutSummary(title, 7 * begun / len(records), sum(minutes) / len(records), max(minutes))
            )
    return found
