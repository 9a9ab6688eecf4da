"""One file's rows on their way into the intake.

The order of day and month, the epoch and the unit of METs are known only once the whole file has been
seen, so the rows wait on disk until then.
"""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files.intake import (
    Intake,
    Measure,
    NotMinutes,
    Numbers,
    Origin,
    Rank,
    Seconds,
    Spool,
    Who,
)
from pacewire_agent.tables.columns import NO_OFFSET, unpack_moments
from pacewire_agent.tables.dates import DAY_SECONDS, EPOCH
from pacewire_agent.tables.plausibility import MOST_LOST_SHARE

Indices = NDArray[np.int64]
Labels = NDArray[np.int32]
LEAST_GAPS = 10  # that can show a rhythm
# Whole words, since "Google Fitbit Air" is no "Google Fit".
_PHONE = re.compile(
    r"\b((i|smart)?phone|health ?(connect|kit)|mobile ?track|(fitbit|health) app|google fit|android"
    r"|(google|apple|samsung) health|pixel \d+\w?|galaxy ([saz] ?\d+|note|z))\b"
)
_TRACKER = re.compile(r"\b(\w*watch\d*|band|ring|tracker|wear)\b")
# Nobody keeps up more steps than this for a minute, though `possible` leaves room for a device's error.
FASTEST_CADENCE = 250
_NEAR_MIDNIGHT_SECONDS = 300


@dataclass(frozen=True)
class Rows:
    moments: Indices  # as `MomentColumn` packs them
    people: Labels
    devices: Labels
    # A row for each moment, with one value or the sixty of an hour.
    values: dict[Measure, Numbers]


class Stage:
    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._positions: list[int] = []
        self._first_second: int | None = None
        self._step_seconds = DAY_SECONDS
        self._mets_seen = self._mets_like_tenths = 0
        self._gaps: Counter[int] = Counter()  # from each distinct time to the next, by whole minutes
        self._offsets: set[int] = set()
        self.rows = self.times = 0
        self.largest: dict[Measure, float] = {}  # A measure that is taken out of this is not committed.
        self.crosses_midnight = False  # the rows run on from one date into another
        self._too_fast = 0  # rows with more steps than fit in a minute

    def add(self, rows: Rows) -> None:
        if not len(rows.moments):
            return
        dates, seconds, offsets = unpack_moments(rows.moments)
        self._offsets |= {int(offsets.min()), int(offsets.max())} - {NO_OFFSET}
        if self._first_second is None:
            self._first_second = int(seconds[0])
        if self._step_seconds > 1:
            self._step_seconds = math.gcd(
                self._step_seconds, int(np.gcd.reduce(seconds - self._first_second))
            )
        if (mets := rows.values.get(Channel.METS)) is not None:
            self._mets_seen += int((mets > 0).sum())
            self._mets_like_tenths += int(((mets >= 10) & (mets == np.floor(mets))).sum())
        for measure, values in rows.values.items():
            self.largest[measure] = np.fmax.reduce(values, None, initial=self.largest.get(measure, -1))
        if self.largest.get(Channel.STEPS, 0) > FASTEST_CADENCE:
            self._too_fast += int((rows.values[Channel.STEPS] > FASTEST_CADENCE).sum())
        if not self.crosses_midnight:
            jumps = np.abs(np.diff(seconds))[np.diff(dates) != 0]
            self.crosses_midnight = bool((jumps >= DAY_SECONDS - _NEAR_MIDNIGHT_SECONDS).any())
        gaps = np.diff(np.sort(rows.moments, kind="stable"))  # which is quick on rows that are in order
        counts = np.bincount((gaps[gaps > 0].astype(np.int64).clip(60, DAY_SECONDS) + 30) // 60)
        self._gaps.update({int(minutes): int(counts[minutes]) for minutes in np.flatnonzero(counts)})
        self.times += int(counts.sum()) + 1
        self.rows += len(seconds)
        self._positions.append(self._spool.put(rows))

    @property
    def mets_in_tenths(self) -> bool:
        """Nobody spends most of a recording at 10 METs or more."""
        return self._mets_like_tenths * 2 > self._mets_seen

    @property
    def is_scattered(self) -> bool:
        """Few rows have another within a minute."""
        return self._gaps[1] * 5 < self.times

    @property
    def all_say_utc(self) -> bool:
        return self._offsets == {0}

    def epoch_seconds(self, known_minutes: bool) -> int:
        step = self._step_seconds
        if known_minutes or (self.rows == 1 and self._first_second):
            return min(step, 60)
        # A late stamp or a short last row must not make minutes of longer periods.
        for minutes, count in self._gaps.most_common(1):
            if minutes > 1 and count >= max(LEAST_GAPS, self._gaps.total() / 2) and self.is_scattered:
                step = minutes * 60
        if (
            step <= 60
            and self.is_scattered
            and self.rows > 1
            and self._too_fast > MOST_LOST_SHARE * self.rows
        ):
            raise NotMinutes("uneven rows that each span several minutes, or hold a running total")
        if step <= 60:
            return step
        if step == DAY_SECONDS:
            raise NotMinutes("rows a day apart, or with no time of day")
        raise NotMinutes(f"rows {'an hour' if step == 3600 else f'{step / 60:g} minutes'} apart")

    def commit(
        self,
        intake: Intake,
        origin: Origin,
        dates: Sequence[dt.date],
        people: Sequence[Who],
        devices: Sequence[str] = ("",),
        *,
        trust_offsets: bool = True,
    ) -> None:
        midnights = np.array([(date - EPOCH).days * DAY_SECONDS for date in dates], np.int64)
        for position in self._positions:
            rows: Rows = self._spool.get(position)
            date_numbers, seconds, offsets = unpack_moments(rows.moments)
            zoned = (offsets != NO_OFFSET) & trust_offsets
            seconds = midnights[date_numbers] + seconds - np.where(zoned, offsets, 0) * 60
            if Channel.METS in rows.values and not self.mets_in_tenths:
                rows.values[Channel.METS] = rows.values[Channel.METS] * 10
            for chosen in _groups((rows.people.astype(np.int64) * len(devices) + rows.devices) * 2 + zoned):
                who, device = people[rows.people[chosen[0]]], devices[rows.devices[chosen[0]]]
                own = replace(origin, utc=origin.utc or bool(zoned[chosen[0]]), device=device)
                if Channel.STEPS in rows.values and is_phone(device):
                    own = replace(own, rank=Rank.PHONE)
                stated = _offset_edges(seconds[chosen], offsets[chosen]) if zoned[chosen[0]] else {}
                for measure, values in rows.values.items():
                    if measure not in self.largest:
                        continue
                    intake.wearers[who].offsets[measure] |= stated
                    stamps = seconds[chosen, None] + 60 * np.arange(values.shape[1])
                    intake.add(who, own, stamps.ravel(), {measure: values[chosen].ravel()})


def is_phone(device: str) -> bool:
    words = " ".join(re.findall(r"[^\W_]+", device.lower()))
    return _PHONE.search(words) is not None and not _TRACKER.search(words)


@contextmanager
def staging() -> Iterator[Stage]:
    with closing(Spool()) as spool:
        yield Stage(spool)


def _groups(keys: Indices) -> list[Indices]:
    """The positions of each key, in their order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _offset_edges(seconds: Seconds, offsets: Indices) -> dict[int, int]:
    """The offset at the first and the last minute of each stretch that has one."""
    order = np.argsort(seconds, kind="stable")
    changed = np.diff(offsets[order]) != 0
    edges = order[np.r_[True, changed] | np.r_[changed, True]]
    return dict(zip((seconds[edges] // 60).tolist(), offsets[edges].tolist(), strict=True))
