"""The daily measures, each declared once.

Day rows, stored columns, exports, the dictionary, settings, trends, alerts, pages and --value read this
table. Pages offer the measures in its order. CONTRIBUTING.md says how to add one.
"""

from pacewire_agent.protocol.day_fields import ColumnType, DailyMeasure, Loinc, Worse, Zero
from pacewire_agent.protocol.records import CADENCE_BANDS, PEAK_MINUTES, SleepSource
from pacewire_agent.protocol.whole_day import composition, peak_cadence, transition_chances

SLEEP_METHODS = {
    SleepSource.DEVICE: "Sleep logged by the device",
    SleepSource.COUNTS: "Sleep scored from wrist counts by Cole-Kripke",
    SleepSource.COUNTS_SADEH: "Sleep scored from wrist counts by Sadeh",
    SleepSource.STEPS_AND_HEART_RATE: "Rest window from steps, with heart rate showing the tracker was on",
    SleepSource.STEPS: "Rest window from steps alone, in which the tracker may have been off",
}


def _peak(minutes: int) -> DailyMeasure:
    span = "fastest minute" if minutes == 1 else f"{minutes} fastest minutes, which need not be consecutive"
    return DailyMeasure(
        name=f"peak_cadence_{minutes}",
        title=f"Peak {minutes}-minute cadence",
        unit="steps a minute",
        meaning=f"Steps a minute in the day's {span}.",
        kind=ColumnType.NUMBER,
        zero=Zero.UNWORN,
        worse=Worse.LOWER,
        read=lambda day: peak_cadence(day, minutes),
        minor=minutes != 30,
    )


def _band(place: int) -> DailyMeasure:
    low, *later = CADENCE_BANDS[place:]
    name, span = (
        (f"{low}_{later[0] - 1}", f"{low} to {later[0] - 1}") if later else (f"{low}_up", f"{low} or more")
    )
    return DailyMeasure(
        name=f"cadence_{name if low else 0}_minutes",
        title=f"Minutes with {span if low else 'no'} steps",
        unit="minutes",
        meaning=f"Minutes with {span} steps."
        if low
        else "Measured minutes with no step, asleep and unworn too.",
        zero=Zero.REAL,
        worse=Worse.LOWER if low else Worse.HIGHER,
        read=lambda day: day.cadence_minutes and day.cadence_minutes[place],
        fills_unworn_days=not low,
        minor=True,
    )


_MEASURES = (
    DailyMeasure(
        name="steps",
        title="Steps",
        unit="steps",
        meaning="The day's steps. Null when none were measured or the device was never worn.",
        zero=Zero.UNWORN,
        worse=Worse.LOWER,
        aliases=("total_steps", "step_total", "step_count", "daily_steps", "steps_total", "step"),
        loinc=Loinc("41950-7", "Steps in the day", "steps/day", "/d"),
    ),
    DailyMeasure(
        name="counts",
        title="Counts",
        unit="counts",
        meaning="The day's vertical accelerometer counts.",
        zero=Zero.UNWORN,
        worse=Worse.LOWER,
        subject="Daily activity counts",
    ),
    DailyMeasure(
        name="pa_minutes",
        title="Walking minutes",
        unit="minutes",
        meaning="Minutes with 50 steps or more, or the study's own threshold.",
        zero=Zero.REAL,
        worse=Worse.LOWER,
        subject="Daily minutes of walking",
    ),
    DailyMeasure(
        name="active_minutes",
        title="Active minutes",
        unit="minutes",
        meaning="Moderate and vigorous minutes, by the levels that `level_source` names.",
        zero=Zero.REAL,
        worse=Worse.LOWER,
        levels=slice(2, 4),
        in_rows=False,
        stored_as="mvpa_minutes",
        aliases=("mvpa_minutes", "mvpa"),
        sources=("level_source",),
    ),
    DailyMeasure(
        name="calibrated_mvpa_minutes",
        title="Calibrated active minutes",
        unit="minutes",
        meaning="Moderate and vigorous minutes, by the calibration model.",
        zero=Zero.REAL,
        worse=Worse.LOWER,
        read=lambda day: day.calibrated_level_minutes and sum(day.calibrated_level_minutes[2:]),
        in_rows=False,
        aliases=("calibrated_active_minutes", "cal_mvpa_minutes"),
        sources=("calibration_version",),
    ),
    DailyMeasure(
        name="target_minutes",
        title="Heart-zone minutes",
        unit="minutes",
        meaning="Minutes in heart-rate bouts. Null with no zone.",
        zero=Zero.REAL,
        worse=Worse.LOWER,
        subject="Daily minutes in the heart-rate zone",
    ),
    DailyMeasure(
        name="sedentary_minutes",
        title="Sedentary minutes, sleep included",
        unit="minutes",
        meaning="Worn minutes that were sedentary, sleep included.",
        zero=Zero.UNWORN,
        worse=Worse.HIGHER,
        levels=slice(0, 1),
        in_rows=False,
        aliases=("minutes_sedentary", "sedentary_time", "sedentary"),
        fills_unworn_days=True,
        subject="Daily sedentary minutes",
        sources=("level_source",),
    ),
    DailyMeasure(
        name="resting_hr",
        title="Resting heart rate",
        unit="beats a minute",
        meaning="Resting heart rate, in beats a minute.",
        zero=Zero.IMPOSSIBLE,
        worse=Worse.HIGHER,
        subject="Resting heart rate",
        aliases=("resting_heart_rate", "rhr", "rest_hr", "resting_pulse", "heartrate_daily_restinghr"),
        depends_on_wear=False,
        smoothed=True,
        loinc=Loinc(
            "40443-4",
            "Resting heart rate",
            "beats/min",
            "/min",
            vital_sign="8867-4",
            method=lambda day: "Estimated from the minutes" if day.resting_hr_estimated else None,
        ),
    ),
    DailyMeasure(
        name="sleep_minutes",
        title="Sleep or night rest",
        unit="minutes",
        meaning="Minutes asleep in the main sleep that ended on this date; for a rest window, its length. "
        "Null where the night is unknown. Fitbit's daily total also has `nap_minutes`.",
        zero=Zero.IMPOSSIBLE,
        worse=Worse.LOWER,
        subject="Nightly sleep or rest",
        aliases=("minutes_asleep", "total_minutes_asleep"),
        depends_on_wear=False,
        sources=("sleep_source",),
        loinc=Loinc(
            "93832-4",
            "Sleep duration",
            "min",
            "min",
            method=lambda day: day.sleep_source and SLEEP_METHODS[day.sleep_source],
        ),
    ),
    DailyMeasure(
        name="waking_sedentary_minutes",
        title="Waking sedentary minutes",
        unit="minutes",
        meaning="Worn, sedentary minutes outside sleep. Null where the night is unknown.",
        zero=Zero.UNWORN,
        worse=Worse.HIGHER,
        read=lambda day: (parts := composition(day)) and parts.sedentary,
        sources=("level_source", "sleep_source"),
    ),
    *map(_peak, PEAK_MINUTES),
    *map(_band, range(len(CADENCE_BANDS))),
    DailyMeasure(
        name="astp",
        title="Chance of stopping",
        unit="a minute",
        meaning="The chance that activity gives way to rest in a minute: active bouts / active minutes, "
        "worn and awake.",
        kind=ColumnType.NUMBER,
        zero=Zero.IMPOSSIBLE,
        worse=Worse.HIGHER,
        subject="The chance that activity stops in a minute",
        read=lambda day: transition_chances(day.transitions)[0],
        minor=True,
    ),
    DailyMeasure(
        name="satp",
        title="Chance of moving",
        unit="a minute",
        meaning="The chance that rest gives way to activity in a minute: rest bouts / rest minutes, "
        "worn and awake.",
        kind=ColumnType.NUMBER,
        zero=Zero.IMPOSSIBLE,
        worse=Worse.LOWER,
        subject="The chance that rest ends in a minute",
        read=lambda day: transition_chances(day.transitions)[1],
        sources=("sleep_source",),
        minor=True,
    ),
)
DAILY_MEASURES = {measure.name: measure for measure in _MEASURES}

# What is assumed of a column of numbers that is none of these.
OTHER_MEASURE = DailyMeasure(
    name="value", title="Value", unit="", meaning="", zero=Zero.UNWORN, worse=Worse.LOWER
)


def daily_measure(name: str | None) -> DailyMeasure:
    return DAILY_MEASURES.get(name or "", OTHER_MEASURE)
