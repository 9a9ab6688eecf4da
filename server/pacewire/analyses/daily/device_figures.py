"""A device's own daily figures, to set beside target minutes."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from pacewire.analyses.daily.names import ALIASES, MODERATE_NAMES, VIGOROUS_NAMES, NoSuchValue
from pacewire.analyses.daily.rows import read_rows
from pacewire.trends.series import Floats
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel, Recording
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
_TAKEOUT_LEVELS = {
    "lightly_active_minutes": "light_minutes",
    "moderately_active_minutes": "moderate_minutes",
    "very_active_minutes": "vigorous_minutes",
}
_TAKEOUT_FILE = re.compile(rf"(time_in_heart_rate_zones|{'|'.join(_TAKEOUT_LEVELS)})-[\d-]+")


def own_levels_only(record: DayRecord, recording: Recording) -> DayRecord:
    """Levels that were worked out from METs or counts are Pacewire's figures, not the device's."""
    return record if Channel.INTENSITY in recording.channels else replace(record, level_minutes=None)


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
    """Minutes in Fitbit's heart zones and activity levels, from one person's account export."""
    figures: Figures = defaultdict(dict)
    for place, stream in (member for path in paths for member in members(path)):
        if named := _TAKEOUT_FILE.fullmatch(place.stem):
            documents = parse_documents(
                whole_text(stream, place.name, None, limits.MAX_WHOLE_BYTES), place.name
            )
            try:
                for name, date, minutes in _takeout_entries(named[1], [each for _, each in documents]):
                    figures[name][participant, date] = minutes
            except (AttributeError, KeyError, TypeError, ValueError):
                problem = "it is not a list of daily minutes."
                raise InputError.at(place.name, None, problem, "Remove it, or export again.") from None
    return figures


def _takeout_entries(kind: str, documents: list[Any]) -> Iterator[tuple[str, dt.date, float]]:
    for document in documents:
        for entry in document if isinstance(document, list) else [document]:
            date = dt.datetime.strptime(entry["dateTime"][:8], "%m/%d/%y").date()
            if kind in _TAKEOUT_LEVELS:
                yield _TAKEOUT_LEVELS[kind], date, float(entry["value"])
                continue
            for name, zone in _TAKEOUT_ZONES.items():
                yield (
                    name,
                    date,
                    float(entry["value"]["valuesInZones"].get(f"IN_DEFAULT_ZONE_{zone}", np.nan)),
                )


def table_figures(path: Path, reading: ReadOptions, only_person: str | None) -> Figures:
    """The figures in a daily table. A table of one person belongs to the only person measured."""
    table, figures = read_table(path, reading), Figures()
    for name, aliases in _COLUMNS.items():
        if column := table.find(name, *aliases):
            rows = read_rows(table, path, column)
            owner = only_person if len(rows.places) == 1 else None
            figures[name] = {
                (owner or person or rows.owner.default, date): float(rows.value.numbers[row])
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
