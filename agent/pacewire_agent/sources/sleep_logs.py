"""A device's sleep log, whose stages change on the half minute, as minutes of the sleep channel."""

from collections.abc import Iterable

import numpy as np

from pacewire_agent.minutes import MISSING, Series, SleepState, Values

# No one's sleep lasts longer, so such a log has a wrong time in it.
LONGEST_LOG_SECONDS = 24 * 3600
# From this second to that, the sleeper was restless or awake.
Waking = tuple[int, int, SleepState]


def log_series(
    start_second: int, end_second: int, wakings: Iterable[Waking], asleep_minutes: int | None = None
) -> Series:
    """Seconds count from 1970 UTC. Wakings may overlap, and whatever they leave is sleep.

    The log keeps its length in whole minutes, from the minute in which it starts. The minutes with the most
    sleep in them are asleep: as many as the device's own `asleep_minutes`, or else as the seconds come to.
    """
    if not 0 <= end_second - start_second <= LONGEST_LOG_SECONDS:
        raise ValueError("A sleep log ends after it starts, and within a day.")
    seconds = np.full(end_second - start_second, SleepState.ASLEEP, np.int32)
    for since, until, state in wakings:
        seconds[max(since - start_second, 0) : max(until - start_second, 0)] = state
    return by_minute(start_second, seconds, asleep_minutes)


def by_minute(start_second: int, seconds: Values, asleep_minutes: int | None = None) -> Series:
    """The same, from the state in each second."""
    minutes = seconds[: len(seconds) // 60 * 60].reshape(-1, 60)
    slept = (minutes == SleepState.ASLEEP).sum(axis=1)
    if asleep_minutes is None:
        asleep_minutes = (int(slept.sum()) + 30) // 60
    restless = minutes.max(axis=1) == SleepState.RESTLESS
    states = np.where(restless, SleepState.RESTLESS, SleepState.AWAKE).astype(np.int32)
    states[np.argsort(-slept, kind="stable")[: max(asleep_minutes, 0)]] = SleepState.ASLEEP
    return Series(start_second // 60, states)


def laid_out(logs: Iterable[Series], first_minute: int, end_minute: int) -> Series:
    """The logs over one span. Where two overlap, the later in `logs` stands."""
    values = np.full(max(end_minute - first_minute, 0), MISSING, np.int32)
    for log in logs:
        low, high = max(log.first_minute, first_minute), min(log.end_minute, end_minute)
        if low < high:
            values[low - first_minute : high - first_minute] = log.between(low, high)
    return Series(first_minute, values)
