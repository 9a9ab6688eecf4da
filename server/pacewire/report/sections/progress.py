"""Enrolment, the flow of participants, retention, adherence and the baseline table."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from typing import Any

from pacewire.analyses.arms import NO_ARM
from pacewire.analyses.progress import STANDINGS, Group, Sums, read_progress
from pacewire.cohort.schedule import VisitState
from pacewire.cohort.validity import valid_day_words
from pacewire.monitoring.adherence import refresh_adherence
from pacewire.report.blocks import Block, Figure, Notice, Progress, Table, Text
from pacewire.report.line_chart import Points, line_chart
from pacewire.report.wording import mean_and_sd
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError

TITLE = "Progress"

Groups = Mapping[str, Group]
Line = tuple[str, Callable[[Group], Any]]
_INDENT = 3 * "\N{NO-BREAK SPACE}"
_MOST_WEEKS = 520


def build(study: Study, progress: Progress) -> list[Block]:
    refresh_adherence(study)
    return progress_blocks(study)


def progress_blocks(study: Study) -> list[Block]:
    """From what was last worked out, which a running server keeps to within seconds."""
    today, settings = dt.date.today(), study.settings
    found = read_progress(study, today)
    everybody = found.everybody
    if not everybody.people:
        raise AnalysisError("Nobody is enrolled.", "Enrol people, or import recordings.")
    drawn = {arm or NO_ARM: group for arm, group in found.arms.items()} or {"All": everybody}
    columns = [*drawn.items(), *[("All", everybody)] * (len(drawn) > 1)]
    visits = [visit.name for visit in settings.design.visits]
    blocks: list[Block] = [Notice(f"Only the people with {study.sight.words}.")] * study.sight.filters_people
    blocks += [
        Text(_headline(everybody)),
        _table("The flow of participants", columns, _flow(everybody, visits), _flow_note(study)),
        _enrolment(drawn, today),
    ]
    if any(everybody.weeks):
        blocks += [_retention(drawn), *_adherence(drawn, columns), Text(valid_day_words(settings.measures))]
    if lines := list(_baseline(everybody)):
        note = "Mean (SD), or people (% of those with a value). n is given where some have no value."
        blocks.append(_table("At baseline", columns, iter(lines), note))
    return blocks


def _headline(everybody: Group) -> str:
    parts = [
        f"{everybody.standings[name]:,} {name.lower()}" for name in STANDINGS if everybody.standings[name]
    ]
    expected, valid = everybody.weekly_days().sum(axis=0).tolist()
    owed = f" Of {expected:,} days owed up to yesterday, {valid:,} are valid ({_share(valid, expected)})."
    return f"{everybody.people:,} enrolled: {', '.join(parts)}.{owed if expected else ''}"


def _share(part: int, whole: int) -> str:
    """100% means all."""
    return f"{1 if part == whole else min(part / whole, 0.99):.0%}"


def _table(
    caption: str, columns: list[tuple[str, Group]], lines: Iterator[Line], note: str, folded: bool = False
) -> Table:
    headings = {"what": ""} | {str(place): name for place, (name, _) in enumerate(columns)}
    rows = [
        {"what": words} | {str(place): cell(group) for place, (_, group) in enumerate(columns)}
        for words, cell in lines
    ]
    return Table(caption, headings, rows, note, folded)


def _count(kind: str, key: Any) -> Callable[[Group], int]:
    return lambda group: int(getattr(group, kind)[key])


def _flow(everybody: Group, visits: list[str]) -> Iterator[Line]:
    yield "Enrolled", lambda group: group.people
    for standing in STANDINGS:
        if everybody.standings[standing] or standing == STANDINGS[-1]:
            yield _INDENT + standing, _count("standings", standing)
    for reason, _ in everybody.reasons.most_common():
        yield 2 * _INDENT + reason, _count("reasons", reason)
    for visit in visits:
        yield visit, lambda _: ""
        for state in VisitState:
            if everybody.visits[visit, state]:
                yield _INDENT + state.capitalize(), _count("visits", (visit, state))


def _flow_note(study: Study) -> str:
    design = study.settings.design
    return f"A visit needs {design.min_valid_days} valid days." if design.visits else ""


def _enrolment(groups: Groups, today: dt.date) -> Figure:
    first = min(min(group.joined) for group in groups.values())
    last = max(max(group.joined) for group in groups.values())
    # Enrolment that closed long ago would be a sliver beside the years since.
    end = max(last, min(today, last + max((last - first) / 4, dt.timedelta(days=7))))
    lines: dict[str, Points] = {}
    for name, group in groups.items():
        by_day = sorted(Counter(date.toordinal() for date in group.joined).items())
        totals = zip((day for day, _ in by_day), accumulate(count for _, count in by_day), strict=True)
        lines[name] = [(max(first.toordinal() - 1, 1), 0), *totals, (end.toordinal(), group.people)]
    caption = (
        "Enrolment over time. A person counts from their enrolment, or from their start if that is earlier."
    )
    return line_chart(caption, lines, x_label=lambda day: dt.date.fromordinal(day).isoformat(), steps=True)


def _retention(groups: Groups) -> Figure:
    lines = {name: list(enumerate([1.0, *group.retention()[:_MOST_WEEKS]])) for name, group in groups.items()}
    caption = "Retention: the share who have not withdrawn (Kaplan-Meier). The silent count as retained."
    return line_chart(caption, lines, x_label=str, x_title="Study week", percent=True, steps=True)


def _adherence(groups: Groups, columns: list[tuple[str, Group]]) -> list[Block]:
    weeks = {id(group): group.weekly_days()[:_MOST_WEEKS].tolist() for _, group in columns}
    lines = {
        name: [
            (week, valid / owed if owed else None) for week, (owed, valid) in enumerate(weeks[id(group)], 1)
        ]
        for name, group in groups.items()
    }

    def cell(week: int) -> Callable[[Group], str | None]:
        def words(group: Group) -> str | None:
            owed, valid = weeks[id(group)][week] if week < len(weeks[id(group)]) else (0, 0)
            return f"{_share(valid, owed)} of {owed:,}" if owed else None

        return words

    asked = [week for week, (owed, _) in enumerate(weeks[id(columns[-1][1])]) if owed]
    caption = "Adherence by study week: valid days among the days owed. Late weeks may rest on few people."
    return [
        line_chart(caption, lines, x_label=str, x_title="Study week", percent=True),
        _table(
            "Adherence by study week, in figures",
            columns,
            ((f"Week {w + 1}", cell(w)) for w in asked),
            "Valid days, of the days owed.",
            True,
        ),
    ]


def _baseline(everybody: Group) -> Iterator[Line]:
    for name, sums in list(everybody.amounts.items()):
        if sums.people:
            yield (
                name,
                _amount(
                    name,
                    decimals=0 if abs(sums.total) >= 1000 * sums.people else 1 if (sums.sd or 1) >= 1 else 2,
                ),
            )
    for name, values in list(everybody.categories.items()):
        yield name, lambda _: ""
        for value in sorted(values, key=str.casefold):
            yield _INDENT + value, _category(name, value)


def _amount(name: str, decimals: int) -> Callable[[Group], str | None]:
    def words(group: Group) -> str | None:
        sums = group.amounts.get(name, Sums())
        text = mean_and_sd(sums.mean, sums.sd, decimals)
        return text and text + f", n\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{sums.people:,}" * (
            sums.people < group.people
        )

    return words


def _category(name: str, value: str) -> Callable[[Group], str | None]:
    def words(group: Group) -> str | None:
        values = group.categories.get(name)
        return f"{values[value]:,} ({values[value] / values.total():.0%})" if values else None

    return words
