"""The night that ends on a date: from the device's log, else from wrist counts, else from steps.

A log marks its own minutes. An estimate is drawn on the tape's ESTIMATE row, in the same states.
"""

import numpy as np
from msgspec import Struct

from pacewire_agent.measures import tape as rows
from pacewire_agent.measures.count_sleep import SleepPeriod, sleep_periods, sleep_scores
from pacewire_agent.measures.jit import kernel
from pacewire_agent.measures.rest import NOON, SHORTEST_NIGHT_MINUTES, RestFinder
from pacewire_agent.minutes import MISSING, SleepState, Values
from pacewire_agent.protocol.records import SleepSource
from pacewire_agent.protocol.settings import MeasureSettings

_ASLEEP, _AWAKE = int(SleepState.ASLEEP), int(SleepState.AWAKE)
# Periods this close are one sleep.
_JOINED_GAP_MINUTES = 60
# A short log that begins after this time of the morning is a nap, and says nothing of the night.
_MORNING_MINUTE = 7 * 60
# Counts score a device on the table as asleep. In 21 of 22 MMASH sleepers no stillness lasted two hours.
_LONGEST_STILL_MINUTES = 180
_COUNT_SOURCES = {"cole-kripke": SleepSource.COUNTS, "sadeh": SleepSource.COUNTS_SADEH}


class Sleep(Struct, frozen=True, array_like=True):
    source: SleepSource
    start_minute: int
    end_minute: int
    minutes: int


class Night(Struct, kw_only=True, array_like=True):
    """What is known so far of one date's sleep. Minutes count from the midnight that begins the date."""

    log_from: int  # where the day before begins
    estimate_from: int  # the noon before, unless the last night's estimate ran past it
    rest: RestFinder
    sleep: Sleep | None = None
    in_bed_minutes: int | None = None
    nap_minutes: int | None = None

    @classmethod
    def start(cls, earliest: int, last_waking: int) -> "Night":
        return cls(
            log_from=earliest, estimate_from=max(-NOON, earliest, last_waking), rest=RestFinder.start()
        )

    @property
    def estimate(self) -> Sleep | None:
        return self.sleep if self.sleep and self.sleep.source is not SleepSource.DEVICE else None

    @property
    def whole_night_source(self) -> SleepSource | None:
        """None too for a log so short that most of the night is unknown."""
        sleep = self.sleep
        return (
            sleep.source
            if sleep and sleep.end_minute - sleep.start_minute >= SHORTEST_NIGHT_MINUTES
            else None
        )

    def update(self, tape: list[Values], midnight: int, end: int, whole: bool, method: str | None) -> int:
        """Choose the main sleep, now that the tape reaches `end`. Returns the first minute drawn anew.

        With `whole` the day ends there, so that a log which runs on belongs to the next date.
        `method` estimates a night that has no log: "steps", a score for counts, or None.
        """
        drawn, states = self.estimate, None
        self.sleep = self._read_logs(tape[rows.SLEEP], midnight, end, whole)
        first = midnight + self.estimate_from
        if self.sleep is None and method in _COUNT_SOURCES:
            self.sleep, states = _from_counts(tape[rows.COUNTS][first:end], self.estimate_from, method)
        elif self.sleep is None and method and (window := self.rest.window()):
            self.sleep = Sleep(window[2], window[0], window[1], window[1] - window[0])
        if self.estimate == drawn and states is None:
            return end
        fresh = np.full(end - first, MISSING, np.int32)
        if new := self.estimate:
            fresh[new.start_minute - self.estimate_from : new.end_minute - self.estimate_from] = (
                _ASLEEP if states is None else states
            )
        return _redraw(tape[rows.ESTIMATE], first, fresh)

    def _read_logs(self, logged: Values, midnight: int, end: int, whole: bool) -> Sleep | None:
        found = np.empty(3 * ((end - midnight) // 2 + 1), np.int32)
        count = _ended_logs(logged, midnight + self.log_from, midnight, end, whole, found)
        self.in_bed_minutes = self.nap_minutes = None
        if not count:
            return None
        logs = [SleepPeriod(*log) for log in found[:count].reshape(-1, 3).tolist()]
        nights = [
            sleep
            for sleep in _joined(logs)
            if sleep.end - sleep.start >= SHORTEST_NIGHT_MINUTES or sleep.start < _MORNING_MINUTE
        ]
        main = max(nights, key=_length, default=None)
        self.in_bed_minutes = sum(map(_length, logs))
        self.nap_minutes = sum(log.asleep_minutes for log in logs) - (main.asleep_minutes if main else 0)
        return main and Sleep(SleepSource.DEVICE, *main)


def estimating_method(measures: MeasureSettings, has_counts: bool) -> str | None:
    if not measures.estimate_sleep:
        return None
    return measures.sleep_scoring if has_counts and measures.placement == "wrist" else "steps"


def _length(period: SleepPeriod) -> int:
    return period.end - period.start


def _joined(periods: list[SleepPeriod]) -> list[SleepPeriod]:
    sleeps: list[SleepPeriod] = []
    for period in periods:
        if sleeps and period.start - sleeps[-1].end <= _JOINED_GAP_MINUTES:
            before = sleeps.pop()
            period = SleepPeriod(before.start, period.end, before.asleep_minutes + period.asleep_minutes)
        sleeps.append(period)
    return sleeps


def _from_counts(counts: Values, first_minute: int, scoring: str) -> tuple[Sleep | None, Values | None]:
    """The longest sleep that ends after midnight and begins before noon, and its minutes' states."""
    asleep = sleep_scores(counts, scoring)
    periods = [
        period
        for period in sleep_periods(asleep)
        if period.start + first_minute < NOON
        and _longest_stillness(counts[period.start : period.end]) <= _LONGEST_STILL_MINUTES
    ]
    main = max((p for p in _joined(periods) if p.end + first_minute > 0), key=_length, default=None)
    if main is None:
        return None, None
    states = np.full(len(counts), MISSING, np.int32)
    for start, end, _ in periods:
        states[start:end] = np.where(asleep[start:end], _ASLEEP, _AWAKE)
    edges = (main.start + first_minute, main.end + first_minute)
    return Sleep(_COUNT_SOURCES[scoring], *edges, main.asleep_minutes), states[main.start : main.end]


def _longest_stillness(counts: Values) -> int:
    moved = np.concatenate(([-1], np.flatnonzero(counts > 0), [len(counts)]))
    return int(np.diff(moved).max()) - 1


@kernel
def _ended_logs(logged: Values, earliest: int, midnight: int, end: int, whole: bool, found: Values) -> int:
    """Write the start, end and minutes asleep of each log that ends from `midnight` on. Returns the count."""
    first = midnight
    while first > earliest and logged[first - 1] > 0:
        first -= 1
    count = minutes = asleep = 0
    for t in range(first, end + (not whole)):
        if t < end and logged[t] > 0:
            minutes += 1
            asleep += logged[t] == _ASLEEP
        elif minutes:
            found[count], found[count + 1], found[count + 2] = t - minutes - midnight, t - midnight, asleep
            count, minutes, asleep = count + 3, 0, 0
    return count


@kernel
def _redraw(row: Values, first: int, fresh: Values) -> int:
    """Returns the first minute that changed."""
    changed = first + len(fresh)
    for place in range(len(fresh) - 1, -1, -1):
        if row[first + place] != fresh[place]:
            row[first + place], changed = fresh[place], first + place
    return changed
