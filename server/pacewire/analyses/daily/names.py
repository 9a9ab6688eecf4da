"""Finding a daily measure in a table, under the names that exports and people give it."""

import re
from dataclasses import dataclass

import numpy as np

from pacewire.trends.series import Floats
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.tables import Table
from pacewire_agent.tables.dates import parse_time
from pacewire_agent.tables.names import (
    VALUE_NAMES,
    find_column,
    fold,
    listed,
    parse_boolean,
    type_word,
    without_unit,
    words_of,
)
from pacewire_agent.tables.plausibility import refuse_named_total

ALIASES = {name: (name, *measure.aliases) for name, measure in DAILY_MEASURES.items()}
# The last is MyDataHelps' count of the minutes with a heart rate.
WEAR_NAMES = (
    "wear_minutes", "wear_time", "worn_minutes", "minutes_worn", "total_minutes_wear_time",
    "heart_rate_intraday_minute_count",
)  # fmt: skip
_WEAR_WORDS = re.compile(
    r"((total|daily|valid|non?|not|time|duration|via hr|of|day|in|min(ute)?s?|h|h(ou)?rs?|s|sec(ond)?s?"
    r"|percent(age)?|pct|%|(non|un)?(wear(time|ing)?|worn))( |$))+"
)
_MINUTES_IN = {
    r"min(ute)?s?": 1,
    r"h|hours?|hrs|(?<!via )hr": 60,
    r"s|sec(ond)?s?": 1 / 60,
    r"percent\w*|pct|%": 14.4,
}
MODERATE_NAMES = ("fairly_active_minutes", "moderately_active_minutes", "minutes_fairly_active")
VIGOROUS_NAMES = ("very_active_minutes", "minutes_very_active")
_PARTS = {
    "active_minutes": (MODERATE_NAMES, VIGOROUS_NAMES),
    "calibrated_mvpa_minutes": (("cal_moderate_minutes",), ("cal_vigorous_minutes",)),
}


class NoSuchValue(InputError):
    """The table does not have the column or the measure that was asked for."""


@dataclass(frozen=True, eq=False)
class Value:
    name: str  # as messages give it
    measure: str | None  # one of `DAILY_MEASURES`, where it is recognised
    numbers: Floats


def measure_named(name: str) -> str | None:
    key = fold(without_unit(name))
    return next((measure for measure, names in ALIASES.items() if key in map(fold, names)), None)


def wear_columns(table: Table) -> list[str]:
    """The best first."""
    worded = [
        name
        for name in table.columns
        if re.search("wear|worn", words := words_of(name)) and _WEAR_WORDS.fullmatch(words)
    ]
    worded.sort(key=lambda name: bool(re.search("non|not|unworn|percent|pct|%", words_of(name))))
    return list(dict.fromkeys(filter(None, [table.find(*WEAR_NAMES), *worded])))


def worn_minutes(table: Table, column: str) -> Floats:
    """From minutes, hours, seconds, a percentage or a yes, of wear or of its absence."""
    words = words_of(column)
    unit = next(
        (each for said, each in _MINUTES_IN.items() if re.search(rf"(^| )({said})( |$)", words)), None
    )
    cells = [cell or "" for cell in table.text(column)]
    if any(":" in cell for cell in cells):
        times = [parse_time(cell) for cell in cells]
        numbers, unit = np.array([time.second if time else np.nan for time in times], np.float64), 1 / 60
    elif unit is None and any(parse_boolean(cell) is not None for cell in cells if cell.isalpha()):
        numbers = np.array(table.booleans(column), np.float64)
    else:
        numbers = table.numbers(column)
    if unit is None:
        most = np.fmax.reduce(numbers, initial=0)
        unit = 1440 if most <= 1 else 60 if most <= 25 else 1 if most <= 1500 else 1 / 60
        if unit != 1 and most:
            meant = {1440: "a share of the day", 60: "hours"}.get(int(unit), "seconds")
            table.remarks.append(f"{table.name}: {column} was read as {meant}.")
    return 1440 - numbers * unit if re.search(r"\b(non?|not|unworn|nonwear\w*)\b", words) else numbers * unit


def by_type(table: Table, wanted: str | None) -> Table:
    """Where one column names each row's measure, every measure gets a column of its own."""
    if (index := find_column(table.columns, VALUE_NAMES)) is None or table.find(*ALIASES["steps"]) not in (
        None,
        table.columns[index],
    ):
        return table
    value = table.columns[index]
    for kind in sorted(table.columns, key=lambda name: "unit" in name.lower()):
        cells = [] if not kind or table.is_numeric(kind) else [cell or "" for cell in table.text(kind)]
        names = {cell: measure_named(type_word(cell)) or cell for cell in dict.fromkeys(cells) if cell}
        if not DAILY_MEASURES.keys().isdisjoint(names.values()):
            values = [cell or "" for cell in table.text(value)]
            columns = {
                name: [v if names.get(c) == name else "" for c, v in zip(cells, values, strict=True)]
                for name in names.values()
            }
            nothing = [""] * len(table)
            own = columns.get(measure_named(wanted or "") or "steps", nothing)
            return table.with_columns({**columns, value: own, kind: nothing})
    return table


def find_value(table: Table, wanted: str | None, taken: set[str | None]) -> Value:
    """`wanted` is a column or a measure. By default steps, or the only numbers that have no other role."""
    if wanted is None and (column := table.find("value")) and not table.find(*ALIASES["steps"]):
        wanted = column
    if wanted is not None and (index := find_column(table.columns, [wanted])) is not None:
        return _column(table, table.columns[index], measure_named(wanted))
    measure = measure_named(wanted or "steps")
    if measure and (value := _measure(table, measure)):
        return value
    others = [
        column for column in table.columns if column and column not in taken and table.is_numeric(column)
    ]
    if wanted is None and len(others) == 1:
        return _column(table, others[0], measure_named(others[0]))
    problem = f"there is no {wanted or 'steps'} column among {listed(table.columns)}."
    raise NoSuchValue.at(table.name, None, problem, "Name the column to use with --value.")


def _column(table: Table, column: str, measure: str | None) -> Value:
    if measure == "steps":
        refuse_named_total(table.name, column, "day")
    numbers = table.numbers(column, whole=measure == "steps")
    if measure and (numbers < 0).any():
        row = int(np.argmax(numbers < 0))
        raise table.error(row, f"{column} is {numbers[row]:g}, below zero.", "Leave a missing day empty.")
    return Value(column, measure, numbers)


def _measure(table: Table, measure: str) -> Value | None:
    if column := table.find(*ALIASES[measure]):
        return _column(table, column, measure)
    calibrated = measure == "calibrated_mvpa_minutes"
    summed = DAILY_MEASURES["active_minutes" if calibrated else measure].levels
    if summed and (column := table.find("calibrated_level_minutes" if calibrated else "level_minutes")):
        sums = [np.nan if levels is None else sum(levels[summed]) for levels in table.number_lists(column)]
        return Value(measure, measure, np.array(sums, np.float64))
    moderate, vigorous = (
        (table.find(*names) for names in _PARTS[measure]) if measure in _PARTS else (None, None)
    )
    if moderate and vigorous:
        return Value(f"{moderate} + {vigorous}", measure, table.numbers(moderate) + table.numbers(vigorous))
    return None
