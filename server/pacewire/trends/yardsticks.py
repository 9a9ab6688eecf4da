"""How an alarm does on days in the order lived: how often it rings, what lasts, and what it catches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pacewire.trends import peers
from pacewire.trends.alarms import FEWEST_DAYS, find_alarms
from pacewire.trends.series import Floats, Integers
from pacewire.trends.settings import LEAST_BUDGET, MOST_BUDGET, AlarmSettings
from pacewire.trends.simulation import MONDAY

Rule = Callable[[Floats], Integers]
Figure = tuple[float | None, int]  # with the count behind it

ALARM = "decline alarm"
RATE, LASTING, FALSE_ALARMS = "alarms per person-year", "lasting %", "false alarms per person-year"
CAUGHT, CAUGHT_SMALL, DELAY = "caught in 28 days %", "25% drops caught in 28 days %", "median delay, days"
BUDGETS = (LEAST_BUDGET, 0.05, 0.1, 0.25, 0.5, 1, 2, MOST_BUDGET)
_DROP_EVERY_DAYS, _BEFORE_DAYS, _WITHIN_DAYS, _AFTER_DAYS = 23, 84, 28, 56
_COUNTED_SHARE, _LASTING_RATIO = 0.7, 0.8


@dataclass(frozen=True)
class Rate:
    """`ERROR_RATE_COLUMNS` describes the fields."""

    study: str
    scenario: str
    method: str
    figure: str
    value: float | None
    count: int


def percent(flags: Sequence[bool]) -> Figure:
    return (100 * float(np.mean(flags)) if len(flags) else None), len(flags)


def _median(numbers: Sequence[float]) -> Figure:
    return (float(np.median(numbers)) if len(numbers) else None), len(numbers)


def _counted(values: Floats, first: int, end: int) -> Floats:
    span = values[max(first, 0) : max(end, 0)]
    return np.asarray(span[~np.isnan(span)])


def lasts(values: Floats, day: int) -> bool | None:
    """Whether the next 56 days' median is at most 80% of that of the 84 that end 28 days before.

    None without 28 and 14 counted days there.
    """
    after = _counted(values, day + 1, day + 1 + _AFTER_DAYS)
    before = _counted(values, day - _WITHIN_DAYS - _BEFORE_DAYS, day - _WITHIN_DAYS)
    if len(after) < _AFTER_DAYS / 2 or len(before) < _WITHIN_DAYS / 2:
        return None
    return bool(np.median(after) <= _LASTING_RATIO * np.median(before))


def ringing(rule: Rule, people: Sequence[Floats]) -> dict[str, Figure]:
    """An alarm too near the end to be judged is taken to be false as often as the others."""
    years = sum(len(_counted(values, FEWEST_DAYS, len(values))) for values in people) / 365.25
    verdicts = [lasts(values, day) for values in people for day in rule(values)]
    lasting = percent([verdict for verdict in verdicts if verdict is not None])
    rate = len(verdicts) / years if years else None
    false = rate and (None if lasting[0] is None else rate * (1 - lasting[0] / 100))
    return {RATE: (rate, round(years)), LASTING: lasting, FALSE_ALARMS: (false, round(years))}


def delays(rule: Rule, people: Sequence[Floats], factor: float) -> list[float]:
    """Days to a new alarm, or infinity beyond 28, for a drop from every 23rd day with enough around it."""
    found = []
    for values in people:
        for start in range(_BEFORE_DAYS, len(values) - _WITHIN_DAYS + 1, _DROP_EVERY_DAYS):
            spans = ((start - _BEFORE_DAYS, start), (start, start + _WITHIN_DAYS))
            if all(len(_counted(values, *span)) >= _COUNTED_SHARE * (span[1] - span[0]) for span in spans):
                days = rule(np.concatenate([values[:start], factor * values[start : start + _WITHIN_DAYS]]))
                found.append(min(days[days >= start] - start + 1, default=np.inf))
    return found


def alarm_days(values: Floats, **settings: float) -> Integers:
    found = find_alarms(MONDAY, values, AlarmSettings(**settings))  # type: ignore[arg-type]
    return np.array([(alarm.date - MONDAY).days for alarm in found], np.int64)


_RULES: dict[str, Rule] = {
    ALARM: alarm_days,
    "28-day mean": peers.mean_rule,
    "drift rule": peers.drift_rule,
    "calibrated windows": peers.falling_windows,
    "Shewhart chart": peers.chart_rule,
}


def recorded_rates(scenario: str, people: Sequence[Floats]) -> Iterator[Rate]:
    """The alarm beside its peers, then its episodes."""
    for name, rule in _RULES.items():
        large, small = delays(rule, people, 0.6), delays(rule, people, 0.75)
        figures = ringing(rule, people) | {
            CAUGHT: percent([delay < np.inf for delay in large]),
            CAUGHT_SMALL: percent([delay < np.inf for delay in small]),
            DELAY: _median([delay for delay in large if delay < np.inf]),
        }
        yield from (Rate("alarms", scenario, name, figure, *found) for figure, found in figures.items())
    yield from (Rate("episodes", scenario, ALARM, name, *found) for name, found in _episodes(people).items())


def budget_rates(scenario: str, people: Sequence[Floats]) -> Iterator[Rate]:
    for budget in BUDGETS:
        rule = partial(alarm_days, false_alarms_per_person_year=budget)
        figures = ringing(rule, people) | {CAUGHT: percent([d < np.inf for d in delays(rule, people, 0.6)])}
        yield from (Rate("budgets", scenario, f"{budget:g}", name, *found) for name, found in figures.items())


def _episodes(people: Sequence[Floats]) -> dict[str, Figure]:
    """How long they stay open, and the size given at first and four weeks on beside the next 56 days'."""
    lengths: list[int] = []
    sizes: list[list[float]] = []
    covered: list[list[bool]] = []
    for values in people:
        for place, alarm in enumerate(find_alarms(MONDAY, values)):
            day = (alarm.date - MONDAY).days
            lengths.append((alarm.recovered - alarm.date).days if alarm.recovered else len(values) - day)
            if lasts(values, day) is not None and alarm.baseline:
                told = [find_alarms(MONDAY, values[: day + 1 + later])[place] for later in (0, _WITHIN_DAYS)]
                after = float(_counted(values, day + 1, day + 1 + _AFTER_DAYS).mean())
                change = 100 * (after - alarm.baseline) / abs(alarm.baseline)
                sizes.append([*(-(each.change_percent or 0) for each in told), -change])
                covered.append([(each.change_low or 0) <= change <= (each.change_high or 0) for each in told])
    days = sum(map(len, people))
    names = ("when raised", "four weeks on", "over the next 56 days")
    return {
        "days in an open episode %": (100 * sum(lengths) / days, days),
        "longest open, days": (max(lengths, default=None), len(lengths)),
        **{f"median fall {name} %": _median([each[n] for each in sizes]) for n, name in enumerate(names)},
        **{f"covered {name} %": percent([each[n] for each in covered]) for n, name in enumerate(names[:2])},
    }
