"""What a study chooses about trends and alarms. The descriptions are the settings reference."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct

from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.day_fields import Worse
from pacewire_agent.protocol.settings import about, whole

if TYPE_CHECKING:
    Measure = str
else:
    Measure = Literal[tuple(DAILY_MEASURES)]
Method = Literal["calibrated", "yue-wang", "lingg", "plain"]
Sided = Literal["both", "falling", "rising"]
Adjustment = Literal["fdr", "fdr-any", "holm"]

MEASURES = {name: each.meaning for name, each in DAILY_MEASURES.items()}  # as release 0.1.0 offered them
WORSE_WHEN_HIGHER = frozenset(name for name, each in DAILY_MEASURES.items() if each.worse is Worse.HIGHER)

SHORTEST_WINDOW_DAYS, LONGEST_WINDOW_DAYS = 7, 730
LEAST_BUDGET, MOST_BUDGET = 0.02, 4.0
PAPER_COMPLIANT_MINUTES = 1152

Alpha = Annotated[float, Meta(gt=0, lt=1, description="The significance level.")]


class TrendSettings(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Trend tests in overlapping windows."""

    measures: Annotated[tuple[Measure, ...], about("The daily measures that are tested.")] = ("steps",)
    method: Annotated[
        Method, about("The test. Only `calibrated` holds its error rate on daily activity.")
    ] = "calibrated"
    windows: Annotated[
        tuple[Annotated[int, Meta(ge=SHORTEST_WINDOW_DAYS, le=LONGEST_WINDOW_DAYS)], ...],
        Meta(min_length=1, description="Window lengths in days. For slow change, add 84 and 182."),
    ] = (14, 21, 28)
    step_days: Annotated[int, whole(1, 365, "Days from the start of one window to the next.")] = 7
    alpha: Alpha = 0.05
    sided: Annotated[Sided, about("Look for trends in both directions, or in one only.")] = "both"
    min_valid_share: Annotated[
        float, Meta(gt=0, le=1, description="A window with a smaller share of valid days is untested.")
    ] = 0.7
    min_wear_share: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="A valid day worn for less than this share of the person's usual time is left out "
            "of trends and alarms; 0 keeps every valid day.",
        ),
    ] = 0.75
    adjust: Annotated[
        Adjustment,
        about(
            "How p-values are adjusted across windows and people: `fdr` is Benjamini-Hochberg, "
            "`fdr-any` is Benjamini-Yekutieli, `holm` holds the chance of any false trend."
        ),
    ] = "fdr"


class AlarmSettings(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """The daily alarm against each person's own baseline."""

    measures: Annotated[
        tuple[Measure, ...], about("Measures watched for a change in the direction that is worse.")
    ] = ("steps",)
    watch_resting_hr: Annotated[bool, about("Also watch for a rise in resting heart rate.")] = False
    false_alarms_per_person_year: Annotated[
        float,
        Meta(
            ge=LEAST_BUDGET,
            le=MOST_BUDGET,
            description="The most alarms per person-year that no lasting fall follows, shared among the "
            "measures watched.",
        ),
    ] = 0.5
    baseline_days: Annotated[
        int, whole(56, 365, "The days that the last four weeks are compared with. The latest count most.")
    ] = 140

    @property
    def watched(self) -> tuple[str, ...]:
        extra = ("resting_hr",) if self.watch_resting_hr else ()
        return tuple(dict.fromkeys((*self.measures, *extra)))


class Period(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A term or a break."""

    name: Annotated[str, about("What the study calls it.")] = ""
    start: Annotated[dt.date, about("The first day.")]
    end: Annotated[dt.date, about("The last day.")]

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise ValueError(f"it ends on {self.end}, before it starts on {self.start}")


class PatxSettings(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Long-term trends (Faust et al. 2019)."""

    measure: Annotated[Measure, about("The daily measure.")] = "target_minutes"
    terms: Annotated[
        tuple[Period, ...], about("The study's terms. Days outside them are left out; none means every day.")
    ] = ()
    breaks: Annotated[tuple[Period, ...], about("Holidays and other spans that are left out.")] = ()
    compliant_minutes: (
        Annotated[
            int,
            whole(
                0,
                1440,
                "Worn minutes that make a valid day compliant. By default the paper's 1152 for target "
                "minutes, and 0 for any other measure.",
            ),
        ]
        | None
    ) = None
    min_compliant_days: (
        Annotated[
            int,
            whole(
                0,
                3660,
                "Compliant days needed in a person's least compliant term. By default the cohort's "
                "median where terms are given, and no selection where they are not.",
            ),
        ]
        | None
    ) = None
    period_months: (
        Annotated[
            int,
            whole(
                0,
                24,
                "Months in a seasonal cycle once breaks are left out (9 in the paper); 0 for no season. "
                "By default, the calendar months that the terms and breaks leave in a year.",
            ),
        ]
        | None
    ) = None
    decomposition: Annotated[
        Literal["classical", "stl"],
        about("How the paper's test smooths two or more cycles. With fewer, or no season, it uses Loess."),
    ] = "classical"
    alpha: Alpha = 0.05

    @property
    def least_wear_minutes(self) -> int:
        if self.compliant_minutes is not None:
            return self.compliant_minutes
        return PAPER_COMPLIANT_MINUTES if self.measure == "target_minutes" else 0
