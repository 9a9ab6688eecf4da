"""Which minutes were worn."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from pacewire_agent.measures.arrays import Flags, as_values, every_channel
from pacewire_agent.measures.jit import kernel
from pacewire_agent.measures.wear_rules import RUN_RULES, RunRule, choose_rule
from pacewire_agent.minutes import MISSING, Channel, Values
from pacewire_agent.protocol.records import WearRule

_NO_CEILING = 2**31

SIGN_CHANNELS = (Channel.HEART_RATE, Channel.STEPS, Channel.COUNTS, Channel.VECTOR_MAGNITUDE, Channel.WORN)
# As in the zero-run rule, which `mark_signs` equals for a day of steps alone.
_LONGEST_QUIET_MINUTES = 60
# A device that measured this many minutes running and then stopped was taken off.
_STEADY_MINUTES = 3
# The longest wait between the readings of a device that gives nothing in between, not even zero steps.
_LONGEST_SAMPLING_MINUTES = 30

# In minutes: the zeros just seen; the run they end, with its spikes; the latest spike; the run before
# that spike, or 0 if the spike cannot be passed; and what is unworn only because the data ends here.
RunState = tuple[int, int, int, int, int]


class RunFinder(Struct, array_like=True):
    """Marks the non-wear runs of one channel as its minutes arrive."""

    state: RunState

    @classmethod
    def start(cls, rule: RunRule) -> "RunFinder":
        zeros = rule.window_minutes if rule.open_ends else 0
        return cls((zeros, zeros, 0, 0, 0))

    def add(
        self, rule: RunRule, values: Values, stand_ins: Values, worn: Values, first: int, end: int
    ) -> int:
        """Bring `worn` up to `end`, and return the first minute that may have changed.

        `stand_ins` are read where `values` are missing.
        """
        ceiling = _NO_CEILING if rule.spike_ceiling is None else rule.spike_ceiling
        limits = (rule.window_minutes, rule.spike_minutes, ceiling, rule.stream_minutes, int(rule.open_ends))
        self.state, changed = _mark_runs(values, stand_ins, worn, first, end, limits, self.state)
        return changed


@kernel
def _mark_runs(
    values: Values,
    stand_ins: Values,
    worn: Values,
    first: int,
    end: int,
    limits: tuple[int, int, int, int, int],
    state: RunState,
) -> tuple[RunState, int]:
    window, longest_spike, ceiling, stream, open_ends = limits
    zeros, run, spike, before, doubtful = state
    changed = first - doubtful
    for t in range(changed, first):
        worn[t] = values[t] != MISSING or stand_ins[t] != MISSING
    for t in range(first, end):
        value = values[t] if values[t] != MISSING else stand_ins[t]
        if value > 0:
            if zeros >= stream:
                before, spike, zeros = run, 0, 0
            spike += zeros + 1  # zeros too few to be a stream are part of the spike
            zeros = run = 0
            if spike > longest_spike or value > ceiling:
                before = 0
            worn[t] = 1
            continue
        zeros += 1
        run += 1
        unmarked = window if run == window else 1
        if zeros == stream and before:
            unmarked = run + spike + (before if before < window else 0)
            run, before = run + spike + before, 0
        if run < window:
            worn[t] = value == 0
            continue
        since = max(t + 1 - unmarked, 0)
        changed = min(changed, since)
        for earlier in range(since, t + 1):
            worn[earlier] = 0
    doubtful = 0
    if open_ends and run < window:
        doubtful = min(run + (spike + (before if before < window else 0) if before else 0), end)
        for t in range(end - doubtful, end):
            worn[t] = 0
    return (zeros, run, spike, before, doubtful), min(changed, end - doubtful)


@kernel
def mark_signs(channels: tuple[Values, ...], worn: Values, by_device: Values, first: int, end: int) -> int:
    """Bring `heart-rate-or-movement` and `device` up to `end`, and return the first minute that changed.

    A heart rate or any movement is a sign of wear. What decides is the quiet run between two signs.
    """
    bpm, steps, counts, magnitude, flag = channels
    start, changed = first, first
    while start > max(first - _LONGEST_QUIET_MINUTES - 1, 0) and not _is_sign(channels, start - 1):
        start -= 1
    while start < end:
        stop = start
        while stop < end and not _is_sign(channels, stop):
            stop += 1
        # Just after the latest heart rate, or 0 if there has been none of late.
        read = start
        while read > 0 and bpm[read - 1] == MISSING:
            read = read - 1 if start - read < _LONGEST_SAMPLING_MINUTES - 1 else 0
        steady = read >= 2 and bpm[read - 2] != MISSING
        if steady and read >= _STEADY_MINUTES and bpm[read - _STEADY_MINUTES] == MISSING:
            # Two are enough where they are the first that the device recorded.
            steady = steps[read - _STEADY_MINUTES] == MISSING and steps[read - 1] != MISSING
        resting = stop - start <= _LONGEST_QUIET_MINUTES and not steady
        sampled = read > 0 and stop - start < _LONGEST_SAMPLING_MINUTES
        for t in range(start, min(stop + 1, end)):
            measured = max(steps[t], counts[t], magnitude[t]) != MISSING
            is_worn = int(t == stop or (resting and (measured or sampled)))
            if worn[t] != is_worn:
                changed = min(changed, t)
            worn[t], by_device[t] = is_worn, is_worn if flag[t] == MISSING else flag[t]
        start = stop + 1
    return changed


@kernel
def _is_sign(channels: tuple[Values, ...], t: int) -> bool:
    return bool(max(channels[0][t], channels[1][t], channels[2][t], channels[3][t]) > 0)


def worn_by_runs(values: ArrayLike, rule: RunRule) -> Flags:
    """Worn minutes by a run rule with any parameters. A missing minute lengthens a run as a zero does."""
    minutes = as_values(values)
    worn = np.zeros_like(minutes)
    RunFinder.start(rule).add(rule, minutes, minutes, worn, 0, len(minutes))
    return worn.astype(np.bool_)


def worn_minutes(rule: str, channels: Mapping[Channel, ArrayLike]) -> Flags:
    """Worn minutes by a named rule or `auto`, over consecutive minutes of any number of days."""
    rows = every_channel(channels)
    chosen = choose_rule(rule, [channel for channel, values in rows.items() if (values != MISSING).any()])
    steps, counts = rows[Channel.STEPS], rows[Channel.COUNTS]
    if chosen in (WearRule.HEART_RATE_OR_MOVEMENT, WearRule.DEVICE):
        worn, by_device = np.zeros_like(steps), np.zeros_like(steps)
        mark_signs(tuple(rows[channel] for channel in SIGN_CHANNELS), worn, by_device, 0, len(steps))
        return (by_device if chosen is WearRule.DEVICE else worn).astype(np.bool_)
    if chosen is WearRule.ZERO_RUN:
        return worn_by_runs(steps, RUN_RULES[chosen])
    if chosen in RUN_RULES:
        counts = np.where(counts != MISSING, counts, rows[Channel.VECTOR_MAGNITUDE])
        return worn_by_runs(counts, RUN_RULES[chosen])
    measured: Flags = rows[Channel.HEART_RATE] != MISSING
    return measured if chosen is WearRule.HEART_RATE else measured | (steps > 0)
