"""A day's measures beside the same in pandas, and the cost of one more minute early and late in the day."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Row, cpu_seconds, shared
from pacewire_agent.measures import Measurer
from pacewire_agent.minutes import MISSING, Channel, DayMinutes
from pacewire_agent.protocol.records import CADENCE_BANDS, BoutKind, DayRecord
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.files import read_recordings

AGE = 35
# The kernels of every wear rule run whichever is chosen. This one is the least work for the baseline.
SETTINGS = Settings(measures=MeasureSettings(segments="off", wear_rule="heart-rate-or-steps"))
# A wearer in fitabase-2016 with heart rate by day and night.
PARTICIPANT = "4388161847"
FILES = ("minuteStepsNarrow", "minuteMETsNarrow", "minuteIntensitiesNarrow", "heartrate_seconds")
_WHOLE_DAY = (
    "sleep_edges",
    "waking_level_minutes",
    "hourly_steps",
    "peak_steps",
    "cadence_minutes",
    "transitions",
)


def measure() -> list[Row]:
    folder = shared("data/fitabase-2016")
    recordings = read_recordings(folder / f"{name}_merged.csv.xz" for name in FILES)
    (recording,) = (recording for recording in recordings if recording.participant == PARTICIPANT)
    days = [day for day in recording.days() if day.finished and Channel.HEART_RATE in day.channels]
    return [_whole_days(days), *_one_minute(days)]


def _whole_days(days: Sequence[DayMinutes]) -> Row:
    frames = [pd.DataFrame(dict(day.channels)).replace(MISSING, np.nan) for day in days]
    for day, frame in zip(days, frames, strict=True):
        (record,) = Measurer(SETTINGS, age=AGE).add(day)
        if _comparable(record) != _with_pandas(frame):
            raise AssertionError(f"The baseline computes something else for {day.date}.")

    def ours() -> None:
        measurer = Measurer(SETTINGS, age=AGE)
        for day in days:
            measurer.add(day)

    def theirs() -> None:
        for frame in frames:
            _with_pandas(frame)

    # In turns, so that both meet the same load.
    turns = [(cpu_seconds(ours), cpu_seconds(theirs, repeats=1)) for _ in range(7)]
    seconds, baseline = (np.min(turns, axis=0) / len(days)).tolist()
    return Row(
        "A day's measures, with sleep and cadence, without segments",
        f"{seconds * 1e6:.0f} µs",
        f"{baseline * 1e3:.1f} ms in pandas",
        f"{baseline / seconds:.0f} times faster",
        "50 times faster",
        baseline / seconds >= 50,
    )


def _one_minute(days: Sequence[DayMinutes]) -> list[Row]:
    early, late, again = np.median([_minute_seconds(days) for _ in range(20)], axis=0).tolist()
    return [
        Row(
            "Adding a minute at 23:00",
            f"{late * 1e6:.0f} µs",
            f"{early * 1e6:.0f} µs at 01:00",
            f"{late / early:.2f} times the cost",
            "the same cost (within 20%)",
            late / early <= 1.2,
        ),
        Row(
            "Adding a minute at 23:00, beside recomputing the day",
            f"{late * 1e6:.0f} µs",
            f"{again * 1e6:.0f} µs",
            f"{again / late:.1f} times faster",
        ),
    ]


def _minute_seconds(days: Sequence[DayMinutes]) -> list[float]:
    """A minute at 01:00, one at 23:00, and the day up to 23:00 anew; in turns, so all meet the same load."""
    measurer, seconds = Measurer(SETTINGS, age=AGE), []
    for day in days:
        early, late = (_seconds_a_minute(measurer, day, hour) for hour in (1, 23))
        measurer.add(day)
        again = partial(_recompute, _first_minutes(day, 23 * 60))
        seconds.append((early, late, cpu_seconds(again, repeats=3)))
    return np.mean(seconds, axis=0).tolist()


def _recompute(day: DayMinutes) -> None:
    Measurer(SETTINGS, age=AGE).add(day)


def _seconds_a_minute(measurer: Measurer, day: DayMinutes, hour: int) -> float:
    """The mean over the half hour around it, with the updated records as the result."""
    earlier, *pieces = (_first_minutes(day, hour * 60 + offset) for offset in range(-15, 16))
    measurer.add(earlier)
    start = time.process_time()
    for piece in pieces:
        measurer.add(piece)
    return (time.process_time() - start) / len(pieces)


def _first_minutes(day: DayMinutes, minutes: int) -> DayMinutes:
    channels = {channel: values[:minutes] for channel, values in day.channels.items()}
    return replace(day, received_minutes=minutes, finished=False, channels=channels)


def _comparable(record: DayRecord) -> dict[str, Any]:
    totals = ("wear_minutes", "steps", "pa_minutes", "imputed_minutes", "resting_hr", "target_minutes")
    return {
        **{name: getattr(record, name) for name in (*totals, "quantile_minutes", "level_minutes")},
        **{name: getattr(record, name) for name in _WHOLE_DAY},
        **{
            kind: [(bout.start_minute, bout.minutes) for bout in record.bouts if bout.kind is kind]
            for kind in (BoutKind.HEART_RATE, BoutKind.CADENCE, BoutKind.SEDENTARY)
        },
    }


def _with_pandas(frame: pd.DataFrame) -> dict[str, Any]:
    """One day on its own, from a ready frame. It is spared midnight, the other wear rules and count bouts."""
    steps, heart_rate, level = frame[Channel.STEPS], frame[Channel.HEART_RATE], frame[Channel.INTENSITY]
    measured = heart_rate.notna()
    worn = measured | (steps > 0)
    gap_minutes = (~measured).groupby(measured.cumsum()).transform("sum")
    filled = heart_rate.interpolate(limit_area="inside").where(measured | (gap_minutes <= 150))
    resting = heart_rate[steps == 0].quantile(0.25, interpolation="lower")
    in_zone = _pandas_bouts(filled >= resting + 0.5 * (220 - AGE - resting), 10, join=True)
    total, resting_minutes = steps.sum(), _pandas_rest(steps, measured)
    awake = worn & ~resting_minutes
    quantiles = (steps.cumsum() * 20).searchsorted(np.arange(1, 20) * total) + 1
    return {
        "wear_minutes": worn.sum(),
        "steps": total,
        "pa_minutes": (steps >= 50).sum(),
        "imputed_minutes": filled.count() - measured.sum(),
        "resting_hr": resting,
        "target_minutes": sum(minutes for _, minutes in in_zone),
        "quantile_minutes": tuple(quantiles) if total else None,
        "level_minutes": tuple(level[worn].value_counts().reindex(range(4), fill_value=0)),
        BoutKind.HEART_RATE: in_zone,
        BoutKind.CADENCE: _pandas_bouts(steps >= 100, 10, join=True),
        BoutKind.SEDENTARY: _pandas_bouts(awake & (level == 0), 30, join=False),
        "sleep_edges": tuple(steps.index[resting_minutes.ne(resting_minutes.shift(fill_value=False))])
        or None,
        "waking_level_minutes": tuple(level[awake].value_counts().reindex(range(4), fill_value=0)),
        "hourly_steps": tuple(steps.groupby(steps.index // 60).sum()),
        "peak_steps": tuple(steps.nlargest(60).cumsum().iloc[[0, 29, 59]]),
        "cadence_minutes": tuple(
            pd.cut(steps, [*CADENCE_BANDS, np.inf], right=False).value_counts(sort=False)
        ),
        "transitions": _pandas_transitions(steps > 0, awake),
    }


def _pandas_rest(steps: pd.Series, measured: pd.Series) -> pd.Series:
    """The morning's part of the search, as the greatest rise of a running sum."""
    minutes = steps.index.to_series()
    clock = (750 * (np.cos(2 * np.pi * (minutes / 60 - 3) / 24) - 1)).round()
    scores = (2000 * measured - 1000).where(steps == 0, -2000 * steps.clip(upper=10))
    sums = (scores + clock).iloc[:720].cumsum().shift(fill_value=0)
    end = int((sums - sums.cummin()).idxmax())
    start = int(sums.iloc[end::-1].idxmin())
    found = end - start >= 180 and steps.iloc[:start].any() and steps.iloc[end:].any()
    return minutes.between(start, end - 1) & found


def _pandas_transitions(active: pd.Series, kept: pd.Series) -> tuple[int, ...]:
    states = (kept & active, kept & ~active)
    counted = [((state & ~state.shift(fill_value=False)).sum(), state.sum()) for state in states]
    return (*counted[0], *counted[1], 0, 0)


def _pandas_bouts(flags: pd.Series, min_minutes: int, *, join: bool) -> list[tuple[int, int]]:
    inside = flags & (flags.groupby(flags.ne(flags.shift()).cumsum()).transform("size") >= min_minutes)
    if join:
        inside |= inside.shift(1, fill_value=False) & inside.shift(-1, fill_value=False)
    bouts = inside.index.to_series()[inside].groupby((~inside).cumsum()).agg(["first", "size"])
    return list(bouts.itertuples(index=False, name=None))
