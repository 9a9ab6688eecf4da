"""Trend tests, the decline alarm and long-term trends: arrays in, values out. See docs/trends.md."""

import importlib
from typing import TYPE_CHECKING, Any

from pacewire.trends.settings import AlarmSettings, PatxSettings, Period, TrendSettings

if TYPE_CHECKING:
    from pacewire.trends.adjust import adjust_p
    from pacewire.trends.alarms import Alarm, find_alarms
    from pacewire.trends.diagnostics import diagnose_windows
    from pacewire.trends.patx import Label, label_cohort, label_person
    from pacewire.trends.series import DailySeries
    from pacewire.trends.shewhart import Chart, control_chart
    from pacewire.trends.single import TrendTest, trend_test
    from pacewire.trends.wear import without_barely_worn, without_short_wear
    from pacewire.trends.windows import WindowTrends, series_trend, window_trends

__all__ = [
    "Alarm", "AlarmSettings", "Chart", "DailySeries", "Label", "PatxSettings", "Period", "TrendSettings",
    "TrendTest", "WindowTrends", "adjust_p", "control_chart", "diagnose_windows", "find_alarms",
    "label_cohort", "label_person", "series_trend", "trend_test", "window_trends", "without_barely_worn",
    "without_short_wear",
]  # fmt: skip

# Loaded on first use, so that reading a study's settings costs no import of numba or SciPy.
_MEMBERS = {
    "adjust": ("adjust_p",),
    "alarms": ("Alarm", "find_alarms"),
    "diagnostics": ("diagnose_windows",),
    "patx": ("Label", "label_cohort", "label_person"),
    "series": ("DailySeries",),
    "shewhart": ("Chart", "control_chart"),
    "single": ("TrendTest", "trend_test"),
    "wear": ("without_barely_worn", "without_short_wear"),
    "windows": ("WindowTrends", "series_trend", "window_trends"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MEMBERS.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
