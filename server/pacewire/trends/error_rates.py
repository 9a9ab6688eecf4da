"""False alarms, power and delay of every method, measured on days that have no trend until one is added."""

import datetime as dt
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import msgspec
import numpy as np

from pacewire.trends.alarms import FEWEST_DAYS, find_alarms
from pacewire.trends.patx import label_person
from pacewire.trends.series import Floats, Integers
from pacewire.trends.settings import Method, PatxSettings, Period, TrendSettings
from pacewire.trends.shewhart import control_chart
from pacewire.trends.simulation import MONDAY, Scenario
from pacewire.trends.windows import window_trends

METHODS: tuple[Method, ...] = ("calibrated", "plain", "yue-wang", "lingg")
KNOWN, ALARM = "true correlation known", "decline alarm"
FALSE_TRENDS = "false trends %, {days} days, {history}"
EARLY, LATER = "first 12 weeks", "after 12 weeks"
POWER, FALSE_LABELS = "power %", "false labels %"
FALSE_ALARMS, CAUGHT, DELAY = "false alarms per person-year", "caught in 28 days %", "median delay, days"
_HISTORY_DAYS = 84


@dataclass(frozen=True)
class Rate:
    """`ERROR_RATE_COLUMNS` describes the fields."""

    study: str
    scenario: str
    method: str
    figure: str
    value: float | None
    count: int


def _series(scenario: Scenario, days: int, runs: int, seed: int) -> list[Floats]:
    """Every method sees the same series, whichever other scenarios are run."""
    random = np.random.default_rng([seed, days, zlib.crc32(scenario.name.encode())])
    return [scenario.draw(random, days, run) for run in range(runs)]


def _called_percent(p: Floats) -> tuple[float | None, int]:
    tested = p[~np.isnan(p)]
    return (100 * float(np.mean(tested < 0.05)) if len(tested) else None), len(tested)


def window_rates(scenario: Scenario, runs: int, seed: int) -> Iterator[Rate]:
    """Two-sided tests at 0.05. Power is for a steady fall of 60% over 28 days, after 12 weeks of none."""
    trendless = _series(scenario, 2 * _HISTORY_DAYS, runs, seed)
    fall = np.concatenate([np.ones(_HISTORY_DAYS), np.geomspace(1, 0.4, 28)])
    tests = {
        method: partial(window_trends, MONDAY, settings=TrendSettings(method=method)) for method in METHODS
    }
    for name, test in (
        tests | {KNOWN: partial(window_trends, MONDAY, correlation=scenario.correlation)}
    ).items():
        results = [test(values) for values in trendless]
        p, layout = np.array([result.p for result in results]), results[0]
        early = layout.start < np.datetime64(MONDAY) + _HISTORY_DAYS
        for history, chosen in ((EARLY, early), (LATER, ~early)):
            for days in TrendSettings().windows:
                figure = FALSE_TRENDS.format(days=days, history=history)
                yield Rate(
                    "windows",
                    scenario.name,
                    name,
                    figure,
                    *_called_percent(p[:, chosen & (layout.days == days)]),
                )
        falling = [test(values[: len(fall)] * fall) for values in trendless]
        found = np.array([1.0 if result.z[-1] > 0 else result.p[-1] for result in falling])
        yield Rate("windows", scenario.name, name, POWER, *_called_percent(found))


def _decline_alarms(values: Floats) -> Integers:
    return np.array([(alarm.date - MONDAY).days for alarm in find_alarms(MONDAY, values)], np.int64)


def _window_alarms(method: Method, values: Floats) -> Integers:
    """A falling window raises an alarm, unless one ended the week before."""
    windows = window_trends(MONDAY, values, TrendSettings(method=method))
    ends = np.unique(windows.end[windows.direction == "falling"] - np.datetime64(MONDAY)).astype(np.int64)
    return ends[np.diff(ends, prepend=-99) > 7]


def _chart_alarms(values: Floats) -> Integers:
    chart = control_chart(MONDAY, values)
    return np.flatnonzero(values < (-np.inf if chart.lower_action is None else chart.lower_action))


def alarm_rates(scenario: Scenario, runs: int, seed: int) -> Iterator[Rate]:
    """A lasting 40% drop begins after 12 weeks in half of the runs, and after 28 weeks in the others.

    An alarm that was raised by chance and is still open when the drop begins counts as a miss.
    """
    trendless = _series(scenario, FEWEST_DAYS + 365, runs, seed)
    onsets = np.random.default_rng(seed).permutation(np.resize([_HISTORY_DAYS, 196], runs))
    methods: dict[str, Callable[[Floats], Integers]] = {ALARM: _decline_alarms}
    methods |= {f"{method} windows": partial(_window_alarms, method) for method in METHODS}
    for name, alarm_days in (methods | {"Shewhart chart": _chart_alarms}).items():
        false_alarms, delays = 0, np.full(runs, np.inf)
        for run, (values, onset) in enumerate(zip(trendless, onsets, strict=True)):
            false_alarms += len(alarm_days(values))
            days = alarm_days(np.concatenate([values[:onset], 0.6 * values[onset : onset + 84]]))
            delays[run] = min(days[days >= onset] - onset + 1, default=np.inf)
        median = float(np.median(delays))
        yield Rate("alarms", scenario.name, name, FALSE_ALARMS, false_alarms / runs, runs)
        yield Rate("alarms", scenario.name, name, CAUGHT, 100 * float(np.mean(delays <= 28)), runs)
        yield Rate("alarms", scenario.name, name, DELAY, median if np.isfinite(median) else None, runs)


def patx_rates(scenario: Scenario, runs: int, seed: int) -> Iterator[Rate]:
    """Power is for a steady fall of 30% from the first day to the last."""
    summer = PatxSettings(breaks=(Period(start=dt.date(2025, 5, 1), end=dt.date(2025, 7, 31)),))
    designs = {
        "two years of 9 months": (dt.date(2026, 4, 30), summer),
        "two years of 9 months, STL": (
            dt.date(2026, 4, 30),
            msgspec.structs.replace(summer, decomposition="stl"),
        ),
        "18 months": (dt.date(2026, 1, 31), PatxSettings()),
        "6 months": (dt.date(2025, 1, 31), PatxSettings()),
    }
    for design, (last, settings) in designs.items():
        trendless = _series(scenario, (last - MONDAY).days + 1, runs, seed)
        fall = np.geomspace(1, 0.7, len(trendless[0]))
        level = [label_person(MONDAY, values, settings) for values in trendless]
        falling = [label_person(MONDAY, values * fall, settings) for values in trendless]
        for name, field in (("valid test", "direction"), ("paper's test", "paper_direction")):
            wrong = sum(getattr(label, field) in ("rising", "falling") for label in level)
            found = sum(getattr(label, field) == "falling" for label in falling)
            yield Rate("patx", design, name, FALSE_LABELS, 100 * wrong / runs, runs)
            yield Rate("patx", design, name, POWER, 100 * found / runs, runs)
