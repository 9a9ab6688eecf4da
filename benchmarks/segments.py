"""Segmenting the days of the E-divisive key, beside four other ways of doing it."""

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from benchmarks import nhanes
from benchmarks.harness import Row, cpu_seconds, shared
from pacewire_agent.measures import change_points
from pacewire_agent.measures.jit import kernel
from pacewire_agent.measures.segments_kernels import (
    MAX_EXCEEDANCES,
    MIN_SEGMENT_MINUTES,
    PERMUTATIONS,
    Floats,
)
from pacewire_agent.minutes import Values
from tests.agent.measures import plain_segments

# The slow baselines take many seconds a day, so they get only this many, the shortest.
SLOW_DAYS = 2
PACKAGE = "signal-processing-algorithms"


def measure() -> list[Row]:
    key = pd.read_csv(shared("keys/e_divisive.csv")).sort_values("worn_minutes")
    days = nhanes.worn_counts(key)
    for day, expected in zip(days, key.first_five_in_order, strict=True):
        if (
            not change_points(day, count=5)
            == _plain_change_points(day, 5)
            == list(map(int, expected.split()))
        ):
            raise AssertionError("The change points differ from the key's.")
    ours = _seconds(change_points, days, repeats=3)
    few = f"the {SLOW_DAYS} shortest days"
    return [
        _row(
            "beside a plain O(n^2) numba kernel that reuses permutations",
            ours,
            _seconds(_plain_change_points, days),
            3,
        ),
        _row("beside R's ecp, as timed in the key on a like machine", ours, key.seconds.tolist(), 200),
        _row(
            f"beside the tests' NumPy twin, {few}",
            ours,
            _seconds(plain_segments.change_points, days[:SLOW_DAYS]),
        ),
        _beside_package(
            f"beside {PACKAGE} (C and NumPy, with no shortest segment), {few}", ours, days[:SLOW_DAYS]
        ),
    ]


def _seconds(segment: Callable[[Values], object], days: Sequence[Values], repeats: int = 1) -> list[float]:
    return [cpu_seconds(partial(segment, day), repeats) for day in days]


def _row(beside: str, ours: Sequence[float], theirs: Sequence[float], target: int | None = None) -> Row:
    own, other = statistics.median(ours[: len(theirs)]), statistics.median(theirs)
    return Row(
        f"Segmenting a day, median, {beside}",
        f"{1000 * own:.0f} ms",
        f"{1000 * other:,.0f} ms",
        f"{other / own:,.0f} times faster",
        f"{target} times faster" if target else "",
        other / own >= target if target else None,
    )


def _beside_package(beside: str, ours: Sequence[float], days: Sequence[Values]) -> Row:
    try:
        from signal_processing_algorithms.energy_statistics.energy_statistics import e_divisive
    except ImportError:
        # It asks for NumPy 1, although it runs on NumPy 2.
        return Row(
            f"Segmenting a day {beside}", f"not run: pip install --no-deps {PACKAGE} structlog more-itertools"
        )
    np.random.seed(0)
    return _row(beside, ours, _seconds(lambda day: e_divisive(day.astype(float), 0.05, PERMUTATIONS), days))


@kernel
def _plain_best_split(values: Floats) -> tuple[float, int]:
    """Every split and every end. within[t] holds the distances inside values[t:end]."""
    within, from_start = np.zeros(len(values)), np.zeros(len(values) + 1)
    best, best_split = -np.inf, 0
    for end in range(1, len(values) + 1):
        to_newest = 0.0
        for t in range(end - 1, -1, -1):
            to_newest += abs(values[t] - values[end - 1])
            within[t] += to_newest
        from_start[end] = within[0]
        for left in range(MIN_SEGMENT_MINUTES, end - MIN_SEGMENT_MINUTES + 1):
            costs = from_start[left] / (left - 1) + within[left] / (end - left - 1)
            score = 2 * (within[0] - (end - 1) * costs) / end
            if score > best:
                best, best_split = score, left
    return best, best_split


def _plain_change_points(day: Values, count: int | None = None) -> list[int]:
    values, generator = day.astype(np.float64), np.random.default_rng(0)
    found: list[int] = []
    splits: dict[tuple[int, int], tuple[float, int]] = {}
    maxima: dict[tuple[int, int], list[float]] = {}
    while len(found) != count:
        segments = [
            (a, b) for a, b in pairwise([0, *sorted(found), len(day)]) if b - a >= 2 * MIN_SEGMENT_MINUTES
        ]
        if not segments:
            break
        for a, b in sorted(set(segments) - set(splits)):
            splits[a, b] = _plain_best_split(values[a:b])
            if count is None:
                maxima[a, b] = [
                    _plain_best_split(generator.permutation(values[a:b]))[0] for _ in range(PERMUTATIONS)
                ]
        best = max(segments, key=lambda segment: splits[segment][0])
        score, split = splits[best]
        if count is None and (np.max([maxima[s] for s in segments], axis=0) >= score).sum() > MAX_EXCEEDANCES:
            break
        found.append(best[0] + split)
    return found
