"""Which kinds of people have which kinds of day: one mixed model for each pattern and characteristic."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from pacewire.cohort.days import CohortDays, Floats, Wholes
from pacewire.cohort.mixed_model import MixedFit, fit_mixed_model
from pacewire.cohort.multiplicity import adjusted
from pacewire.cohort.progress import Progress, silent
from pacewire.cohort.settings import CohortSettings
from pacewire_agent.errors import AnalysisError

# Characteristic, then participant. A missing value is absent.
Characteristics = Mapping[str, Mapping[str, float | str]]

MIN_PEOPLE = 8
MIN_PEOPLE_IN_GROUP = 3
MIN_PATTERN_DAYS = 10


@dataclass(frozen=True, kw_only=True)
class Association:
    """The odds of a day being of this pattern: for one unit more, or for `level` against `reference`."""

    pattern: int
    characteristic: str
    level: str | None = None
    reference: str | None = None
    people: int | None = None
    days: int | None = None
    odds_ratio: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None
    p_adjusted: float | None = None
    log_odds: float | None = None
    se: float | None = None
    p_wald: float | None = None
    sd_person: float | None = None
    sd_weekend_in_person: float | None = None
    note: str | None = None  # why there is no estimate


@dataclass(frozen=True, eq=False)
class _Coding:
    """A characteristic as predictors: a row for each participant, NaN for those who are left out."""

    name: str
    predictors: Floats
    levels: tuple[str | None, ...] = (None,)
    reference: str | None = None
    rare_levels: tuple[str, ...] = ()


def associate(
    days: CohortDays,
    patterns: Wholes,
    characteristics: Characteristics,
    settings: CohortSettings,
    progress: Progress = silent,
) -> list[Association]:
    """Every pattern against every characteristic alone. `patterns` has each day's, counted from 1."""
    numbers = [int(number) for number in np.unique(patterns)]
    if len(days.participants) < MIN_PEOPLE:
        raise AnalysisError(
            f"Associations need at least {MIN_PEOPLE} people with valid days, and there are "
            f"{len(days.participants)}.",
            "Try again when more people have data.",
        )
    if len(numbers) < 2:
        raise AnalysisError(
            "All days fall in one pattern, so there is nothing to compare.", "Wait for more days."
        )
    found = []
    for step, (name, values) in enumerate(characteristics.items(), 1):
        progress(f"Fitting mixed models for {name} ({step} of {len(characteristics)})")
        try:
            coding = _code(name, [values.get(participant) for participant in days.participants])
        except AnalysisError as error:
            found += [Association(pattern=n, characteristic=name, note=error.problem) for n in numbers]
            continue
        for number in numbers:
            found += _test(days, patterns == number, number, coding, settings.alpha)
    corrected = adjusted([row.p for row in found], settings.adjust)
    return [replace(row, p_adjusted=p) for row, p in zip(found, corrected, strict=True)]


def _code(name: str, values: list[float | str | None]) -> _Coding:
    counts = Counter(value for value in values if value is not None)
    if counts.total() < MIN_PEOPLE:
        raise AnalysisError(
            f"Only {counts.total()} people with valid days have a value; {MIN_PEOPLE} are needed."
        )
    if len(counts) == 1:
        raise AnalysisError("Everyone has the same value.")
    if not any(isinstance(value, str) for value in counts):
        if counts.total() - max(counts.values()) < MIN_PEOPLE_IN_GROUP:
            raise AnalysisError(f"Fewer than {MIN_PEOPLE_IN_GROUP} people differ from the commonest value.")
        return _Coding(name, np.array(values, np.float64)[:, None])

    by_size = sorted(counts, key=lambda level: (-counts[level], str(level)))
    common = [level for level in by_size if counts[level] >= MIN_PEOPLE_IN_GROUP]
    if len(common) < 2 or sum(counts[level] for level in common) < MIN_PEOPLE:
        raise AnalysisError(f"Too few people share a value; each group needs {MIN_PEOPLE_IN_GROUP}.")
    reference, levels = common[0], sorted(common[1:], key=str)
    predictors = [[value == level if value in common else np.nan for level in levels] for value in values]
    rare = sorted(map(str, by_size[len(common) :]))
    return _Coding(
        name, np.array(predictors, np.float64), tuple(map(str, levels)), str(reference), tuple(rare)
    )


def _test(
    days: CohortDays, in_pattern: NDArray[np.bool_], pattern: int, coding: _Coding, alpha: float
) -> list[Association]:
    known = ~np.isnan(coding.predictors[:, 0])
    used = known[days.person]
    person, outcome = days.person[used], in_pattern[used]
    blank = Association(pattern=pattern, characteristic=coding.name, reference=coding.reference)
    rows = [replace(blank, level=level, people=int(known.sum()), days=len(person)) for level in coding.levels]
    try:
        _check_overlap(outcome, person, coding)
        fit = fit_mixed_model(outcome, person, days.weekend[used], coding.predictors[person])
        rows = [_estimated(row, fit, term, int(known.sum()), alpha) for term, row in enumerate(rows)]
    except AnalysisError as error:
        rows = [replace(row, note=error.problem) for row in rows]
    too_few = f"Fewer than {MIN_PEOPLE_IN_GROUP} people have this value, so they were left out."
    return rows + [replace(blank, level=level, note=too_few) for level in coding.rare_levels]


def _check_overlap(outcome: NDArray[np.bool_], person: Wholes, coding: _Coding) -> None:
    for side, days in (("in", outcome), ("outside", ~outcome)):
        people = np.unique(person[days])
        if days.sum() < MIN_PATTERN_DAYS or len(people) < MIN_PEOPLE_IN_GROUP:
            raise AnalysisError(
                f"Too few days or people {side} this pattern; {MIN_PATTERN_DAYS} days from "
                f"{MIN_PEOPLE_IN_GROUP} people are needed."
            )
        seen = len(np.unique(coding.predictors[people], axis=0))
        if seen <= len(coding.levels):
            raise AnalysisError(
                f"One group has no days {side} this pattern, so the odds ratio is not finite."
            )


def _estimated(row: Association, fit: MixedFit, term: int, people: int, alpha: float) -> Association:
    # A characteristic is observed once for each person, however many days they give. With tens of people
    # the normal test calls too much significant, so this is the t test that a linear model would have.
    freedom = people - len(fit.se) - 1
    log_odds, error = fit.log_odds[term], fit.se[term] * np.sqrt(people / freedom)
    margin = stats.t.isf(alpha / 2, freedom) * error
    if abs(log_odds) + margin > np.log(np.finfo(np.float64).max):
        raise AnalysisError(
            "One unit is far beyond the range of these values. Import them in a smaller unit."
        )
    return replace(
        row,
        odds_ratio=float(np.exp(log_odds)),
        low=float(np.exp(log_odds - margin)),
        high=float(np.exp(log_odds + margin)),
        p=float(2 * stats.t.sf(abs(log_odds) / error, freedom)),
        log_odds=float(log_odds),
        se=float(fit.se[term]),
        p_wald=float(fit.p_wald[term]),
        sd_person=fit.sd_person,
        sd_weekend_in_person=fit.sd_weekend_in_person,
    )
