"""One minute's samples become its heart rate and its steps. No I/O and no clock; times are UTC."""

from collections.abc import Iterable
from dataclasses import dataclass

from msgspec import Struct

from pacewire_agent.minutes import MISSING, POSSIBLE_VALUES, Channel
from pacewire_agent.sources.ble.samples import Kind

MINUTE_MS = 60_000
_MOST_STEPS_A_MINUTE = POSSIBLE_VALUES[Channel.STEPS][1]
# Readings further apart than this say nothing about when the steps between them were taken.
_LONGEST_GAP_MS = {Kind.CADENCE: 5_000, Kind.STEP_COUNT: 30_000}
# A minute with no steps is 0 only if the device was heard for this much of it.
_STILL_MINUTE_MS = 50_000
# Counters hold back the first steps of a walk and release them together.
_HELD_BACK_STEPS = 30
# Every gap this long holds one of the device's midnights, whatever its zone.
_SURELY_RESET_MS = 26 * 60 * MINUTE_MS
# A watch can stop measuring without a word, and no real pulse stays on one number for longer.
_LONGEST_HOLD_MS = 3 * MINUTE_MS


class Pedometer(Struct, array_like=True):
    """What must be remembered from one minute to the next."""

    cadence_at_ms: int | None = None
    count: int | None = None
    count_at_ms: int = 0
    count_moved_at_ms: int = 0
    held_bpm: int = 0
    held_at_ms: int = 0
    heard_at_ms: int = 0

    def shift(self, by_ms: int) -> None:
        """Follow a correction of the clock, which is no gap in the readings."""
        self.count_at_ms += by_ms
        self.count_moved_at_ms += by_ms
        self.held_at_ms += by_ms
        self.heard_at_ms += by_ms
        if self.cadence_at_ms is not None:
            self.cadence_at_ms += by_ms


@dataclass
class Tally:
    heart_rate: int = MISSING
    steps: int = MISSING
    unplaced_steps: int = 0
    impossible_readings: int = 0


def tally_minute(readings: Iterable[tuple[int, Kind, int]], pedometer: Pedometer) -> Tally:
    """Sum up (time in ms, kind, value) readings, in order, and move `pedometer` on."""
    tally, rates = Tally(), []
    step_ms = heard_ms = 0  # steps x MINUTE_MS, so that cadence adds up exactly
    held: list[tuple[int, int]] = []  # (bpm, ms)
    for at_ms, kind, value in readings:
        held.append(_held_until(pedometer, at_ms, at_ms - at_ms % MINUTE_MS))
        pedometer.heard_at_ms = at_ms
        if kind is Kind.HELD_RATE:
            pedometer.held_bpm, pedometer.held_at_ms = value, at_ms
        elif kind is Kind.HEART_RATE:
            rates.append(value)
        elif kind is Kind.CADENCE:
            span_ms = _unbroken_ms(pedometer.cadence_at_ms, at_ms, kind)
            pedometer.cadence_at_ms = at_ms
            if value > _MOST_STEPS_A_MINUTE:
                tally.impossible_readings += 1
            elif span_ms is not None:
                step_ms += value * span_ms
                heard_ms += span_ms
        elif kind is Kind.STEP_COUNT:
            steps, span_ms = _read_counter(pedometer, at_ms, value, tally)
            step_ms += steps * MINUTE_MS
            heard_ms += span_ms
    if pedometer.held_bpm and held:
        start_ms = pedometer.heard_at_ms - pedometer.heard_at_ms % MINUTE_MS
        held.append(_held_until(pedometer, start_ms + MINUTE_MS, start_ms))
    if held_ms := sum(ms for _, ms in held):
        tally.heart_rate = _rounded(sum(bpm * ms for bpm, ms in held), held_ms)
    elif rates:
        tally.heart_rate = _rounded(sum(rates), len(rates))
    steps = _rounded(step_ms, MINUTE_MS)
    if steps > _MOST_STEPS_A_MINUTE:
        tally.unplaced_steps += steps
    elif steps or (heard_ms >= _STILL_MINUTE_MS and not tally.unplaced_steps):
        tally.steps = steps
    return tally


def _held_until(pedometer: Pedometer, at_ms: int, minute_start_ms: int) -> tuple[int, int]:
    """The standing heart rate, and for how much of this minute it has stood since the last reading."""
    if _unbroken_ms(pedometer.heard_at_ms, at_ms, Kind.STEP_COUNT) is None:
        pedometer.held_bpm = 0  # out of range, it may have changed unheard
    until_ms = min(at_ms, pedometer.held_at_ms + _LONGEST_HOLD_MS) if pedometer.held_bpm else 0
    return pedometer.held_bpm, max(until_ms - max(pedometer.heard_at_ms, minute_start_ms), 0)


def _read_counter(pedometer: Pedometer, at_ms: int, count: int, tally: Tally) -> tuple[int, int]:
    """The steps that belong to this minute, and the time they cover. Other steps go into `tally`."""
    before, before_ms, moved_ms = pedometer.count, pedometer.count_at_ms, pedometer.count_moved_at_ms
    pedometer.count, pedometer.count_at_ms = count, at_ms
    if count != before:
        pedometer.count_moved_at_ms = at_ms
    if before is None:
        return 0, 0  # what the counter holds at first sight was walked before the study
    was_reset = count < before or (count > before and at_ms - before_ms >= _SURELY_RESET_MS)
    gain = count if was_reset else count - before
    span_ms = _unbroken_ms(before_ms, at_ms, Kind.STEP_COUNT)
    if span_ms is not None and gain <= _most_steps_in(span_ms):
        return gain, span_ms
    # Out of range, or a counter that stood still and then caught up. A reset starts from nothing, so only
    # the time since the last reading can explain what it holds.
    if gain <= _most_steps_in(abs(at_ms - (before_ms if was_reset else moved_ms))):
        tally.unplaced_steps += gain
    else:
        tally.impossible_readings += 1
    return 0, 0


def _unbroken_ms(before_ms: int | None, at_ms: int, kind: Kind) -> int | None:
    if before_ms is not None and 0 <= at_ms - before_ms <= _LONGEST_GAP_MS[kind]:
        return at_ms - before_ms
    return None


def _most_steps_in(span_ms: int) -> int:
    return _MOST_STEPS_A_MINUTE * min(span_ms, _SURELY_RESET_MS) // MINUTE_MS + _HELD_BACK_STEPS


def _rounded(total: int, parts: int) -> int:
    return (2 * total + parts) // (2 * parts)
