"""How survey answers change among rising and falling participants (Faust et al. 2019, both case studies)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from pacewire.cohort.days import Floats
from pacewire.cohort.multiplicity import adjusted
from pacewire.cohort.settings import CohortSettings
from pacewire.cohort.signed_ranks import signed_rank_test
from pacewire.cohort.surveys import Answer, Surveys
from pacewire.cohort.ties import Tie, strongest_ties
from pacewire_agent.errors import AnalysisError

TRENDS = ("rising", "falling")
MIN_PEOPLE = 4
# Below this, the chi-squared distribution is only a rough guide to Friedman's statistic.
_FEW_PEOPLE = 10


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One question in one group of people."""

    question: str
    trend: str
    same_trend_tie: bool | None  # None for the whole trend group
    waves: tuple[str, ...]  # those in which the question was asked
    people: int
    left_out: int  # people in the group with no answer in the first of those waves
    filled: int  # answers carried forward
    means: tuple[float, ...] = ()  # one for each wave
    change_percent: float | None = None
    test: str | None = None
    statistic: float | None = None
    p: float | None = None
    p_adjusted: float | None = None
    note: str | None = None


_Groups = Mapping[tuple[str, bool | None], Sequence[str]]


def outcomes_by_trend(surveys: Surveys, trends: Mapping[str, str], settings: CohortSettings) -> list[Outcome]:
    """Each question among the rising and among the falling. `trends` has each participant's direction."""
    return _compare(surveys, {(trend, None): people for trend, people in _by_trend(trends).items()}, settings)


def outcomes_by_ties(
    surveys: Surveys, trends: Mapping[str, str], ties: Iterable[Tie], settings: CohortSettings
) -> list[Outcome]:
    """The same, apart for those with and without a strong tie who shares their trend.

    People with no known ties are left out, as nothing says which they are.
    """
    strongest = strongest_ties(ties, settings.strongest_ties)
    groups: dict[tuple[str, bool | None], list[str]] = {}
    for trend, people in _by_trend(trends).items():
        shares_trend = {
            person: any(trends.get(tie.contact) == trend for tie in strongest[person])
            for person in people
            if person in strongest
        }
        for wanted in (False, True):
            groups[trend, wanted] = [person for person, shares in shares_trend.items() if shares == wanted]
    return _compare(surveys, groups, settings)


def _by_trend(trends: Mapping[str, str]) -> dict[str, list[str]]:
    groups = {trend: sorted(person for person in trends if trends[person] == trend) for trend in TRENDS}
    if not any(groups.values()):
        raise AnalysisError(
            "Nobody has a rising or falling trend, so there are no groups to compare.",
            "Long-term trends take months of valid days to show.",
        )
    return groups


def _compare(surveys: Surveys, groups: _Groups, settings: CohortSettings) -> list[Outcome]:
    by_question: defaultdict[str, list[Answer]] = defaultdict(list)
    for answer in surveys.answers:
        by_question[answer.question].append(answer)
    found = []
    for question, answers in by_question.items():
        table = pd.DataFrame(answers).pivot(index="participant", columns="wave", values="value")
        table = table[[wave for wave in surveys.waves if wave in table.columns]]
        for (trend, tie), people in groups.items():
            given = table.reindex(people).dropna(subset=table.columns[:1])
            row = Outcome(
                question=question,
                trend=trend,
                same_trend_tie=tie,
                waves=tuple(table.columns),
                people=len(given),
                left_out=len(people) - len(given),
                filled=int(given.isna().to_numpy().sum()),
            )
            found.append(_tested(row, given.ffill(axis=1).to_numpy(np.float64), settings.alpha))
    corrected = adjusted([row.p for row in found], settings.adjust)
    return [replace(row, p_adjusted=p) for row, p in zip(found, corrected, strict=True)]


def _tested(row: Outcome, values: Floats, alpha: float) -> Outcome:
    """`values` has a row for each person and a column for each wave."""
    if len(row.waves) < 2:
        return replace(row, note="Asked in one wave only.")
    if row.people < MIN_PEOPLE:
        return replace(row, note=f"Too few people; {MIN_PEOPLE} are needed.")
    if row.filled == values[:, 1:].size:
        return replace(row, note="Nobody in this group answered after the first wave.")
    means = values.mean(axis=0)
    row = replace(row, means=tuple(means.tolist()))
    if np.isclose(means[0], 0, rtol=0, atol=1e-12):
        row = _noted(row, "The first mean is 0, so there is no percent change.")
    else:
        row = replace(row, change_percent=float(100 * (means[-1] - means[0]) / abs(means[0])))
    if not _changes(values).any():
        return _noted(row, "Nobody's answer changed, so there is nothing to test.")
    return _wilcoxon(row, values, alpha) if len(row.waves) == 2 else _friedman(row, values)


def _wilcoxon(row: Outcome, values: Floats, alpha: float) -> Outcome:
    changes = _changes(values)[:, 0]
    changes = changes[changes != 0]
    if 2 * 0.5 ** len(changes) > alpha:
        row = _noted(row, "Too few answers changed for any result to be significant.")
    statistic, p = signed_rank_test(changes)
    return replace(row, test="wilcoxon", statistic=statistic, p=p)


def _friedman(row: Outcome, values: Floats) -> Outcome:
    result = stats.friedmanchisquare(*values.T)
    if np.count_nonzero(_changes(values).any(axis=1)) < _FEW_PEOPLE:
        row = _noted(row, "Few people's answers changed, so p is approximate.")
    return replace(row, test="friedman", statistic=float(result.statistic), p=float(result.pvalue))


def _changes(values: Floats) -> Floats:
    """Rounded, so that equal changes stay tied whatever the floating-point error of the subtraction."""
    return np.round(np.diff(values), 10)


def _noted(row: Outcome, note: str) -> Outcome:
    return replace(row, note=f"{row.note} {note}" if row.note else note)
