from .bouts import find_bouts
from .cadence import day_cadence
from .count_sleep import sleep_periods, sleep_scores
from .curves import coarse_curve
from .heart_rate import estimate_resting_hr, fill_gaps, zone_floor_bpm
from .intensity import intensity_levels, pa_minutes
from .measurer import Measurer, summarize
from .quantiles import midday_minute, quantile_minutes
from .rest import rest_window
from .segments import change_points
from .transitions import day_transitions
from .wear import worn_by_runs, worn_minutes
from .wear_rules import VALID_DAY_MINUTES, RunRule, missing_channel
from .wear_variants import worn_by_spike_total, worn_by_windows

__all__ = [
    "VALID_DAY_MINUTES",
    "Measurer",
    "RunRule",
    "change_points",
    "coarse_curve",
    "day_cadence",
    "day_transitions",
    "estimate_resting_hr",
    "fill_gaps",
    "find_bouts",
    "intensity_levels",
    "midday_minute",
    "missing_channel",
    "pa_minutes",
    "quantile_minutes",
    "rest_window",
    "sleep_periods",
    "sleep_scores",
    "summarize",
    "worn_by_runs",
    "worn_by_spike_total",
    "worn_by_windows",
    "worn_minutes",
    "zone_floor_bpm",
]
