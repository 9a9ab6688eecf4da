"""A day record as the rows people read. `summarize` and the server's exports share these."""

import datetime as dt
from typing import Any

from pacewire_agent.protocol.messages import record_bytes
from pacewire_agent.protocol.records import DayClock, DayRecord

# Each column with its meaning, in order. The data dictionary is made from these.
DAY_COLUMNS = {
    "participant": "The study ID.",
    "date": "The participant's local calendar day.",
    "day_minutes": "The length of the day: 1440, or another when the clock changed.",
    "received_minutes": "How much of the day has arrived. The rest is neither zero nor unworn.",
    "finished": "Every source has synced past the end of the day.",
    "wear_rule": "The rule that decided which minutes were worn.",
    "wear_minutes": "Worn minutes.",
    "valid": "Finished and worn for long enough. Only valid days enter a test or a model.",
    "steps": "The day's steps. Null when none were measured or the device was never worn.",
    "unplaced_steps": "The part of `steps` counted out of range, at no known minute.",
    "counts": "The day's vertical accelerometer counts.",
    "pa_minutes": "Minutes with 50 steps or more, or the study's own threshold.",
    "quantile_minutes": "When each share of the steps (or counts) was reached, in minutes after midnight.",
    "midday_minute": "When half was reached, in minutes after midnight.",
    "level_minutes": "Worn minutes that were sedentary, light, moderate and vigorous, by the device.",
    "calibrated_level_minutes": "The same four by the calibration model.",
    "calibration_version": "The version of that model.",
    "measured_minutes": "Minutes with a measured heart rate.",
    "imputed_minutes": "Minutes whose heart rate was filled in. They are not wear.",
    "resting_hr": "Resting heart rate, in beats a minute.",
    "resting_hr_estimated": "The resting rate was estimated from the minutes.",
    "zone_floor_bpm": "Where the target zone begins. Null with no age or no resting rate.",
    "target_minutes": "Minutes in heart-rate bouts. Null with no zone.",
    "pattern": "The day pattern that the agent assigned.",
    "pattern_version": "The version of that model.",
    "settings_version": "The settings the day was computed under; 0 outside a study.",
    "record_bytes": "The size of the day record on the wire.",
}

BOUT_COLUMNS = {
    "participant": DAY_COLUMNS["participant"],
    "date": "The day these minutes fall in. A bout across midnight has a row in each day.",
    "kind": "heart-rate, cadence, counts or sedentary.",
    "start": "The start on the wall clock, with the UTC offset where it is known.",
    "end": "The end, which is not part of the bout.",
    "minutes": "Elapsed minutes.",
    "continued": "The bout began on the day before.",
}


def wall_end_minute(clock: DayClock, elapsed: int) -> int:
    """The wall clock at the end of the first `elapsed` minutes, which is how quantiles are stated."""
    return clock.wall_minute(elapsed - 1) + 1 if clock.shifts else elapsed


def wall_time(record: DayRecord, elapsed: int) -> dt.datetime:
    """The moment `elapsed` minutes into the day; aware where the record knows its zone."""
    clock, zone = record.clock, None
    if clock.utc_offset_minutes is not None:
        moved = sum(by for at, by in clock.shifts if 0 < at <= elapsed)
        zone = dt.timezone(dt.timedelta(minutes=clock.utc_offset_minutes + moved))
    return dt.datetime.combine(record.date, dt.time(), zone) + dt.timedelta(
        minutes=clock.wall_minute(elapsed)
    )


def day_row(participant: str, record: DayRecord) -> dict[str, Any]:
    clock, quantiles, midday = record.clock, record.quantile_minutes, record.midday_minute
    derived = {
        "participant": participant,
        "day_minutes": clock.minutes,
        "wear_rule": record.wear_rule.value,
        "unplaced_steps": None if record.steps is None else record.unplaced_steps,
        "quantile_minutes": None if quantiles is None else [wall_end_minute(clock, q) for q in quantiles],
        "midday_minute": None if midday is None else wall_end_minute(clock, midday),
        "measured_minutes": record.heart_rate_minutes,
        "resting_hr_estimated": None if record.resting_hr is None else record.resting_hr_estimated,
        "record_bytes": record_bytes(record),
    }
    return {name: derived[name] if name in derived else getattr(record, name) for name in DAY_COLUMNS}


def bout_rows(participant: str, record: DayRecord) -> list[dict[str, Any]]:
    return [
        {
            "participant": participant,
            "date": record.date,
            "kind": bout.kind.value,
            "start": wall_time(record, bout.start_minute),
            "end": wall_time(record, bout.start_minute + bout.minutes),
            "minutes": bout.minutes,
            "continued": bout.continued,
        }
        for bout in record.bouts
    ]
