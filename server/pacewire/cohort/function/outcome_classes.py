"""A clinical result as ordered classes, learned from the training people alone."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import Struct

from pacewire.cohort.function.ordinal import Classes
from pacewire.cohort.function.terms import Value
from pacewire_agent.errors import AnalysisError

# A result with no more values than this is a grade already, and is not cut into quartiles.
MAX_GRADES = 5
MIN_PEOPLE_PER_CLASS = 5


class OutcomeClasses(Struct, frozen=True):
    """From the lowest result to the highest. With no `cutoffs`, the results are the names themselves."""

    names: tuple[str, ...]
    # A result equal to the first cut-off is in the class below it; equal to a later one, in the class above.
    cutoffs: tuple[float, ...] = ()

    def of(self, results: Sequence[Value]) -> Classes:
        if not self.cutoffs:
            return np.array([self.names.index(_label(result)) for result in results], dtype=np.intp)
        values = np.array(results, dtype=np.float64)
        classes: Classes = (values > self.cutoffs[0]) * (
            1 + np.searchsorted(self.cutoffs[1:], values, "right")
        )
        return classes


def check_order(outcome: str, results: Sequence[Value], order: Sequence[str]) -> None:
    """Results in words can only be ordered by the person who knows what they mean."""
    if not order and not any(isinstance(result, str) for result in results):
        return
    if len(set(order)) < len(order):
        raise AnalysisError(f"The order of {outcome} names a result twice.", "Name each once, lowest first.")
    if unplaced := sorted({_label(result) for result in results} - set(order)):
        shown = ", ".join(map(repr, unplaced[:8])) + (" and more" if len(unplaced) > 8 else "")
        raise AnalysisError(
            f"The order of {outcome}'s results is not known for {shown}.",
            "Name every result with --level, from the lowest to the highest.",
        )


def learn_classes(outcome: str, results: Sequence[Value], order: Sequence[str] = ()) -> OutcomeClasses:
    """The given order, or the result's own few grades, or else the paper's three classes."""
    classes = OutcomeClasses(tuple(order)) if order else _numeric_classes(np.array(results, dtype=np.float64))
    if len(classes.names) < 2:
        raise AnalysisError(f"Every training person has the same {outcome}.", "Choose another outcome.")
    for name, size in zip(
        classes.names, np.bincount(classes.of(results), minlength=len(classes.names)), strict=True
    ):
        if size < MIN_PEOPLE_PER_CLASS:
            state = (
                f"has only {size} of the training people" if size else "is empty among the training people"
            )
            raise AnalysisError(
                f"The class {name!r} of {outcome} {state}, and {MIN_PEOPLE_PER_CLASS} are needed.",
                "Add people, or give the outcome as fewer grades.",
            )
    return classes


def _numeric_classes(values: np.ndarray) -> OutcomeClasses:
    grades = np.unique(values).tolist()
    if len(grades) <= MAX_GRADES:
        return OutcomeClasses(tuple(map(_label, grades)), tuple((a + b) / 2 for a, b in pairwise(grades)))
    low, high = np.quantile(values, [0.25, 0.75]).tolist()
    return OutcomeClasses(
        (f"{low:g} or less", f"between {low:g} and {high:g}", f"{high:g} or more"), (low, high)
    )


def _label(result: Value) -> str:
    return result if isinstance(result, str) else f"{result:g}"
