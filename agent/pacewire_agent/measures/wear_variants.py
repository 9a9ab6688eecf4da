"""Two other readings of Troiano's rule, for reproducing other programs. No day record uses them."""

import numpy as np
from numpy.typing import ArrayLike

from pacewire_agent.measures.arrays import Flags, as_values
from pacewire_agent.minutes import MISSING


def worn_by_windows(
    counts: ArrayLike, window_minutes: int = 90, spike_minutes: int = 2, spike_ceiling: int = 99
) -> Flags:
    """Any window with at most `spike_minutes` low counts in it is non-wear, as in R's `accelerometry`."""
    values = as_values(counts)
    worn: Flags = values != MISSING
    if len(values) >= window_minutes:
        window = np.ones(window_minutes, np.int64)
        weights = np.where(values > spike_ceiling, spike_minutes + 1, values > 0)
        quiet = np.convolve(weights, window, "valid") <= spike_minutes
        worn &= np.convolve(quiet, window) == 0
    return worn


def worn_by_spike_total(
    counts: ArrayLike, window_minutes: int = 60, spike_minutes: int = 2, spike_ceiling: int = 100
) -> Flags:
    """A non-wear period holds at most `spike_minutes` low counts in all, which is an option in ActiLife."""
    values = as_values(counts)
    worn: Flags = values != MISSING
    minutes, start = values.tolist(), 0
    while start < len(minutes):
        end = _period_end(minutes, start, spike_minutes, spike_ceiling) if minutes[start] <= 0 else start
        if end - start >= window_minutes:
            worn[start:end] = False
            start = end
        start += 1
    return worn


def _period_end(counts: list[int], start: int, spikes_left: int, spike_ceiling: int) -> int:
    end = start
    for minute in range(start, len(counts)):
        if counts[minute] <= 0:
            end = minute + 1
        elif counts[minute] > spike_ceiling or not spikes_left:
            break
        else:
            spikes_left -= 1
    return end
