"""A study's arms compared at its visits, with an account of everybody who is left out."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pacewire.analyses.periods import SOURCE_COLUMNS, PeriodChoice, chosen_people, period_rows
from pacewire.analyses.results import Result, tell_all
from pacewire.cohort.arms import ARM_COLUMNS, Pair, ancova, usual_reference
from pacewire.cohort.periods import MEANS
from pacewire.cohort.progress import Progress
from pacewire.participants.schedules import visit_number
from pacewire.store.people import Row
from pacewire.store.sight import Blinded
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError, InputError
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES

NO_ARM = "No arm"
_MEASURE_OF = {name + ending: name for name in DAILY_MEASURES for ending in MEANS}


class Comparison(NamedTuple):
    rows: list[dict[str, Any]]  # of `ARM_COLUMNS`
    left_out: Counter[tuple[str, str]]  # by arm and reason


@dataclass(frozen=True)
class Trial:
    """Everybody's visits, read once."""

    visits: list[str]  # the first is the baseline
    arms: list[str]  # the first is the reference
    people: list[tuple[Row, dict[str, dict[str, Any]]]]  # each with their row of periods for each visit

    def compare(self, visit: str, column: str, alpha: float) -> Comparison:
        pairs, left_out = self._sorted(visit, column)
        try:
            rows = ancova(pairs, self.arms, alpha)
        except AnalysisError as error:
            raise AnalysisError(error.problem, " ".join(left_out_lines(left_out))) from None
        for row in rows:
            missing = sum(count for (arm, _), count in left_out.items() if arm == row["arm"])
            row |= {"visit": visit, "measure": column, "left_out": missing}
        return Comparison(rows, left_out)

    def _sorted(self, visit: str, column: str) -> tuple[list[Pair], Counter[tuple[str, str]]]:
        pairs, left_out = [], Counter[tuple[str, str]]()
        for person, periods in self.people:
            both = periods[self.visits[0]], periods[visit]
            lacks = (*(_lack(person, row, column) for row in both), _change_of_source(both, column))
            if reason := next(filter(None, lacks), None) if person.arm else "not allocated":
                left_out[person.arm or NO_ARM, reason] += 1
            else:
                pairs.append(Pair(person.arm, *(row[column] for row in both)))
        return pairs, left_out


def _lack(person: Row, period: dict[str, Any], column: str) -> str | None:
    visit = period["period"]
    if not period["finished"]:
        return f"{visit} is not over yet"
    if period["enough_days"]:
        return None if period[column] is not None else f"too few days with this value at {visit}"
    if person.end_date and person.end_date < period["end"]:
        return f"{'withdrew' if person.withdrawn_at else 'ended'} before the end of {visit}"
    return f"too few valid days at {visit}"


def _change_of_source(periods: Iterable[dict[str, Any]], column: str) -> str | None:
    """It would pass for an effect. Days from release 0.1.0 name no source, which stops no test."""
    name = SOURCE_COLUMNS.get(_MEASURE_OF[column])
    sources = {period[name] for period in periods if name and period[name]}
    return "measured from different sources at the two visits" if len(sources) > 1 else None


def left_out_lines(left_out: Counter[tuple[str, str]]) -> Iterator[str]:
    for reason in dict.fromkeys(reason for _, reason in sorted(left_out)):
        by_arm = {arm: count for (arm, why), count in sorted(left_out.items()) if why == reason}
        arms = ", ".join(f"{arm} {count:,}" for arm, count in by_arm.items())
        yield f"Left out {sum(by_arm.values()):,}: {reason} ({arms})."


def read_trial(study: Study, measures: Collection[str], reference: str | None = None) -> Trial:
    if study.sight.blinded:
        raise Blinded
    visits, people = [visit.name for visit in study.settings.design.visits], chosen_people(study)
    arms = sorted({person.arm for person in people if person.arm}, key=str.casefold)
    if len(arms) < 2:
        raise AnalysisError("There are fewer than two arms.", "Give people their arms, in a table of people.")
    if len(visits) < 2:
        raise AnalysisError("There is no baseline with a later visit.", "Add visits in the study's settings.")
    first = next(
        (arm for arm in arms if arm.casefold() == (reference or usual_reference(arms)).casefold()), None
    )
    if first is None:
        raise InputError(f"There is no arm {reference!r}.", f"Choose from {', '.join(arms)}.")
    periods: dict[str, dict[str, dict[str, Any]]] = {}
    for row in period_rows(study, people, PeriodChoice(by="visit", measures=measures, rhythm=False)):
        periods.setdefault(row["participant"], {})[row["period"]] = row
    known = [(person, periods[person.study_id]) for person in people if person.study_id in periods]
    return Trial(visits, [first, *(arm for arm in arms if arm != first)], known)


def compare_arms(
    study: Study, tell: Progress, *, visit: str | None, value: str, reference: str | None, alpha: float | None
) -> Result:
    """At the last visit, unless one is named."""
    alpha = study.settings.cohort.alpha if alpha is None else alpha
    if value not in _MEASURE_OF:
        fix = f"Use one of {', '.join(DAILY_MEASURES)}, plain or ending in _weekday, _weekend or _weighted."
        raise InputError(f"There is no mean {value!r}.", fix)
    if not 0 < alpha < 1:
        raise InputError(f"{alpha} is not a significance level.", "Give one such as 0.05.")
    trial = read_trial(study, [_MEASURE_OF[value]], reference)
    if (number := visit_number(study.settings.design, visit or trial.visits[-1])) == 0:
        raise InputError(f"{trial.visits[0]} is the baseline.", "Choose a later visit.")
    found = trial.compare(trial.visits[number], value, alpha)
    analysed = sum(row["people"] for row in found.rows)
    tell(
        f"{value} at {trial.visits[number]}, adjusted for {trial.visits[0]}, "
        f"with {100 * (1 - alpha):g}% intervals: {analysed:,} of {len(trial.people):,} people."
    )
    tell_all(tell, [*left_out_lines(found.left_out), "The data are simulated." * study.settings.simulated])
    return Result(found.rows, ARM_COLUMNS)
