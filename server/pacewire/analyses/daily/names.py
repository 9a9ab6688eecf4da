"""Finding a daily measure in a table, under the names that exports and people give it."""

from dataclasses import dataclass

import numpy as np

from pacewire.trends.series import Floats
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.tables import Table
from pacewire_agent.tables.names import find_column, fold, listed, without_unit

ALIASES = {name: (name, *measure.aliases) for name, measure in DAILY_MEASURES.items()}
WEAR_NAMES = ("wear_minutes", "wear_time", "worn_minutes", "minutes_worn", "total_minutes_wear_time")
MODERATE_NAMES = ("fairly_active_minutes", "moderately_active_minutes", "minutes_fairly_active")
VIGOROUS_NAMES = ("very_active_minutes", "minutes_very_active")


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
    numbers = table.numbers(column, whole=measure == "steps")
    if measure and (numbers < 0).any():
        row = int(np.argmax(numbers < 0))
        raise table.error(row, f"{column} is {numbers[row]:g}, below zero.", "Leave a missing day empty.")
    return Value(column, measure, numbers)


def _measure(table: Table, measure: str) -> Value | None:
    if column := table.find(*ALIASES[measure]):
        return _column(table, column, measure)
    if (summed := DAILY_MEASURES[measure].levels) and (column := table.find("level_minutes")):
        sums = [np.nan if levels is None else sum(levels[summed]) for levels in table.number_lists(column)]
        return Value(measure, measure, np.array(sums, np.float64))
    moderate, vigorous = table.find(*MODERATE_NAMES), table.find(*VIGOROUS_NAMES)
    if measure == "active_minutes" and moderate and vigorous:
        return Value(f"{moderate} + {vigorous}", measure, table.numbers(moderate) + table.numbers(vigorous))
    return None
