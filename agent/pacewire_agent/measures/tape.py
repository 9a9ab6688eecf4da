"""The minutes of the open days end to end, with what the kernels have made of each."""

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.measures.heart_rate import HUNDREDTHS
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import MISSING, Channel, SleepState, Values
from pacewire_agent.protocol.records import WearRule

# The rows: first what is derived, then the channels. An untouched cell is MISSING.
# In this order a new channel moves no row, whose number the compiled kernels keep in their cache.
WORN_BY_STEPS, WORN_BY_COUNTS, FILLED, LEVEL, STILL, IN_ZONE, LABEL, LEVEL_SOURCE, ESTIMATE = range(9)
WORN_BY_SIGNS, WORN_BY_DEVICE = range(ESTIMATE + 1, ESTIMATE + 3)
_FIRST_CHANNEL = WORN_BY_DEVICE + 1
CHANNEL_ROWS = {channel: row for row, channel in enumerate(Channel, _FIRST_CHANNEL)}
ROWS = _FIRST_CHANNEL + len(CHANNEL_ROWS)
STEPS, HEART_RATE, METS = (CHANNEL_ROWS[each] for each in (Channel.STEPS, Channel.HEART_RATE, Channel.METS))
INTENSITY, COUNTS = CHANNEL_ROWS[Channel.INTENSITY], CHANNEL_ROWS[Channel.COUNTS]
MAGNITUDE, SLEEP = CHANNEL_ROWS[Channel.VECTOR_MAGNITUDE], CHANNEL_ROWS[Channel.SLEEP]
_ASLEEP = int(SleepState.ASLEEP)

# A minute's label is one of these, or for a worn minute with a level, SEDENTARY plus the level.
UNWORN, NO_LEVEL, SEDENTARY = range(3)
# Added to the label of a minute whose heart rate was filled in.
IMPUTED = SEDENTARY + 4
LABELS = 2 * IMPUTED

# `label_minutes` finds wear in one of these rows. STEPS stands for heart rate or steps.
WEAR_ROWS = {
    WearRule.HEART_RATE_OR_STEPS: STEPS,
    WearRule.HEART_RATE: HEART_RATE,
    WearRule.ZERO_RUN: WORN_BY_STEPS,
    WearRule.TROIANO: WORN_BY_COUNTS,
    WearRule.OAI: WORN_BY_COUNTS,
    WearRule.CHOI: WORN_BY_COUNTS,
    WearRule.HEART_RATE_OR_MOVEMENT: WORN_BY_SIGNS,
    WearRule.DEVICE: WORN_BY_DEVICE,
}
NO_ZONE = 2**31


def blank_tape(minutes: int, beginning: Values | None = None) -> Values:
    tape, kept = np.empty((ROWS, minutes), np.int32), 0
    if beginning is not None:
        kept = beginning.shape[1]
        tape[:, :kept] = beginning
    tape[:, kept:] = MISSING
    return tape


@kernel
def count_at_least(values: Values, threshold: int, first: int, end: int) -> int:
    count = 0
    for t in range(first, end):
        count += values[t] >= threshold
    return count


# These two take cells and not the tape: handing an array to a kernel costs more than a minute's work.
@kernel
def is_worn(label: int) -> bool:
    return (label > UNWORN) & (label != IMPUTED + UNWORN)


@kernel
def in_sleep(logged: int, estimated: int) -> bool:
    """Within a logged or estimated sleep, whether asleep just then or not."""
    return max(logged, estimated) > 0


@kernel
def asleep_flags(tape: Values, first: int, end: int) -> Values:
    flags = np.empty(end - first, np.int32)
    logged, estimated = tape[SLEEP, first:end], tape[ESTIMATE, first:end]
    for t in range(end - first):
        flags[t] = (logged[t] if logged[t] > 0 else estimated[t]) == _ASLEEP
    return flags


@kernel
def label_minutes(
    tape: Values, first: int, end: int, wear_row: int, floor_hundredths: int, label_counts: NDArray[np.int64]
) -> None:
    """Label one day's minutes, anew or again, and keep the day's count of each label true."""
    for t in range(first, end):
        steps, bpm, filled, level = tape[STEPS, t], tape[HEART_RATE, t], tape[FILLED, t], tape[LEVEL, t]
        worn = tape[wear_row, t] > 0 or (wear_row == STEPS and bpm != MISSING)
        awake = not in_sleep(tape[SLEEP, t], tape[ESTIMATE, t])
        tape[STILL, t] = worn and awake and (steps == 0 if level == MISSING else level == 0)
        tape[IN_ZONE, t] = max(bpm * HUNDREDTHS, filled) >= floor_hundredths
        label = (NO_LEVEL if level == MISSING else SEDENTARY + level) if worn else UNWORN
        if filled != MISSING:
            label += IMPUTED
        if tape[LABEL, t] != MISSING:
            label_counts[tape[LABEL, t]] -= 1
        label_counts[label] += 1
        tape[LABEL, t] = label
