"""The members of Google Health API v4 replies that are used, as its discovery document names them."""

import datetime as dt
from typing import Annotated

from msgspec import Meta, Struct

Moment = Annotated[dt.datetime, Meta(tz=True)]
Offset = Annotated[str, Meta(pattern=r"^-?\d{1,5}(\.\d+)?s$")]


class _Shape(Struct, frozen=True, rename="camel", gc=False):
    pass


class Interval(_Shape, frozen=True):
    start_time: Moment
    end_time: Moment | None = None
    start_utc_offset: Offset | None = None


class SampleTime(_Shape, frozen=True):
    physical_time: Moment
    utc_offset: Offset | None = None


class Steps(_Shape, frozen=True):
    interval: Interval
    count: float = 0  # a true zero has no count


class HeartRate(_Shape, frozen=True):
    sample_time: SampleTime
    beats_per_minute: float = 0


class ActivityLevel(_Shape, frozen=True):
    interval: Interval
    activity_level_type: str = ""


class SleepStage(_Shape, frozen=True):
    start_time: Moment
    end_time: Moment
    type: str = ""


class SleepSummary(_Shape, frozen=True):
    minutes_asleep: int | None = None


class Sleep(_Shape, frozen=True):
    interval: Interval
    stages: tuple[SleepStage, ...] = ()
    summary: SleepSummary = SleepSummary()


class Date(_Shape, frozen=True):
    year: int = 0
    month: int = 0
    day: int = 0


class RestingHeartRate(_Shape, frozen=True):
    date: Date
    beats_per_minute: float = 0


class Device(_Shape, frozen=True):
    display_name: str = ""
    form_factor: str = ""


class DataSource(_Shape, frozen=True):
    platform: str = "FITBIT"
    recording_method: str = ""
    device: Device = Device()


class Point(_Shape, frozen=True):
    data_source: DataSource | None = None  # only `list` names it
    steps: Steps | None = None
    heart_rate: HeartRate | None = None
    activity_level: ActivityLevel | None = None
    daily_resting_heart_rate: RestingHeartRate | None = None
    sleep: Sleep | None = None


class StepsSum(_Shape, frozen=True):
    count_sum: float = 0


class HeartRateMean(_Shape, frozen=True):
    beats_per_minute_avg: float | None = None


class CaloriesSum(_Shape, frozen=True):
    kcal_sum: float = 0


class Window(_Shape, frozen=True):
    """One step of a rollup. With no value object, nothing was measured in it."""

    start_time: Moment | None = None  # daily rollups have civil times only
    end_time: Moment | None = None
    steps: StepsSum | None = None
    heart_rate: HeartRateMean | None = None
    total_calories: CaloriesSum | None = None


class PairedDevice(_Shape, frozen=True):
    device_type: str = ""
    device_version: str = ""
    battery_level: int | None = None
    battery_status: str = ""
    last_sync_time: Moment | None = None


class Reply(_Shape, frozen=True):
    """Any of the calls' replies. No two use one name for different things."""

    data_points: tuple[Point, ...] = ()
    rollup_data_points: tuple[Window, ...] = ()
    paired_devices: tuple[PairedDevice, ...] = ()
    next_page_token: str = ""
    age: int | None = None
    time_zone: str = ""
    health_user_id: str = ""
