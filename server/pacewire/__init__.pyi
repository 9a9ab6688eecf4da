from .api.calibration import calibrate
from .api.days import summarize
from .api.examples import example_days, example_recording
from .api.patterns import patterns
from .api.periods import compare_arms, periods
from .api.plots import plot_days, plot_patterns, plot_trend
from .api.studies import dictionary, study_table
from .api.trends import alarms, patx, trend

__version__: str

__all__ = [
    "__version__",
    "alarms",
    "calibrate",
    "compare_arms",
    "dictionary",
    "example_days",
    "example_recording",
    "patterns",
    "patx",
    "periods",
    "plot_days",
    "plot_patterns",
    "plot_trend",
    "study_table",
    "summarize",
    "trend",
]
