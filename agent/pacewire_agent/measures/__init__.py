"""Minutes in, day records out. No files, network or clock.

Names load on first use, so importing this package does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pacewire_agent.measures.bouts import find_bouts as find_bouts
    from pacewire_agent.measures.curves import coarse_curve as coarse_curve
    from pacewire_agent.measures.heart_rate import estimate_resting_hr as estimate_resting_hr
    from pacewire_agent.measures.heart_rate import fill_gaps as fill_gaps
    from pacewire_agent.measures.heart_rate import zone_floor_bpm as zone_floor_bpm
    from pacewire_agent.measures.intensity import intensity_levels as intensity_levels
    from pacewire_agent.measures.intensity import pa_minutes as pa_minutes
    from pacewire_agent.measures.measurer import Measurer as Measurer
    from pacewire_agent.measures.measurer import summarize as summarize
    from pacewire_agent.measures.quantiles import midday_minute as midday_minute
    from pacewire_agent.measures.quantiles import quantile_minutes as quantile_minutes
    from pacewire_agent.measures.segments import change_points as change_points
    from pacewire_agent.measures.wear import worn_by_runs as worn_by_runs
    from pacewire_agent.measures.wear import worn_minutes as worn_minutes
    from pacewire_agent.measures.wear_rules import VALID_DAY_MINUTES as VALID_DAY_MINUTES
    from pacewire_agent.measures.wear_rules import RunRule as RunRule
    from pacewire_agent.measures.wear_rules import missing_channel as missing_channel
    from pacewire_agent.measures.wear_variants import worn_by_spike_total as worn_by_spike_total
    from pacewire_agent.measures.wear_variants import worn_by_windows as worn_by_windows

_HOMES = {
    "Measurer": "measurer",
    "RunRule": "wear_rules",
    "VALID_DAY_MINUTES": "wear_rules",
    "change_points": "segments",
    "coarse_curve": "curves",
    "estimate_resting_hr": "heart_rate",
    "fill_gaps": "heart_rate",
    "find_bouts": "bouts",
    "intensity_levels": "intensity",
    "midday_minute": "quantiles",
    "missing_channel": "wear_rules",
    "pa_minutes": "intensity",
    "quantile_minutes": "quantiles",
    "summarize": "measurer",
    "worn_by_runs": "wear",
    "worn_by_spike_total": "wear_variants",
    "worn_by_windows": "wear_variants",
    "worn_minutes": "wear",
    "zone_floor_bpm": "heart_rate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
