"""Replies of the Google Health API, whether live or saved, as minutes. No I/O."""

import contextlib
import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from pacewire_agent.calendars import Calendar, find_zone, utc_minute
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel, Recording, Series, SleepState
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES
from pacewire_agent.sources.cloud.values import (
    PHONE_COUNTER,
    Measurements,
    NotMinuteData,
    ReplyError,
    decode_reply,
    derive_mets_x10,
    is_tracker,
    whole_values,
)
from pacewire_agent.sources.google_health import shapes
from pacewire_agent.sources.google_health.clock import follow_clock
from pacewire_agent.sources.sleep_logs import LONGEST_LOG_SECONDS, laid_out, log_series

SERVICE = "Google Health"
LEVELS = {"SEDENTARY": 0, "LIGHTLY_ACTIVE": 1, "MODERATELY_ACTIVE": 2, "VERY_ACTIVE": 3}
_WAKING_STAGES = {"AWAKE": SleepState.AWAKE, "RESTLESS": SleepState.RESTLESS}
_YEARS = range(2005, 2100)
_LARGEST_OFFSET_MINUTES = 14 * 60

# (start, end) in seconds since 1970
_Span = tuple[float, float]
_Origin = shapes.DataSource | None


def is_reply(head: bytes) -> bool:
    """Whether a file that begins so is one of these replies."""
    marks = rb'"(dataPoints|rollupDataPoints|pairedDevices)"\s*:|"users/[^/"]+/(profile|settings)"'
    return re.search(marks, head) is not None


def parse(content: bytes) -> shapes.Reply:
    return decode_reply(content, shapes.Reply, SERVICE)


def trackers(reply: shapes.Reply) -> list[shapes.PairedDevice]:
    """Some give no last sync."""
    return [d for d in reply.paired_devices if is_tracker(d.device_type, d.device_version)]


class Readings:
    """Gathers pages of any of the calls, in any order. A page given twice changes nothing."""

    def __init__(self, *pages: bytes | shapes.Reply) -> None:
        self.age: int | None = None
        self.timezone: str | None = None
        self.last_sync_minute: int | None = None
        self.resting_hr: dict[dt.date, int] = {}
        self.offsets: dict[int, int] = {}  # by the minute in which they were seen
        self.impossible = 0  # values left out
        self.longest_level_minutes = 0
        self._steps: dict[_Origin, dict[_Span, float]] = defaultdict(dict)
        self._beats: dict[_Origin, dict[int, dict[int, float]]] = defaultdict(dict)
        self._levels: dict[_Origin, dict[int, float]] = defaultdict(dict)
        self._rolled_steps: dict[int, float] = {}
        self._rolled_beats: dict[int, float] = {}
        self._kcal: dict[int, float] = {}
        self._sleeps: dict[_Origin, dict[int, Series]] = defaultdict(dict)
        for page in pages:
            self.add(page)

    def add(self, page: bytes | shapes.Reply) -> None:
        reply = parse(page) if isinstance(page, bytes) else page
        if not all(map(_is_a_minute, reply.rollup_data_points)):
            raise NotMinuteData(
                "This Google Health rollup is not by the minute.", 'Ask for a "windowSize" of "60s".'
            )
        for window in reply.rollup_data_points:
            self._add_window(window)
        for point in reply.data_points:
            self._add_point(point)
        if reply.age and 1 <= reply.age <= 120:
            self.age = reply.age
        if reply.time_zone:
            with contextlib.suppress(InputError):  # the points' own offsets still give the clock
                self.timezone = find_zone(reply.time_zone).key
        for tracker in trackers(reply):
            if tracker.last_sync_time:
                self.last_sync_minute = max(utc_minute(tracker.last_sync_time), self.last_sync_minute or 0)

    def has(self, channel: Channel) -> bool:
        return bool(self._by_minute(channel))

    @property
    def sleep_logs(self) -> list[Series]:
        """The wearables' if there are any. Of two with one start, the one added last stands."""
        origins = list(filter(_is_wearable, self._sleeps)) or self._sleeps
        return [log for origin in origins for log in self._sleeps[origin].values()]

    def calories(self, first_minute: int, end_minute: int) -> Measurements:
        return _laid_out(self._kcal, first_minute, end_minute)

    def series(self, channel: Channel, first_minute: int, end_minute: int, calendar: Calendar) -> Series:
        """That span of a channel. METs are derived day by day, so their span should hold whole days."""
        measured = _laid_out(self._by_minute(channel), first_minute, end_minute)
        if channel is Channel.METS:
            measured = derive_mets_x10(measured, first_minute, calendar)
        values, impossible = whole_values(channel, measured)
        self.impossible += impossible
        return Series(first_minute, values)

    def recording(self, participant: str, timezone: str | None = None) -> Recording:
        """All that was added. `timezone` stands in for the account's own."""
        channels = (Channel.STEPS, Channel.HEART_RATE, Channel.METS, Channel.INTENSITY)
        spans = {c: (min(found), max(found) + 1) for c in channels if (found := self._by_minute(c))}
        if not spans:
            raise ReplyError("These Google Health replies hold no minutes.", "Add steps or heart rate.")
        first, end = min(span[0] for span in spans.values()), max(span[1] for span in spans.values())
        margin = 2 * ORDINARY_DAY_MINUTES
        changes = follow_clock(self.offsets, timezone or self.timezone, first - margin, end + margin)
        if not changes:
            raise ReplyError(
                "These Google Health replies are in UTC and do not give the wearer's time zone.",
                "Give it with --timezone.",
            )
        calendar = Calendar(changes, zoned=True)
        # Minutes between the last value and a later sync were unworn, but only that day is known to be here.
        last_day_end = calendar.day_start(calendar.date_of(end - 1) + dt.timedelta(days=1))
        series = {channel: self.series(channel, *span, calendar) for channel, span in spans.items()}
        if logs := [log for log in self.sleep_logs if log.end_minute > first and log.first_minute < end]:
            edges = min(log.first_minute for log in logs), max(log.end_minute for log in logs)
            series[Channel.SLEEP] = laid_out(logs, *edges)
        return Recording(
            participant=participant,
            channels=series,
            synced_through=max(end, min(self.last_sync_minute or end, last_day_end)),
            calendar=calendar,
            resting_hr=dict(self.resting_hr),
            age=self.age,
        )

    def _by_minute(self, channel: Channel) -> Mapping[int, float]:
        """Google's own merged figure where there is one. For METS, kilocalories."""
        if channel is Channel.STEPS:
            return _merged({who: _spread(spans) for who, spans in self._steps.items()}) | self._rolled_steps
        if channel is Channel.HEART_RATE:
            means = {
                who: {minute: sum(beats.values()) / len(beats) for minute, beats in minutes.items()}
                for who, minutes in self._beats.items()
            }
            return _merged(means) | self._rolled_beats
        return self._kcal if channel is Channel.METS else _merged(self._levels)

    def _add_window(self, window: shapes.Window) -> None:
        if window.start_time is None or window.start_time.year not in _YEARS:
            self.impossible += 1
            return
        minute = utc_minute(window.start_time)
        if window.steps:
            self._rolled_steps[minute] = window.steps.count_sum
        if window.heart_rate and window.heart_rate.beats_per_minute_avg:
            self._rolled_beats[minute] = window.heart_rate.beats_per_minute_avg
        if window.total_calories:
            self._kcal[minute] = window.total_calories.kcal_sum

    def _add_point(self, point: shapes.Point) -> None:
        origin = point.data_source
        if point.steps and (span := self._span(point.steps.interval)):
            if 0 <= point.steps.count <= 1_000_000:
                self._steps[origin][span] = point.steps.count
            else:
                self.impossible += 1
        if point.activity_level and (span := self._span(point.activity_level.interval)):
            level = LEVELS.get(point.activity_level.activity_level_type)
            self.longest_level_minutes = max(self.longest_level_minutes, len(_minutes(span)))
            if level is not None:
                self._levels[origin].update(dict.fromkeys(_minutes(span), level))
        if point.sleep and (span := self._span(point.sleep.interval)):
            self._add_sleep(origin, point.sleep, int(span[0]), int(span[1]))
        if point.heart_rate and point.heart_rate.beats_per_minute:
            moment = point.heart_rate.sample_time.physical_time
            if self._note_clock(moment, point.heart_rate.sample_time.utc_offset):
                samples = self._beats[origin].setdefault(utc_minute(moment), {})
                samples[moment.second] = point.heart_rate.beats_per_minute
        if (resting := point.daily_resting_heart_rate) and 20 <= resting.beats_per_minute <= 300:
            with contextlib.suppress(ValueError, OverflowError):
                date = dt.date(resting.date.year, resting.date.month, resting.date.day)
                self.resting_hr[date] = int(resting.beats_per_minute + 0.5)

    def _add_sleep(self, origin: _Origin, sleep: shapes.Sleep, start: int, end: int) -> None:
        """Short awakenings are left in: Google's own minutes asleep include them."""
        if end - start > LONGEST_LOG_SECONDS:
            self.impossible += 1
            return
        wakings = (
            (int(stage.start_time.timestamp()), int(stage.end_time.timestamp()), _WAKING_STAGES[stage.type])
            for stage in sleep.stages
            if stage.type in _WAKING_STAGES
        )
        self._sleeps[origin][start] = log_series(start, end, wakings, sleep.summary.minutes_asleep)

    def _span(self, interval: shapes.Interval) -> _Span | None:
        start = interval.start_time.timestamp()
        end = interval.end_time.timestamp() if interval.end_time else start + 60
        if not 0 <= end - start <= 25 * 3600:
            self.impossible += 1
            return None
        return (start, end) if self._note_clock(interval.start_time, interval.start_utc_offset) else None

    def _note_clock(self, moment: dt.datetime, offset: str | None) -> bool:
        """False for a time at which no tracker can have measured anything."""
        if moment.year not in _YEARS:
            self.impossible += 1
            return False
        if offset and abs(minutes := round(float(offset[:-1]) / 60)) <= _LARGEST_OFFSET_MINUTES:
            self.offsets[utc_minute(moment)] = minutes
        return True


def _is_a_minute(window: shapes.Window) -> bool:
    if window.start_time is None:
        return False
    seconds = (window.end_time - window.start_time).total_seconds() if window.end_time else 60
    # The last window of a range may be cut short.
    return seconds == 60 or (0 < seconds < 60 and window.start_time.second == 0)


def _minutes(span: _Span) -> range:
    first = int(span[0] // 60)
    return range(first, max(math.ceil(span[1] / 60), first + 1))


def _spread(counts: Mapping[_Span, float]) -> dict[int, float]:
    """Share each interval's steps among its minutes in whole numbers, keeping the total."""
    steps: dict[int, float] = defaultdict(float)
    for (start, end), count in counts.items():
        given = 0
        for minute in _minutes((start, end)):
            until = (minute + 1) * 60
            due = int(count if until >= end else count * (until - start) / (end - start))
            steps[minute] += due - given
            given = due
    return steps


def wearables_only(page: shapes.Reply) -> shapes.Reply:
    points = (point for point in page.data_points if point.data_source and _is_wearable(point.data_source))
    return shapes.Reply(data_points=tuple(points))


def _is_wearable(origin: _Origin) -> bool:
    return origin is None or (
        origin.platform == "FITBIT"
        and origin.recording_method != "MANUAL"
        and origin.device.form_factor != "PHONE"
        and origin.device.display_name != PHONE_COUNTER
    )


def _merged(by_origin: Mapping[_Origin, Mapping[int, float]]) -> dict[int, float]:
    """A phone and a watch count the same walk. Take wearables if there are any, and never add two up."""
    merged: dict[int, float] = {}
    for origin in list(filter(_is_wearable, by_origin)) or by_origin:
        for minute, value in by_origin[origin].items():
            merged[minute] = max(value, merged.get(minute, value))
    return merged


def _laid_out(by_minute: Mapping[int, float], first_minute: int, end_minute: int) -> Measurements:
    minutes = np.fromiter(by_minute, np.int64, len(by_minute))
    values = np.fromiter(by_minute.values(), np.float64, len(by_minute))
    inside = (minutes >= first_minute) & (minutes < end_minute)
    laid_out = np.full(end_minute - first_minute, np.nan)
    laid_out[minutes[inside] - first_minute] = values[inside]
    return laid_out
