"""A trend window against pymannkendall, and a person-year of all trends and alarms."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymannkendall

from benchmarks.harness import Row, cpu_seconds
from pacewire.trends import TrendSettings, find_alarms, trend_test, window_trends
from pacewire.trends.simulation import MONDAY

_DAYS = 28
_TURNS = 101
_RIVALS = {
    "plain": pymannkendall.original_test,
    "yue-wang": pymannkendall.yue_wang_modification_test,
    "calibrated": pymannkendall.yue_wang_modification_test,
}


def measure() -> list[Row]:
    """Both sides get the same simulated windows, with no day missing, and both give the Theil-Sen slope."""
    years = np.round(np.random.default_rng(0).lognormal(9, 0.56, (20, 365)))
    windows = [year[start : start + _DAYS] for year in years for start in range(0, 365 - _DAYS + 1, 7)]
    rows = []
    for method, rival in _RIVALS.items():
        settings = TrendSettings(method=method, windows=(_DAYS,))
        what = f"A {_DAYS}-day window by `{method}`, within a person-year of them"
        ours = partial(lambda s: [window_trends(MONDAY, year, s) for year in years], settings)
        rows.append(_against(what, ours, rival, windows))
    what = f"A {_DAYS}-day window by `yue-wang`, in a call of its own"
    rows.append(
        _against(what, lambda: [trend_test(w, yue_wang=True) for w in windows], _RIVALS["yue-wang"], windows)
    )
    whole = cpu_seconds(lambda: [(window_trends(MONDAY, year), find_alarms(MONDAY, year)) for year in years])
    return [
        *rows,
        Row("All default windows and alarms of a person-year", f"{whole / len(years) * 1e3:.1f} ms"),
    ]


def _against(what: str, work: Callable[[], object], rival: Callable, windows: list[np.ndarray]) -> Row:
    """The two take turns, in stretches of like length, since a shared machine's speed drifts."""
    some = windows[:: len(windows) // 10]
    turns = [
        (cpu_seconds(work, 1) / len(windows), cpu_seconds(lambda: list(map(rival, some)), 1) / len(some))
        for _ in range(_TURNS)
    ]
    ours, theirs = np.median(turns, axis=0)
    return Row(
        what,
        f"{ours * 1e6:.1f} µs",
        f"pymannkendall {rival.__name__}: {theirs * 1e6:.0f} µs",
        f"{theirs / ours:.0f} times faster",
        "100 times",
        bool(theirs / ours >= 100),
    )
