"""Replies of the Fitbit Web API's intraday calls, whether live or saved. No I/O."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from pacewire_agent.minutes import Channel, Values
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES
from pacewire_agent.sources.cloud.values import (
    Measurements,
    NotMinuteData,
    ReplyError,
    decode_reply,
    whole_values,
)

SERVICE = "Fitbit Web API"


class _Row(Struct):
    time: dt.time
    value: float | None = None
    level: float | None = None
    mets: float | None = None


class _Intraday(Struct, rename="camel"):
    dataset: list[_Row] = []
    dataset_interval: int = 1
    dataset_type: str = "minute"


class _HeartSummary(Struct, rename="camel"):
    resting_heart_rate: float | None = None


class _Summary(Struct, rename="camel"):
    date_time: str = ""  # "today" where the request said so
    value: _HeartSummary | str | float | None = None


class _Reply(Struct, rename="kebab"):
    activities_steps: list[_Summary] = []
    activities_heart: list[_Summary] = []
    activities_calories: list[_Summary] = []
    activities_steps_intraday: _Intraday | None = None
    activities_heart_intraday: _Intraday | None = None
    activities_calories_intraday: _Intraday | None = None


@dataclass(frozen=True, eq=False)
class IntradayDay:
    date: dt.date | None  # None where the reply does not say
    channels: Mapping[Channel, Values]  # 1440 values each, by the minute on the wall clock
    resting_hr: int | None = None
    impossible: int = 0


def is_reply(head: bytes) -> bool:
    """Whether a file that begins so is one of these replies."""
    return re.search(rb'"activities-(steps|heart|calories)(-intraday)?"\s*:', head) is not None


def parse_intraday(content: bytes) -> IntradayDay:
    """One day of steps, heart rate or calories. Calories give METs and intensity."""
    reply = decode_reply(content, _Reply, SERVICE)
    measured: dict[Channel, Measurements] = {}
    if steps := reply.activities_steps_intraday:
        measured[Channel.STEPS] = _minute_means(_rows(steps), "value")
    if heart := reply.activities_heart_intraday:
        measured[Channel.HEART_RATE] = _minute_means([row for row in _rows(heart) if row.value], "value")
    if calories := reply.activities_calories_intraday:
        # Nobody lives at 0 METs: such rows stand for minutes that have not been synced.
        rows = [row for row in _rows(calories) if row.mets != 0]
        measured[Channel.METS] = _minute_means(rows, "mets")
        measured[Channel.INTENSITY] = _minute_means(rows, "level")
    if not measured:
        raise NotMinuteData(
            "This Fitbit reply has no intraday data.", "Use replies at the 1min detail level."
        )
    whole = {channel: whole_values(channel, values) for channel, values in measured.items()}
    return IntradayDay(
        date=_date([*reply.activities_steps, *reply.activities_heart, *reply.activities_calories]),
        channels={channel: values for channel, (values, _) in whole.items()},
        resting_hr=_resting_hr(reply.activities_heart),
        impossible=sum(count for _, count in whole.values()),
    )


def _rows(intraday: _Intraday) -> list[_Row]:
    by_the_minute = intraday.dataset_type == "minute" and intraday.dataset_interval == 1
    if not by_the_minute and intraday.dataset_type != "second":
        raise NotMinuteData(
            f"This Fitbit reply has one value every {intraday.dataset_interval} {intraday.dataset_type}s.",
            "Use replies at the 1min detail level.",
        )
    return intraday.dataset


def _minute_means(rows: list[_Row], member: str) -> Measurements:
    rows = [row for row in rows if getattr(row, member) is not None]
    minutes = np.array([row.time.hour * 60 + row.time.minute for row in rows], np.intp)
    sums = np.bincount(minutes, [getattr(row, member) for row in rows], ORDINARY_DAY_MINUTES)
    counts = np.bincount(minutes, minlength=ORDINARY_DAY_MINUTES)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _date(summaries: list[_Summary]) -> dt.date | None:
    dates = {summary.date_time for summary in summaries}
    if len(dates) > 1:
        raise ReplyError(
            "This Fitbit reply's minutes belong to several dates.", "Use one reply for each day."
        )
    try:
        return dt.date.fromisoformat(dates.pop()) if dates else None
    except ValueError:
        return None


def _resting_hr(summaries: list[_Summary]) -> int | None:
    value = summaries[0].value if summaries else None
    rate = value.resting_heart_rate if isinstance(value, _HeartSummary) else None
    return int(rate + 0.5) if rate and 20 <= rate <= 300 else None
