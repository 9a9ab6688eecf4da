"""Assigning a day to one of a study's patterns (Cheung et al. 2018, doi:10.3390/s18093056).

The model is a Gaussian mixture over a day's total and its quantiles. It travels as whole numbers, which
are short on the wire and survive JSON unchanged. The server assigns days with this same kernel and these
same numbers, so the two cannot disagree.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import InputError
from pacewire_agent.measures.jit import kernel

Form = Literal["full", "tied", "diagonal"]
Floats = NDArray[np.float64]
_Whole = Annotated[int, msgspec.Meta(ge=-(2**53), le=2**53)]
_Positive = Annotated[int, msgspec.Meta(ge=1, le=2**53)]

# Means, factors and offsets are whole numbers of these parts.
PARTS = 1000


class PatternModel(msgspec.Struct, frozen=True, kw_only=True):
    """A day x belongs to the pattern with the highest `offset - |factor @ (x / scales - mean)|² / 2`."""

    format: Literal[1]
    version: Annotated[int, msgspec.Meta(ge=0)]  # 0 until it is published
    form: Form
    # The total first, then each quantile.
    scales: tuple[_Positive, ...]
    # One for each pattern, least active first.
    means: tuple[tuple[_Whole, ...], ...]
    offsets: tuple[_Whole, ...]  # log weight plus the log determinant of the factor
    # The inverse Cholesky factor of a covariance: its lower triangle row by row, or only its diagonal.
    # A tied model has one for all patterns.
    factors: tuple[tuple[_Whole, ...], ...]

    def __post_init__(self) -> None:
        size, count = len(self.scales), len(self.means)
        factor_length = size if self.form == "diagonal" else size * (size + 1) // 2
        if not size or not count:
            raise ValueError("it has no patterns or no features")
        if len(self.offsets) != count or any(len(mean) != size for mean in self.means):
            raise ValueError("its means and offsets do not match its size")
        if [len(f) for f in self.factors] != [factor_length] * (1 if self.form == "tied" else count):
            raise ValueError(f"its factors do not match the {self.form} form")

    @property
    def quantiles(self) -> int:
        return len(self.scales) - 1

    @property
    def patterns(self) -> int:
        return len(self.means)


def read_model(model: Mapping[str, Any]) -> PatternModel:
    try:
        return msgspec.convert(model, PatternModel)
    except msgspec.ValidationError as error:
        raise InputError(
            f"The pattern model cannot be used: {error}.",
            "Publish it again with `pacewire publish-patterns`, or update this program.",
        ) from None


def assign_pattern(model: Mapping[str, Any], steps: int, wall_quantile_minutes: Sequence[int]) -> int | None:
    """The day's pattern, counted from 1. None when the model was fitted to another number of quantiles."""
    checked = read_model(model)
    if len(wall_quantile_minutes) != checked.quantiles:
        return None
    return int(assign_patterns(checked, np.array([[steps, *wall_quantile_minutes]], np.float64))[0])


def assign_patterns(model: PatternModel, features: Floats) -> NDArray[np.int64]:
    """The pattern of each row of `features`: a total, then that day's quantiles."""
    size = len(model.scales)
    if features.ndim != 2 or features.shape[1] != size:
        raise ValueError(f"each day needs a total and {model.quantiles} quantiles")
    rows, columns = np.diag_indices(size) if model.form == "diagonal" else np.tril_indices(size)
    factors = np.zeros((model.patterns, size, size))
    factors[:, rows, columns] = np.array(model.factors) / PARTS
    scaled = np.ascontiguousarray(features / np.array(model.scales))
    return _assign_patterns(scaled, np.array(model.means) / PARTS, factors, np.array(model.offsets) / PARTS)


@kernel
def _assign_patterns(days: Floats, means: Floats, factors: Floats, offsets: Floats) -> NDArray[np.int64]:
    patterns = np.empty(len(days), np.int64)
    for day in range(len(days)):
        best, best_score = 0, -np.inf
        for pattern in range(len(means)):
            score = offsets[pattern]
            for row in range(days.shape[1]):
                whitened = 0.0
                for column in range(row + 1):
                    whitened += factors[pattern, row, column] * (days[day, column] - means[pattern, column])
                score -= 0.5 * whitened * whitened
            if score > best_score:
                best, best_score = pattern, score
        patterns[day] = best + 1
    return patterns
