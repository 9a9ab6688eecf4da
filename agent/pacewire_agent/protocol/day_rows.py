"""A day record as the rows people read. `summarize` and the server's exports share these."""

import datetime as dt
from typing import Any

from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.day_fields import ColumnType, DayField, Loinc
from pacewire_agent.protocol.messages import record_bytes
from pacewire_agent.protocol.records import BoutKind, DayClock, DayRecord
from pacewire_agent.protocol.whole_day import composition, hourly, regularity_index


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


def _night_time(record: DayRecord, elapsed: int | None) -> dt.datetime | None:
    """A moment on the day before is given by the clock that this day began with."""
    if elapsed is None:
        return None
    return wall_time(record, max(elapsed, 0)) + dt.timedelta(minutes=min(elapsed, 0))


def _part(name: str, part: str, meaning: str, *sources: str) -> DayField:
    return DayField(
        name=name, meaning=meaning, read=lambda day: getattr(composition(day), part, None), sources=sources
    )


def _wall_quantiles(record: DayRecord) -> list[int] | None:
    quantiles = record.quantile_minutes
    return None if quantiles is None else [wall_end_minute(record.clock, minute) for minute in quantiles]


def _level_members(prefix: str, source: str) -> dict[str, str]:
    return {
        f"{prefix}{level}_minutes": f"Worn minutes that were {level}, by {source}."
        for level in ("sedentary", "light", "moderate", "vigorous")
    }


# What a day has besides its measures, in the order of a row. A measure that is not placed here comes last.
_PLACED = (
    DayField(name="date", meaning="The participant's local calendar day.", kind=ColumnType.DATE),
    DayField(
        name="day_minutes",
        meaning="The length of the day: 1440, or another when the clock changed.",
        read=lambda day: day.clock.minutes,
        stored=True,
        nullable=False,
    ),
    DayField(
        name="received_minutes",
        meaning="How much of the day has arrived. The rest is neither zero nor unworn.",
        stored=True,
        nullable=False,
    ),
    DayField(
        name="finished",
        meaning="Every source has synced past the end of the day.",
        kind=ColumnType.BOOLEAN,
        stored=True,
        nullable=False,
    ),
    DayField(
        name="wear_rule", meaning="The rule that decided which minutes were worn.", kind=ColumnType.TEXT
    ),
    DayField(name="wear_minutes", meaning="Worn minutes.", stored=True, nullable=False),
    DayField(
        name="valid",
        meaning="Finished and worn for long enough. Only valid days enter a test or a model.",
        kind=ColumnType.BOOLEAN,
        stored=True,
        nullable=False,
    ),
    DAILY_MEASURES["steps"],
    DayField(
        name="unplaced_steps",
        meaning="The part of `steps` counted out of range, at no known minute.",
        read=lambda day: None if day.steps is None else day.unplaced_steps,
    ),
    DAILY_MEASURES["counts"],
    DAILY_MEASURES["pa_minutes"],
    DayField(
        name="quantile_minutes",
        meaning="When each share of the steps (or counts) was reached, in minutes after midnight.",
        kind=ColumnType.INTEGERS,
        read=_wall_quantiles,
    ),
    DayField(
        name="midday_minute",
        meaning="When half was reached, in minutes after midnight.",
        read=lambda day: None if day.midday_minute is None else wall_end_minute(day.clock, day.midday_minute),
        stored=True,
    ),
    DayField(
        name="level_minutes",
        meaning="Worn minutes that were sedentary, light, moderate and vigorous, sleep included.",
        kind=ColumnType.INTEGERS,
        members=_level_members("", "the level source"),
    ),
    DayField(
        name="moderate_minutes",
        meaning="Worn minutes that were moderate, by the device.",
        read=lambda day: day.level_minutes and day.level_minutes[2],
        in_rows=False,
        loinc=Loinc("101689-8", "Minutes of moderate activity", "min", "min"),
    ),
    DayField(
        name="vigorous_minutes",
        meaning="Worn minutes that were vigorous, by the device.",
        read=lambda day: day.level_minutes and day.level_minutes[3],
        in_rows=False,
        loinc=Loinc("101690-6", "Minutes of vigorous activity", "min", "min"),
    ),
    DayField(
        name="calibrated_level_minutes",
        meaning="The same four by the calibration model.",
        kind=ColumnType.INTEGERS,
        members=_level_members("cal_", "the calibration model"),
    ),
    DAILY_MEASURES["calibrated_mvpa_minutes"],
    DayField(name="calibration_version", meaning="The version of that model.", stored=True),
    DayField(
        name="measured_minutes",
        meaning="Minutes with a measured heart rate.",
        read=lambda day: day.heart_rate_minutes,
    ),
    DayField(name="imputed_minutes", meaning="Minutes whose heart rate was filled in. They are not wear."),
    DAILY_MEASURES["resting_hr"],
    DayField(
        name="resting_hr_estimated",
        meaning="The resting rate was estimated from the minutes.",
        kind=ColumnType.BOOLEAN,
        read=lambda day: None if day.resting_hr is None else day.resting_hr_estimated,
    ),
    DayField(
        name="zone_floor_bpm",
        meaning="Where the target zone begins. Null with no age or no resting rate.",
        kind=ColumnType.NUMBER,
    ),
    DAILY_MEASURES["target_minutes"],
    DayField(name="pattern", meaning="The day pattern that the agent assigned.", stored=True),
    DayField(name="pattern_version", meaning="The version of that model.", stored=True),
    DayField(
        name="settings_version",
        meaning="The settings the day was computed under; 0 outside a study.",
        stored=True,
        nullable=False,
    ),
    DayField(name="record_bytes", meaning="The size of the day record on the wire.", read=record_bytes),
    DayField(
        name="level_source",
        meaning="Where the levels came from: device, mets, hip-vector-magnitude, hip-counts, "
        "wrist-vector-magnitude, steps or mixed. Null with no levels, and from an agent of release 0.1.0.",
        kind=ColumnType.TEXT,
        stored=True,
    ),
    DayField(
        name="sleep_start",
        meaning="When the main sleep that ended on this date began, which is usually on the evening before.",
        kind=ColumnType.WALL_TIME,
        read=lambda day: _night_time(day, day.sleep_start_minute),
    ),
    DayField(
        name="sleep_end",
        meaning="When it ended.",
        kind=ColumnType.WALL_TIME,
        read=lambda day: _night_time(day, day.sleep_end_minute),
    ),
    DAILY_MEASURES["sleep_minutes"],
    DayField(
        name="sleep_source",
        meaning="device: its own log. counts, counts-sadeh: scored from wrist counts. steps-heart-rate: "
        "a rest window with the tracker on. steps: a rest window, in which the tracker may have been off.",
        kind=ColumnType.TEXT,
        stored=True,
    ),
    DayField(
        name="nap_minutes", meaning="Minutes asleep in the device's other logs that ended on this date."
    ),
    DayField(name="in_bed_minutes", meaning="The length of all the device's logs that ended on this date."),
    DayField(
        name="sleep_regularity",
        meaning="How alike this day and the one before were in sleep and waking, from -100 to 100.",
        kind=ColumnType.NUMBER,
        read=lambda day: day.regular_minutes and regularity_index(*day.regular_minutes),
        sources=("sleep_source",),
    ),
    _part(
        "day_sleep_minutes",
        "sleep",
        "Minutes of this calendar day within any sleep or rest window. With the next seven columns it "
        "adds up to `day_minutes`. Null where the night is unknown.",
        "sleep_source",
    ),
    DAILY_MEASURES["waking_sedentary_minutes"],
    *(
        _part(
            f"waking_{level}_minutes", level, f"Worn minutes outside sleep that were {level}.", "level_source"
        )
        for level in ("light", "moderate", "vigorous")
    ),
    _part("not_worn_minutes", "not_worn", "Received minutes outside sleep in which the device was not worn."),
    _part("not_received_minutes", "not_received", "Minutes that have not arrived."),
    _part(
        "unclassified_minutes",
        "unclassified",
        "The rest: worn minutes with no level, and where the night is unknown, sitting or sleep.",
    ),
    DayField(
        name="hourly_steps",
        meaning="The steps in each of the 24 hours on the wall clock. Null for an hour with no measurement.",
        kind=ColumnType.INTEGERS,
        read=lambda day: hourly(day, day.hourly_steps),
    ),
    DayField(
        name="hourly_counts",
        meaning="The same for vertical counts.",
        kind=ColumnType.INTEGERS,
        read=lambda day: hourly(day, day.hourly_counts),
    ),
    DayField(
        name="unworn_hours",
        meaning="The hours, from 0, with neither wear nor sleep. A zero in such an hour is no measurement.",
        kind=ColumnType.INTEGERS,
        read=lambda day: (day.hourly_steps or day.hourly_counts) and list(day.unworn_hours or ()),
    ),
)
DAY_FIELDS = {field.name: field for field in (*_PLACED, *DAILY_MEASURES.values())}
STORED_FIELDS = tuple(field for field in DAY_FIELDS.values() if field.stored)
_ROW_FIELDS = tuple(field for field in DAY_FIELDS.values() if field.in_rows)

# Each column with its meaning, in order. The data dictionary is made from these.
DAY_COLUMNS = {"participant": "The study ID."} | {field.name: field.meaning for field in _ROW_FIELDS}
BOUT_COLUMNS = {
    "participant": DAY_COLUMNS["participant"],
    "date": "The day these minutes fall in. A bout across midnight has a row in each day.",
    "kind": "heart-rate, cadence, counts or sedentary.",
    "start": "The start on the wall clock, with the UTC offset where it is known.",
    "end": "The end, which is not part of the bout.",
    "minutes": "Elapsed minutes.",
    "continued": "The bout began on the day before.",
    "includes_sleep": "A sedentary bout from which sleep was not taken out, because the night is unknown or "
    "the agent is of release 0.1.0.",
}


def day_row(participant: str, record: DayRecord) -> dict[str, Any]:
    return {"participant": participant} | {field.name: field.of(record) for field in _ROW_FIELDS}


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
            "includes_sleep": bout.kind is BoutKind.SEDENTARY and record.sleep_source is None,
        }
        for bout in record.bouts
    ]
