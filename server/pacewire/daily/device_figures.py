"""A device's own daily figures, to set beside target minutes."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pacewire.daily.names import ALIASES, MODERATE_NAMES, VIGOROUS_NAMES, NoSuchValue
from pacewire.daily.rows import read_rows
from pacewire.trends.series import Floats
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.sources.files.members import members
from pacewire_agent.tables import ReadOptions, limits, read_table
from pacewire_agent.tables.decoding import whole_text
from pacewire_agent.tables.json_text import parse_documents

Day = tuple[str, dt.date]
Figures = dict[str, dict[Day, float]]

_COLUMNS = {
    "steps": ALIASES["steps"],
    "calories": ("calories",),
    "light_minutes": ("lightly_active_minutes", "minutes_lightly_active"),
    "moderate_minutes": MODERATE_NAMES,
    "vigorous_minutes": VIGOROUS_NAMES,
    "fat_burn_minutes": ("fat_burn_minutes", "fat_burn", "minutes_in_default_zone_1"),
    "cardio_minutes": ("cardio_minutes", "cardio", "minutes_in_default_zone_2"),
    "peak_minutes": ("peak_minutes", "peak", "minutes_in_default_zone_3"),
}
_TAKEOUT_ZONES = {"fat_burn_minutes": 1, "cardio_minutes": 2, "peak_minutes": 3}
_ZONE_FILE = re.compile(r"time_in_heart_rate_zones-(\d{4}-\d\d-\d\d)")


def minute_figures(days: dict[Day, DayRecord]) -> Figures:
    """The device's steps and intensity levels, added up from its minutes."""
    figures: Figures = defaultdict(dict)
    for day, record in days.items():
        if record.steps is not None:
            figures["steps"][day] = record.steps
        for name, minutes in zip(
            ("light", "moderate", "vigorous"), (record.level_minutes or ())[1:], strict=False
        ):
            figures[f"{name}_minutes"][day] = minutes
    return figures


def takeout_figures(paths: Iterable[Path], participant: str) -> Figures:
    """Minutes in Fitbit's heart zones, from one person's account export."""
    figures: Figures = defaultdict(dict)
    for place, stream in (member for path in paths for member in members(path)):
        if named := _ZONE_FILE.fullmatch(place.stem):
            text = whole_text(stream, place.name, None, limits.MAX_WHOLE_BYTES)
            try:
                day = participant, dt.date.fromisoformat(named[1])
                for _, entry in parse_documents(text, place.name):
                    for each in entry if isinstance(entry, list) else [entry]:
                        zones = each["value"]["valuesInZones"]
                        for name, zone in _TAKEOUT_ZONES.items():
                            figures[name][day] = float(zones.get(f"IN_DEFAULT_ZONE_{zone}", np.nan))
            except (AttributeError, KeyError, TypeError, ValueError):
                raise InputError.at(
                    place.name, None, "it is not a day of heart zones.", "Remove it, or export again."
                ) from None
    return figures


def table_figures(path: Path, reading: ReadOptions, only_person: str | None) -> Figures:
    """The figures in a daily table. A table of one person belongs to the only person measured."""
    table, figures = read_table(path, reading), Figures()
    for name, aliases in _COLUMNS.items():
        if column := table.find(name, *aliases):
            rows = read_rows(table, path, column)
            owner = only_person if len(rows.places) == 1 else None
            figures[name] = {
                (owner or person, date): float(rows.value.numbers[row])
                for person, places in rows.places.items()
                for date, row in places
            }
    if not figures:
        fix = f"It needs one of {', '.join(_COLUMNS)}; name it with --column, such as cardio_minutes=NAME."
        raise NoSuchValue.at(path, None, "it has none of a device's daily figures.", fix)
    return figures


def as_columns(figures: Figures, days: Sequence[Day], target_minutes: Floats) -> dict[str, Floats]:
    """Each figure by day, with the sums and the two views of steps that the paper looked at."""
    columns = {
        name: np.array([figures[name].get(day, np.nan) for day in days], np.float64)
        for name in _COLUMNS
        if name in figures
    }
    for first, second in (("moderate", "vigorous"), ("cardio", "peak")):
        if {f"{first}_minutes", f"{second}_minutes"} <= columns.keys():
            columns[f"{first}_and_{second}_minutes"] = (
                columns[f"{first}_minutes"] + columns[f"{second}_minutes"]
            )
    if "steps" in columns:
        columns["steps_on_target_days"] = np.where(target_minutes > 0, columns["steps"], np.nan)
        columns["steps"][columns["steps"] == 0] = np.nan
    return columns
