"""Whether a column of steps can mean what its name says, by the minute or by the day."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.tables.names import listed

# The ceilings of 16 and 32 bits, and the nines that people type, where a device gave no reading.
NO_READING_CODES = (32_767, 65_535, 99_999, 999_999, 2**31 - 1, 2**32 - 1)
MOST_LOST_SHARE = 0.02
# Real steps fall about as often as they rise. A counter falls only when it is reset.
_RISES_PER_FALL, _LEAST_RISES = 5, 3
_LEAST_TELLING_RISES = 5
_LEAST_CODES = 3  # fewer are glitches, whatever their share


@dataclass
class Course:
    """How one person's values move."""

    rises: int = 0
    falls: int = 0
    largest: float = 0
    held: int = 0  # times that a value other than 0 came again

    def add(self, in_order: NDArray[Any]) -> None:
        values = in_order[in_order >= 0]
        if len(values) and values.max() >= min(NO_READING_CODES):
            values = values[~np.isin(values, NO_READING_CODES)]
        changes = np.diff(values)
        self.rises += int(np.count_nonzero(changes > 0))
        self.falls += int(np.count_nonzero(changes < 0))
        self.held += int(np.count_nonzero(values[1:][changes == 0]))
        self.largest = max(self.largest, float(values.max(initial=0)))

    def judge(self, name: str, column: str, period: str, doubtful: float, impossible: float) -> str | None:
        """Stops at a running total. A rise that stays under `impossible` can be real, and gets a warning."""
        if self.rises < _RISES_PER_FALL * self.falls:
            return None
        problem = f"the values of {column} keep rising, up to {self.largest:,.0f}"
        if self.largest > impossible and self.rises >= _LEAST_RISES:
            raise _running_total(name, problem, period)
        telling = self.rises >= _LEAST_TELLING_RISES or (self.rises > 1 and self.held > 100)
        if self.largest > doubtful and telling:
            return (
                f"{name}: {problem}. Each was read as one {period}'s own, which is wrong for a running total."
            )
        return None


def _running_total(name: str, problem: str, period: str) -> InputError:
    fix = f"Give each {period}'s own: the rise from the row before."
    return InputError.at(name, None, f"{problem}: a running total.", fix)


def refuse_named_total(name: str, column: str, period: str) -> None:
    if re.search(r"(?i)(?<!non)(?<!non[ _-])(?<!not )(?<!ac)cumul|running[ _]?(total|sum)", column):
        raise _running_total(name, f"the column {column} says what it holds", period)


@dataclass
class Loss:
    """One person's steps, and those of them that were dropped as impossible."""

    kept_steps: float = 0
    kept_rows: int = 0  # with any steps
    dropped: Counter[float] = field(default_factory=Counter)  # rows, by their value

    def keep(self, values: NDArray[Any]) -> None:
        moving = values[values > 0]
        self.kept_steps += float(moving.sum(dtype=np.float64))
        self.kept_rows += len(moving)

    def share(self, *, negatives: bool) -> float:
        """Of the steps, or of the rows with steps if that is more. A code stands for no number of steps."""
        codes = sum(n for v, n in self.dropped.items() if v in NO_READING_CODES or (negatives and v < 0))
        real = {value: n for value, n in self.dropped.items() if value > 0 and value not in NO_READING_CODES}
        steps = sum(value * rows for value, rows in real.items())
        rows = sum(real.values()) + (codes if negatives or codes >= _LEAST_CODES else 0)
        return (
            max(steps / (steps + self.kept_steps), rows / (rows + self.kept_rows))
            if steps
            else (rows / max(rows + self.kept_rows, 1))
        )


def judge_losses(losses: Mapping[str, Loss], read_on: bool) -> list[str]:
    """The warning for those who lost too many steps. Stops if that is most people."""
    shares = {who: loss.share(negatives=True) for who, loss in losses.items()}
    named = [f"{who} ({share:.0%})" for who, share in shares.items() if share > MOST_LOST_SHARE]
    if not named:
        return []
    dropped = sum((loss.dropped for loss in losses.values()), Counter[float]())
    value, rows = dropped.most_common(1)[0]
    cause = "The rows may span a longer time, or hold a running total or another measure."
    if rows >= _LEAST_CODES and rows * 2 > dropped.total():
        cause = f"Most are {value:.0f}, which may be a code for no reading."
    problem = f"Over {MOST_LOST_SHARE:.0%} of the steps are impossible for {listed(named, 100)}. {cause}"
    # A negative number can only be a code, so there is no doubt about the rest.
    doubtful = sum(loss.share(negatives=False) > MOST_LOST_SHARE for loss in losses.values())
    if doubtful * 2 > len(losses) and not read_on:
        fix = "Correct the files, or give --drop-impossible to read the rest."
        raise InputError(problem, Advice.on("drop_impossible", fix, "Correct the files."))
    return [f"{problem} Those values became missing."]
