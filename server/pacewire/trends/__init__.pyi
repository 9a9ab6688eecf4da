from .adjust import adjust_p
from .alarms import Alarm, find_alarms
from .diagnostics import diagnose_windows
from .patx import Label, label_cohort, label_person
from .series import DailySeries
from .settings import AlarmSettings, PatxSettings, Period, TrendSettings
from .shewhart import Chart, control_chart
from .single import TrendTest, trend_test
from .wear import without_barely_worn, without_short_wear
from .windows import WindowTrends, series_trend, window_trends

__all__ = [
    "Alarm",
    "AlarmSettings",
    "Chart",
    "DailySeries",
    "Label",
    "PatxSettings",
    "Period",
    "TrendSettings",
    "TrendTest",
    "WindowTrends",
    "adjust_p",
    "control_chart",
    "diagnose_windows",
    "find_alarms",
    "label_cohort",
    "label_person",
    "series_trend",
    "trend_test",
    "window_trends",
    "without_barely_worn",
    "without_short_wear",
]
