"""A trend window against pymannkendall, and a person-year of all trends and alarms."""

import numpy as np
import pymannkendall

from benchmarks.harness import Row, cpu_seconds
from pacewire.trends import TrendSettings, find_alarms, trend_test, window_trends
from pacewire.trends.simulation import MONDAY

_DAYS = 28
_RIVALS = {
    "plain": pymannkendall.original_test,
    "yue-wang": pymannkendall.yue_wang_modification_test,
    "calibrated": pymannkendall.yue_wang_modification_test,
}


def measure() -> list[Row]:
    """Both sides get the same simulated windows, with no day missing, and both give the Theil-Sen slope."""
    years = np.round(np.random.default_rng(0).lognormal(9, 0.56, (20, 365)))
    windows = [year[start : start + _DAYS] for year in years for start in range(0, 365 - _DAYS + 1, 7)]
    theirs = {
        rival: cpu_seconds(lambda rival=rival: [rival(window) for window in windows], 3) / len(windows)
        for rival in set(_RIVALS.values())
    }
    rows = []
    for method, rival in _RIVALS.items():
        settings = TrendSettings(method=method, windows=(_DAYS,))
        ours = cpu_seconds(lambda s=settings: [window_trends(MONDAY, year, s) for year in years], 15)
        what = f"A {_DAYS}-day window by `{method}`, within a person-year of them"
        rows.append(_against(what, ours / len(windows), theirs[rival], rival.__name__))
    rival = _RIVALS["yue-wang"]
    alone = cpu_seconds(lambda: [trend_test(window, yue_wang=True) for window in windows], 15)
    what = f"A {_DAYS}-day window by `yue-wang`, in a call of its own"
    rows.append(_against(what, alone / len(windows), theirs[rival], rival.__name__))
    whole = cpu_seconds(lambda: [(window_trends(MONDAY, year), find_alarms(MONDAY, year)) for year in years])
    return [
        *rows,
        Row("All default windows and alarms of a person-year", f"{whole / len(years) * 1e3:.1f} ms"),
    ]


def _against(what: str, ours: float, theirs: float, rival: str) -> Row:
    return Row(
        what,
        f"{ours * 1e6:.1f} µs",
        f"pymannkendall {rival}: {theirs * 1e6:.0f} µs",
        f"{theirs / ours:.0f} times faster",
        "100 times",
        theirs / ours >= 100,
    )
