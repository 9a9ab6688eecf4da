"""What a study tells an agent. The descriptions are the settings reference."""

import datetime as dt
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

WearChoice = Literal[
    "auto", "heart-rate-or-steps", "heart-rate", "zero-run", "troiano", "oai", "choi",
    "heart-rate-or-movement", "device",
]  # fmt: skip
Placement = Literal["auto", "hip", "wrist", "other"]


def whole(low: int, high: int, description: str) -> Meta:
    """A bounded, described number."""
    return Meta(ge=low, le=high, description=description)


def about(description: str) -> Meta:
    return Meta(description=description)


class MeasureSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How minutes become a day record."""

    wear_rule: Annotated[
        WearChoice, about("Which minutes count as worn; `auto` picks by what the device gives.")
    ] = "auto"
    valid_day_minutes: Annotated[
        int, whole(0, 1440, "Worn minutes that make a valid day; 0 takes the wear rule's own.")
    ] = 0
    quantiles: Annotated[int, whole(0, 1439, "K, the number of quantiles in a day.")] = 19
    pa_minute_steps: Annotated[int, whole(1, 300, "Steps that make a PA minute.")] = 50
    max_gap_minutes: Annotated[int, whole(0, 720, "The longest heart-rate gap that is filled.")] = 150
    zone_fraction: Annotated[
        float, Meta(gt=0, lt=1, description="The share of heart-rate reserve at which the zone begins.")
    ] = 0.5
    bout_minutes: Annotated[int, whole(1, 240, "The shortest heart-rate, cadence or count bout.")] = 10
    bout_gap_minutes: Annotated[int, whole(0, 30, "Bouts this close are joined, and the gap counts.")] = 1
    join_first: Annotated[bool, about("Join runs first and apply the shortest length after.")] = False
    cadence_steps: Annotated[int, whole(1, 300, "Steps a minute in a cadence bout.")] = 100
    bout_counts: Annotated[int, whole(1, 30000, "Vertical counts a minute in a count bout.")] = 2020
    sedentary_bout_minutes: Annotated[int, whole(1, 720, "The shortest sedentary bout.")] = 30
    segments: Annotated[
        Literal["auto", "steps", "counts", "off"],
        about("The channel that finished valid days are segmented on; `auto` prefers counts."),
    ] = "auto"
    valid_day_waking: Annotated[bool, about("Only minutes outside sleep count toward a valid day.")] = False
    estimate_sleep: Annotated[
        bool, about("Estimate a night that the device did not log, from wrist counts or from steps.")
    ] = True
    sleep_scoring: Annotated[
        Literal["cole-kripke", "sadeh"], about("How wrist counts are scored as sleep.")
    ] = "cole-kripke"
    placement: Annotated[
        Placement, about("Where an ActiGraph is worn; `auto` reads its file, or else assumes the hip.")
    ] = "auto"


class LinkSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """When the agent talks, and what it keeps."""

    contacts_per_day: Annotated[int, whole(1, 1440, "How often the agent connects.")] = 4
    live: Annotated[bool, about("Stay connected and send the day so far every minute.")] = False
    send_minutes: Annotated[bool, about("Send every finished day's raw minutes too.")] = False
    behind_events_per_week: Annotated[
        float,
        Meta(ge=0, le=7, description="In live mode, how often an ordinary week raises a `behind` event."),
    ] = 1.0
    keep_minutes_days: Annotated[int, whole(30, 36500, "Days after which the agent drops its minutes.")] = 730
    max_state_mb: Annotated[int, whole(5, 100000, "The size at which the oldest minutes leave early.")] = 500
    metered: Annotated[
        bool,
        about("The link is paid for by the byte: the system fetches no updates, and rarely the time."),
    ] = False
    wearable_heart_rate_minutes: Annotated[
        int,
        whole(0, 60, "Minutes between a Bangle.js's heart-rate readings; 0 is none, on a Polar band too."),
    ] = 5


class Person(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the measures need to know about the wearer."""

    age: Annotated[int, whole(1, 120, "Age in years. With none, there is no heart-rate zone.")] | None = None
    resting_hr: Annotated[int, whole(25, 150, "Resting heart rate, in place of the source's.")] | None = None
    timezone: Annotated[str, about("An IANA zone, such as Europe/Berlin.")] | None = None
    start_date: Annotated[dt.date, about("The first day in the study.")] | None = None
    end_date: Annotated[dt.date, about("The last day in the study.")] | None = None


class Settings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One participant's settings. The server numbers each change, and records name that number."""

    version: Annotated[int, Meta(ge=0)] = 0
    person: Person = Person()
    measures: MeasureSettings = MeasureSettings()
    link: LinkSettings = LinkSettings()
    # Model files as JSON objects, each with a whole-number "version". The measures check their contents.
    calibration: dict[str, Any] | None = None
    patterns: dict[str, Any] | None = None
    # Travel and moves: each later zone after its first date, in order. `person.timezone` holds before them.
    zone_changes: tuple[tuple[dt.date, str], ...] = ()
