"""The days that enter the pattern analyses, as columns."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.protocol.day_rows import wall_end_minute
from pacewire_agent.protocol.records import DayRecord

Floats = NDArray[np.float64]
Wholes = NDArray[np.int64]


@dataclass(frozen=True, eq=False, kw_only=True)
class CohortDays:
    """One row for each valid day with steps, by participant and date. Times are on the wall clock."""

    participants: tuple[str, ...]
    person: Wholes  # an index into `participants`
    dates: tuple[dt.date, ...]
    weekend: NDArray[np.bool_]
    features: Floats  # the total, then each quantile
    midday_minute: Floats  # NaN where the record has none
    pa_minutes: Floats  # likewise
    left_out: dict[str, int]  # days, by reason

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def steps(self) -> Floats:
        return self.features[:, 0]

    @property
    def quantiles(self) -> int:
        return int(self.features.shape[1]) - 1


class _Day(NamedTuple):
    participant: str
    date: dt.date
    features: list[int]
    midday_minute: int | None
    pa_minutes: int | None


def collect_days(records: Iterable[tuple[str, DayRecord]], quantiles: int | None = None) -> CohortDays:
    """The usable days among (participant, record) pairs.

    Days must share one number of quantiles: `quantiles`, or else the one that most days have.
    """
    left_out: Counter[str] = Counter()
    days = []
    for participant, record in records:
        if not record.valid:
            left_out["not finished or not worn for long enough"] += 1
        elif not record.steps or record.quantile_minutes is None:
            left_out["without minute steps"] += 1
        else:
            days.append(_day(participant, record))
    if quantiles is None:
        sizes = Counter(len(day.features) - 1 for day in days)
        quantiles = max(sizes, key=lambda size: (sizes[size], size), default=0)
    kept = sorted((day for day in days if len(day.features) == quantiles + 1), key=lambda day: day[:2])
    if len(kept) < len(days):
        left_out[f"with other than {quantiles} quantiles"] = len(days) - len(kept)

    index = {name: number for number, name in enumerate(dict.fromkeys(day.participant for day in kept))}
    return CohortDays(
        participants=tuple(index),
        person=np.array([index[day.participant] for day in kept], np.int64),
        dates=tuple(day.date for day in kept),
        weekend=np.array([day.date.weekday() >= 5 for day in kept], np.bool_),
        features=np.array([day.features for day in kept], np.float64).reshape(len(kept), quantiles + 1),
        midday_minute=np.array([day.midday_minute for day in kept], np.float64),
        pa_minutes=np.array([day.pa_minutes for day in kept], np.float64),
        left_out=dict(left_out),
    )


def _day(participant: str, record: DayRecord) -> _Day:
    times = [wall_end_minute(record.clock, minute) for minute in record.quantile_minutes or ()]
    midday = None if record.midday_minute is None else wall_end_minute(record.clock, record.midday_minute)
    return _Day(participant, record.date, [record.steps or 0, *times], midday, record.pa_minutes)
