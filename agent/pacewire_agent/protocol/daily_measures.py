"""The daily measures, each declared once.

Day rows, stored columns, exports, the dictionary, settings, trends, alerts, pages and --value read this
table. Pages offer the measures in its order. CONTRIBUTING.md says how to add one.
"""

from pacewire_agent.protocol.day_fields import DailyMeasure, Loinc, Worse, Zero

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
        meaning="Moderate and vigorous minutes, by the device's own levels.",
        zero=Zero.REAL,
        worse=Worse.LOWER,
        levels=slice(2, 4),
        in_rows=False,
        stored_as="mvpa_minutes",
        aliases=("mvpa_minutes", "mvpa"),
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
        title="Sedentary minutes",
        unit="minutes",
        meaning="Worn minutes that were sedentary.",
        zero=Zero.UNWORN,
        worse=Worse.HIGHER,
        levels=slice(0, 1),
        in_rows=False,
        aliases=("minutes_sedentary", "sedentary_time", "sedentary"),
        fills_unworn_days=True,
    ),
    DailyMeasure(
        name="resting_hr",
        title="Resting heart rate",
        unit="beats a minute",
        meaning="Resting heart rate, in beats a minute.",
        zero=Zero.IMPOSSIBLE,
        worse=Worse.HIGHER,
        subject="Resting heart rate",
        aliases=("resting_heart_rate", "rhr", "rest_hr", "resting_pulse"),
        depends_on_wear=False,
        smoothed=True,
        loinc=Loinc(
            "40443-4",
            "Resting heart rate",
            "beats/min",
            "/min",
            method=lambda day: "Estimated from the minutes" if day.resting_hr_estimated else None,
        ),
    ),
)
DAILY_MEASURES = {measure.name: measure for measure in _MEASURES}

# What is assumed of a column of numbers that is none of these.
OTHER_MEASURE = DailyMeasure(
    name="value", title="Value", unit="", meaning="", zero=Zero.UNWORN, worse=Worse.LOWER
)


def daily_measure(name: str | None) -> DailyMeasure:
    return DAILY_MEASURES.get(name or "", OTHER_MEASURE)
