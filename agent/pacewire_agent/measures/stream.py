"""Runs the kernels over minutes as they arrive.

After every `add`, the open days hold exactly what a recording that ended there would give. Each kernel
takes only the new minutes, and reports how far back it revised its row; later kernels resume from there.
Nothing reaches further back than `reach_minutes`, apart from a change in the current day's own wear rule
or zone floor, which labels that day again, and its night, which can begin on the day before.
So a day is settled once a later one begins that far beyond it.
"""

import datetime as dt

import numpy as np
from msgspec import Struct

from pacewire_agent.measures import tape as rows
from pacewire_agent.measures.arrays import SavedArray
from pacewire_agent.measures.bouts import BoutFinder, BoutRule
from pacewire_agent.measures.heart_rate import HUNDREDTHS, GapFiller, RestingRate, zone_floor_bpm
from pacewire_agent.measures.intensity import PLACEMENTS, mark_levels
from pacewire_agent.measures.nights import Night, estimating_method
from pacewire_agent.measures.quantiles import Quantiles
from pacewire_agent.measures.rest import NOON
from pacewire_agent.measures.tape import blank_tape, count_at_least, label_minutes
from pacewire_agent.measures.wear import SIGN_CHANNELS, RunFinder, mark_signs
from pacewire_agent.measures.wear_rules import COUNT_RULES, RUN_RULES, choose_rule
from pacewire_agent.minutes import Channel, DayMinutes, Values
from pacewire_agent.protocol.records import (
    ORDINARY_DAY_MINUTES,
    BoutKind,
    DayClock,
    Segment,
    SleepSource,
    WearRule,
)
from pacewire_agent.protocol.settings import MeasureSettings

_NEVER = 2**31


class Basis(Struct, frozen=True):
    """Everything but the minutes that a stream's state depends on."""

    measures: MeasureSettings
    age: int | None
    resting_hr: int | None


class Yesterday(Struct, array_like=True):
    """What a day's sleep is compared with."""

    asleep: SavedArray
    source: SleepSource | None

    @classmethod
    def of(cls, before: "OpenDay", day: "OpenDay", tape: Values) -> "Yesterday | None":
        """None unless the two days' minutes lie 24 hours apart, both on the clock and in time."""
        if (day.date - before.date).days != 1 or not (before.clock.ordinary and day.clock.ordinary):
            return None
        return cls(rows.asleep_flags(tape, before.start, before.end), before.night.whole_night_source)


class OpenDay(Struct, kw_only=True, array_like=True):
    """The running totals of a day that can still change."""

    date: dt.date
    clock: DayClock
    start: int  # on the tape
    received_minutes: int = 0
    finished: bool = False
    unplaced_steps: int = 0
    channels: list[Channel]
    steps: Quantiles
    counts: Quantiles
    pa_minutes: int = 0
    heart_rate_minutes: int = 0
    estimate: RestingRate
    resting_hr: int | None = None
    resting_hr_estimated: bool = False
    zone_floor_bpm: float | None = None
    wear_rule: WearRule = WearRule.ZERO_RUN
    label_counts: SavedArray
    # Segments are slow to find, so they are kept with a digest of the values they were found in.
    segments: tuple[Segment, ...] = ()
    segmented: bytes = b""
    night: Night
    yesterday: Yesterday | None = None  # kept once that day has left the tape

    @property
    def end(self) -> int:
        return self.start + self.received_minutes

    @property
    def has_counts(self) -> bool:
        return Channel.COUNTS in self.channels or Channel.VECTOR_MAGNITUDE in self.channels


class State(Struct, kw_only=True):
    basis: Basis
    tape: SavedArray
    taken: int = 0
    days: list[OpenDay]
    step_runs: RunFinder
    count_runs: RunFinder
    gaps: GapFiller
    bouts: dict[BoutKind, BoutFinder]


class Stream:
    def __init__(self, basis: Basis, state: State | None = None) -> None:
        measures = basis.measures
        count_rule = WearRule(measures.wear_rule) if measures.wear_rule in COUNT_RULES else WearRule.CHOI
        self._step_rule, self._count_rule = RUN_RULES[WearRule.ZERO_RUN], RUN_RULES[count_rule]
        joining = (measures.bout_minutes, measures.bout_gap_minutes, measures.join_first)
        active, still = BoutRule(1, *joining), BoutRule(1, measures.sedentary_bout_minutes)
        # The threshold of a count bout holds on the hip only.
        bout_counts = measures.bout_counts if measures.placement in ("auto", "hip") else _NEVER
        self._bout_rules = (
            (BoutKind.HEART_RATE, rows.IN_ZONE, active),
            (BoutKind.CADENCE, rows.STEPS, BoutRule(measures.cadence_steps, *joining)),
            (BoutKind.COUNTS, rows.COUNTS, BoutRule(bout_counts, *joining)),
            (BoutKind.SEDENTARY, rows.STILL, still),
        )
        self.reach_minutes = max(
            measures.max_gap_minutes + active.reach_minutes,
            max(self._step_rule.reach_minutes, self._count_rule.reach_minutes) + still.reach_minutes,
        )
        self._unsettled_minutes = max(self.reach_minutes, NOON + still.reach_minutes)
        self.state = state or State(
            basis=basis,
            tape=blank_tape(0),
            days=[],
            step_runs=RunFinder.start(self._step_rule),
            count_runs=RunFinder.start(self._count_rule),
            gaps=GapFiller(),
            bouts={kind: BoutFinder() for kind in BoutKind},
        )
        self._use(self.state.tape)

    def add(self, minutes: DayMinutes) -> int:
        """Take what is new of this day, and return the first minute on the tape that may have changed."""
        day = self._open(minutes)
        first, end = self.state.taken, day.start + minutes.received_minutes
        self._receive(day, minutes)
        relabel_from = day.start if self._choose_rule_and_zone(day, minutes) else first
        known_night = day.night.whole_night_source
        revised = min(self._mark(first, end), relabel_from, self._find_night(day, max(first, day.start)))
        for open_day in self.state.days:
            if open_day.end > revised:
                self._label(open_day, max(revised, open_day.start))
        self.state.taken = end
        # The evening before can be compared with its own yesterday only if this night is known.
        changed = revised if day.night.whole_night_source is known_night else min(revised, day.start - 1)
        for kind, row, rule in self._bout_rules:
            since = first if row in (rows.STEPS, rows.COUNTS) else revised
            changed = min(changed, self.state.bouts[kind].add(rule, self._rows[row], since, end))
        return changed

    def settled_days(self) -> list[OpenDay]:
        """The days that no later date can change, and that leave when one begins."""
        days = self.state.days
        horizon = days[-1].start + days[-1].clock.minutes - self._unsettled_minutes if days else 0
        return [day for day in days[:-1] if day.start + day.clock.minutes <= horizon]

    def _use(self, tape: Values) -> None:
        self.state.tape, self._rows = tape, list(tape)

    def _open(self, minutes: DayMinutes) -> OpenDay:
        days = self.state.days
        latest = days[-1] if days else None
        if latest and (minutes.date, minutes.received_minutes) < (latest.date, latest.received_minutes):
            raise ValueError(
                f"{latest.received_minutes} minutes of {latest.date} have been taken. "
                f"To correct {minutes.date}, restore a state from before it."
            )
        if minutes.received_minutes > minutes.clock.minutes or any(
            len(values) != minutes.received_minutes for values in minutes.channels.values()
        ):
            raise ValueError(f"The minutes of {minutes.date} do not match its length.")
        if latest is None or minutes.date > latest.date:
            self._begin(minutes, latest.start + _minutes_between(latest, minutes) if latest else 0)
        day = days[-1]
        if self.state.tape.shape[1] < day.start + minutes.clock.minutes:
            self._use(blank_tape(day.start + minutes.clock.minutes, self.state.tape[:, : self.state.taken]))
        return day

    def _begin(self, minutes: DayMinutes, start: int) -> None:
        state, k = self.state, self.state.basis.measures.quantiles
        night = _night_after(state.days[-1] if state.days else None, start)
        if settled := len(self.settled_days()):
            kept = state.days[settled]
            kept.yesterday = Yesterday.of(state.days[settled - 1], kept, state.tape)
            del state.days[:settled]
        state.days.append(
            OpenDay(
                date=minutes.date,
                clock=minutes.clock,
                start=start,
                channels=[],
                steps=Quantiles.start(k),
                counts=Quantiles.start(k),
                estimate=RestingRate.start(),
                label_counts=np.zeros(rows.LABELS, np.int64),
                night=night,
            )
        )
        # A little of the settled past stays, to show whether a run that crosses midnight is long enough.
        dropped = min(max(state.days[0].start - self.reach_minutes, 0), state.taken)
        self._use(blank_tape(start + minutes.clock.minutes - dropped, state.tape[:, dropped : state.taken]))
        state.taken -= dropped
        for day in state.days:
            day.start -= dropped
        for finder in state.bouts.values():
            finder.forget(dropped)
        row, midnight = self._rows, start - dropped
        night.rest.add(
            row[rows.STEPS], row[rows.HEART_RATE], midnight, midnight + night.estimate_from, midnight
        )

    def _receive(self, day: OpenDay, minutes: DayMinutes) -> None:
        row, known, first = self._rows, day.received_minutes, day.end
        day.clock, day.received_minutes = minutes.clock, minutes.received_minutes
        day.finished, day.unplaced_steps = minutes.finished, minutes.unplaced_steps
        end = day.end
        for channel, values in minutes.channels.items():
            channel_row = row[rows.CHANNEL_ROWS[channel]]
            channel_row[first:end] = values[known:]
            if channel not in day.channels and count_at_least(channel_row, 0, first, end):
                day.channels.append(channel)
        if Channel.STEPS in day.channels:
            day.steps.add(row[rows.STEPS][day.start : end], known)
            threshold = self.state.basis.measures.pa_minute_steps
            day.pa_minutes += count_at_least(row[rows.STEPS], threshold, first, end)
        if Channel.COUNTS in day.channels:
            day.counts.add(row[rows.COUNTS][day.start : end], known)
        if Channel.HEART_RATE in day.channels:
            day.heart_rate_minutes += count_at_least(row[rows.HEART_RATE], 0, first, end)
            day.estimate.add(row[rows.HEART_RATE], row[rows.STEPS], first, end)

    def _choose_rule_and_zone(self, day: OpenDay, minutes: DayMinutes) -> bool:
        """Both depend on the whole day so far. Returns whether either changed."""
        basis, before = self.state.basis, (day.wear_rule, day.zone_floor_bpm)
        day.wear_rule = choose_rule(basis.measures.wear_rule, {*day.channels, *minutes.device_channels})
        source_resting_hr = minutes.resting_hr
        given = basis.resting_hr or source_resting_hr
        day.resting_hr = (given or day.estimate.bpm) if day.heart_rate_minutes or source_resting_hr else None
        day.resting_hr_estimated = day.resting_hr is not None and not given
        day.zone_floor_bpm = None
        if basis.age and day.resting_hr and day.heart_rate_minutes:
            day.zone_floor_bpm = zone_floor_bpm(basis.age, day.resting_hr, basis.measures.zone_fraction)
        return (day.wear_rule, day.zone_floor_bpm) != before

    def _mark(self, first: int, end: int) -> int:
        """Run the kernels that read only channels. Returns the first minute that needs a label."""
        state, row = self.state, self._rows
        steps, counts, magnitude = row[rows.STEPS], row[rows.COUNTS], row[rows.MAGNITUDE]
        channels = (row[rows.INTENSITY], magnitude, counts, row[rows.METS])
        placement = PLACEMENTS[state.basis.measures.placement]
        mark_levels(channels, placement, row[rows.LEVEL], row[rows.LEVEL_SOURCE], first, end)
        max_gap = state.basis.measures.max_gap_minutes
        signs = tuple(row[rows.CHANNEL_ROWS[channel]] for channel in SIGN_CHANNELS)
        return min(
            mark_signs(signs, row[rows.WORN_BY_SIGNS], row[rows.WORN_BY_DEVICE], first, end),
            state.step_runs.add(self._step_rule, steps, steps, row[rows.WORN_BY_STEPS], first, end),
            state.count_runs.add(self._count_rule, counts, magnitude, row[rows.WORN_BY_COUNTS], first, end),
            state.gaps.add(max_gap, row[rows.HEART_RATE], row[rows.FILLED], first, end),
        )

    def _find_night(self, day: OpenDay, first: int) -> int:
        """Returns the first minute whose sleep changed."""
        row, night = self._rows, day.night
        night.rest.add(row[rows.STEPS], row[rows.HEART_RATE], day.start, first, day.end)
        method = estimating_method(self.state.basis.measures, Channel.COUNTS in day.channels)
        return night.update(row, day.start, day.end, day.received_minutes == day.clock.minutes, method)

    def _label(self, day: OpenDay, first: int) -> None:
        floor = rows.NO_ZONE if day.zone_floor_bpm is None else round(day.zone_floor_bpm * HUNDREDTHS)
        label_minutes(self.state.tape, first, day.end, rows.WEAR_ROWS[day.wear_rule], floor, day.label_counts)


def _night_after(latest: OpenDay | None, start: int) -> Night:
    """For a day that starts there on the tape."""
    if latest is None:
        return Night.start(0, 0)
    earliest, estimate = latest.start - start, latest.night.estimate
    return Night.start(earliest, earliest + (estimate.end_minute if estimate else 0))


def _minutes_between(earlier: OpenDay, later: DayMinutes) -> int:
    """From one day's start to the next's on the tape, where any dates passed over shrink to one."""
    skipped = (later.date - earlier.date).days - 1
    # A date lost by crossing the date line leaves no gap: the day after it runs a day further ahead of UTC.
    before, after = earlier.clock.utc_offset_minutes, later.clock.utc_offset_minutes
    if before is not None and after is not None and after - before > ORDINARY_DAY_MINUTES // 2:
        skipped -= 1
    return earlier.clock.minutes + (ORDINARY_DAY_MINUTES if skipped > 0 else 0)
