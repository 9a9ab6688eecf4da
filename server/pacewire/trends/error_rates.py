"""False alarms, power and delay of every method, measured on days that have no trend until one is added."""

import datetime as dt
import zlib
from collections.abc import Iterator
from functools import partial

import msgspec
import numpy as np

from pacewire.trends.patx import label_person
from pacewire.trends.series import Floats
from pacewire.trends.settings import Method, PatxSettings, Period, TrendSettings
from pacewire.trends.simulation import MONDAY, Scenario
from pacewire.trends.windows import window_trends
from pacewire.trends.yardsticks import Figure, percent, recorded_rates
from pacewire.trends.yardsticks import Rate as Rate

METHODS: tuple[Method, ...] = ("calibrated", "plain", "yue-wang", "lingg")
KNOWN = "true correlation known"
FALSE_TRENDS = "false trends %, {days} days, {history}"
EARLY, LATER = "first 12 weeks", "after 12 weeks"
POWER, FALSE_LABELS, TESTED = "power %", "false labels %", "tested %"
_HISTORY_DAYS = 84
_SUMMER_OFF = PatxSettings(breaks=(Period(start=dt.date(2025, 5, 1), end=dt.date(2025, 7, 31)),))
# The days from `MONDAY` on, and the settings.
_DESIGNS = {
    "two years of 9 months": (634, _SUMMER_OFF),
    "two years of 9 months, STL": (634, msgspec.structs.replace(_SUMMER_OFF, decomposition="stl")),
    "3 years": (1092, PatxSettings()),
    "18 months": (545, PatxSettings()),
    "12 months": (364, PatxSettings()),
    "6 months": (182, PatxSettings()),
    "4 months": (112, PatxSettings()),
}


def _series(scenario: Scenario, days: int, runs: int, seed: int) -> list[Floats]:
    """Every method sees the same series, whichever other scenarios are run."""
    random = np.random.default_rng([seed, days, zlib.crc32(scenario.name.encode())])
    return [scenario.draw(random, days, run) for run in range(runs)]


def _called_percent(p: Floats) -> Figure:
    return percent((p[~np.isnan(p)] < 0.05).tolist())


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


def spell_rates(scenario: Scenario, runs: int, seed: int) -> Iterator[Rate]:
    """The default test's last window in up to a year of days. Power is for a steady fall of 50% within it."""
    span = next((days for days in (364, 196, 140, 84) if len(_series(scenario, days, 1, seed)[0])), 0)
    for days in (days for days in (14, 28, 84, 182) if days <= span):
        # Each series ends on another day of its last block.
        trendless = [
            values[: max(span - run % 28, days)]
            for run, values in enumerate(_series(scenario, span, runs, seed))
        ]
        for figure, factor in (("false trends %", 1), (POWER, 0.5)):
            p = [_last_p(values, days, factor) for values in trendless]
            yield Rate("spells", scenario.name, f"{days} days", figure, *_called_percent(np.array(p)))


def _last_p(values: Floats, days: int, factor: float) -> float:
    """1 where a fall was added and a rise is seen."""
    values = np.concatenate([values[:-days], values[-days:] * np.geomspace(1, factor, days)])
    found = window_trends(
        MONDAY, values, TrendSettings(windows=(days,), step_days=max(len(values) - days, 1))
    )
    return 1.0 if factor < 1 and found.z[-1] > 0 else float(found.p[-1])


def alarm_rates(scenario: Scenario, runs: int, seed: int) -> Iterator[Rate]:
    """The yardsticks for real days, on a person of two years for every ten runs."""
    return recorded_rates(scenario.name, _series(scenario, 730, max(runs // 10, 1), seed))


def patx_rates(scenario: Scenario, runs: int, seed: int, *, designs: int = len(_DESIGNS)) -> Iterator[Rate]:
    """The first `designs` that the scenario has days for. Power is for a steady fall of 30% over them all."""
    for design, (days, settings) in list(_DESIGNS.items())[:designs]:
        trendless = _series(scenario, days, runs, seed)
        if not len(trendless[0]):
            continue
        level = [label_person(MONDAY, values, settings) for values in trendless]
        falling = [
            label_person(MONDAY, values * np.geomspace(1, 0.7, days), settings) for values in trendless
        ]
        for method, field in (("valid test", "direction"), ("paper's test", "paper_direction")):
            told, found = ([getattr(label, field) for label in labels] for labels in (level, falling))
            figures = {
                TESTED: percent([each != "untested" for each in told]),
                FALSE_LABELS: percent([each != "none" for each in told if each != "untested"]),
                POWER: percent([each == "falling" for each in found if each != "untested"]),
            }
            for figure, result in figures.items():
                yield Rate("patx", f"{design}; {scenario.name}", method, figure, *result)
