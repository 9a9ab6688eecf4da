"""How days divide into sleep, sitting, movement and time unknown, as the pages and the report show it."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from pacewire.trends.sources import of_one_source
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.records import DayRecord, SleepSource
from pacewire_agent.protocol.whole_day import Composition, composition

# In the order in which they are stacked.
PARTS = {
    "sleep": "Sleep",
    "rest": "Night rest, tracker on",
    "still": "Night rest or tracker off",
    "sedentary": "Sedentary, awake",
    "unclassified": "Sitting or sleep, not told apart",
    "light": "Light",
    "moderate": "Moderate",
    "vigorous": "Vigorous",
    "no_level": "Worn, level unknown",
    "not_worn": "Not worn",
    "not_received": "Not received",
}
NIGHT_PARTS = {
    SleepSource.DEVICE: "sleep",
    SleepSource.COUNTS: "sleep",
    SleepSource.COUNTS_SADEH: "sleep",
    SleepSource.STEPS_AND_HEART_RATE: "rest",
    SleepSource.STEPS: "still",
}
LEVEL_SOURCE_WORDS = {
    "device": "the tracker's own levels",
    "mets": "cut points on METs, which give far more active minutes than a tracker's own levels",
    "steps": "steps a minute",
    "hip-vector-magnitude": "hip cut points on the vector magnitude",
    "hip-counts": "hip cut points on vertical counts",
    "wrist-vector-magnitude": "wrist cut points on the vector magnitude",
    "mixed": "several sources within a day",
    None: "a source that was not recorded",
}


def day_parts(record: DayRecord) -> NDArray[np.float64]:
    """The minutes of each of `PARTS`, which add up to the day."""
    found = composition(record) or _before_sleep_was_told(record)
    minutes = found._asdict() | {"sleep": 0, "no_level": 0}
    if record.sleep_source:
        minutes[NIGHT_PARTS[record.sleep_source]] = found.sleep
    if record.sleep_source or found.light is None:
        minutes["no_level"] = minutes.pop("unclassified")
    return np.array([minutes.get(part) or 0 for part in PARTS], np.float64)


def mean_parts(records: Iterable[DayRecord]) -> NDArray[np.float64] | None:
    days = [day_parts(record) for record in records]
    return np.mean(days, axis=0) if days else None


def average_day(records: Sequence[DayRecord]) -> dict[str, float]:
    """Mean minutes by title, over the days whose night is known, with the three kinds of night as one."""
    means = mean_parts(record for record in records if record.sleep_source)
    if means is None:
        return {}
    minutes = dict(zip(PARTS, means.tolist(), strict=True))
    night = sum(minutes.pop(part) for part in dict.fromkeys(NIGHT_PARTS.values()))
    return {"Sleep or night rest": night} | {PARTS[part]: mean for part, mean in minutes.items()}


def typical(name: str, records: Sequence[DayRecord]) -> float | None:
    """The median of a daily measure, over the days from its usual source."""
    measure = DAILY_MEASURES[name]
    values = np.array([measure.of(record) for record in records], np.float64)
    values = of_one_source(values, ([getattr(r, source) for r in records] for source in measure.sources))
    return float(np.median(known)) if (known := values[~np.isnan(values)].tolist()) else None


def _before_sleep_was_told(record: DayRecord) -> Composition:
    _, light, moderate, vigorous = record.level_minutes or (None, None, None, None)
    rest = record.wear_minutes - sum(filter(None, (light, moderate, vigorous)))
    absent = record.received_minutes - record.wear_minutes, record.clock.minutes - record.received_minutes
    return Composition(None, None, light, moderate, vigorous, *absent, rest)
