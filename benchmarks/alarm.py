"""Are the alarm's constants fitted to the ten people they were chosen on?

`python -m benchmarks.alarm` chooses the limit and the baseline's length, and with it the half-life, on nine
people, and scores the choice on the tenth. It prints the figures in docs/trends.md.
"""

from functools import partial
from itertools import product

import numpy as np

from benchmarks.harness import shared
from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire.trends import yardsticks

BUDGETS, BASELINE_DAYS = np.geomspace(0.3, 0.9, 9).tolist(), (70, 100, 140, 200, 280)
# The choice: most drops caught, within these.
MOST_ALARMS, LEAST_LASTING = 0.9, 0.6


def _tally(values: np.ndarray, budget: float, baseline_days: int) -> list[float]:
    rule = partial(yardsticks.alarm_days, false_alarms_per_person_year=budget, baseline_days=baseline_days)
    verdicts = [yardsticks.lasts(values, day) for day in rule(values)]
    caught = np.isfinite(yardsticks.delays(rule, [values], 0.6))
    years, judged = np.isfinite(values[28:]).sum() / 365.25, len(verdicts) - verdicts.count(None)
    return [len(verdicts), verdicts.count(True), caught.sum(), years, judged, len(caught)]


def _figures(tallies: np.ndarray) -> np.ndarray:
    return tallies[..., :3] / tallies[..., 3:]


def main() -> None:
    read = read_daily([shared("data/daily-steps-long")], Choices(keep_barely_worn=True)).people.values()
    people = [np.where(each.values >= 500, each.values, np.nan) for each in read]
    choices = list(product(BUDGETS, BASELINE_DAYS))
    tallies = np.array([[_tally(values, *choice) for choice in choices] for values in people])
    held_out = []
    for own in tallies:
        rate, lasting, caught = _figures(tallies.sum(axis=0) - own).T
        best = int(np.argmax(caught * (rate <= MOST_ALARMS) * (lasting >= LEAST_LASTING)))
        print("Chosen: budget {:.2f}, baseline {} days".format(*choices[best]))
        held_out.append(own[best])
    rate, lasting, caught = _figures(np.sum(held_out, axis=0))
    print(f"Left out: {rate:.2f} alarms a person-year, {lasting:.0%} lasting, {caught:.0%} of drops caught")


if __name__ == "__main__":
    main()
