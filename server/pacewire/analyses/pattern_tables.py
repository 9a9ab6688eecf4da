"""Day patterns as rows, from a study or from a table of days."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pacewire.analyses.patterns import Clustering, fit_patterns, published_patterns
from pacewire.analyses.results import Result, chosen_table
from pacewire.cohort import columns
from pacewire.cohort.days import collect_days
from pacewire.cohort.mixture import fit_mixture
from pacewire.cohort.progress import Progress
from pacewire.cohort.settings import CohortSettings
from pacewire.study import Study
from pacewire_agent.measures.patterns import assign_patterns
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.tables import Table
from pacewire_agent.tables.overriding import overridden

Rows = Iterator[dict[str, Any]]


def study_clustering(
    folder: Path,
    tell: Progress,
    *,
    published: bool = False,
    total_only: bool = False,
    only: dict[str, Any] | None = None,
    **changes: Any,
) -> Clustering:
    """`only` has the arguments of `Study.only`."""
    with Study.open(folder) as whole:
        study, settings = whole.only(**only or {}), overridden(whole.settings.cohort, **changes)
        if study.sight.filters_people:
            alone = "" if published else " Patterns are fitted to them alone, so their numbers are their own."
            tell(f"Only the people with {study.sight.words}.{alone}")
        found = (
            published_patterns(study)
            if published
            else fit_patterns(study, settings, tell, total_only=total_only)
        )
    tell(" ".join(found.remarks()))
    return found


def table_clustering(table: Table, tell: Progress, *, total_only: bool = False, **changes: Any) -> Clustering:
    """`table` has the columns that `summarize` prints."""
    days = collect_days(_records(table))
    features = days.features[:, :1] if total_only else days.features
    mixture = fit_mixture(features, overridden(CohortSettings(), **changes), tell)
    found = Clustering(days, mixture, assign_patterns(mixture.model, features))
    tell(" ".join(found.remarks()))
    return found


def _records(table: Table) -> Iterator[tuple[str, DayRecord]]:
    """Rows state times on the wall clock, as a record of an ordinary day does."""
    quantiles = table.text(table.need("quantile_minutes"))
    people, dates = table.text(table.need("participant")), table.dates(table.need("date"))
    valid = table.booleans(table.need("valid"))
    marks = table.text(column) if (column := table.find("marked")) else [None] * len(table)
    numbers = {name: table.integers(table.need(name)) for name in ("steps", "midday_minute", "pa_minutes")}
    seen = set()
    for row, (person, date, times) in enumerate(zip(people, dates, quantiles, strict=True)):
        if person is None or date is None or (person, date) in seen:
            raise table.error(row, "its participant or date is missing or repeated.", "Correct the row.")
        seen.add((person, date))
        if times and not all(word.isdecimal() for word in times.split()):
            raise table.error(row, "its quantile_minutes are not whole numbers.", "Correct the row.")
        if not marks[row]:
            fields: dict[str, Any] = {name: values[row] for name, values in numbers.items()}
            fields["quantile_minutes"] = tuple(map(int, times.split())) if times else None
            yield person, DayRecord(date=date, valid=bool(valid[row]), **fields)


def pattern_table(clustering: Clustering, name: str) -> Result:
    names, rows = chosen_table(_TABLES, name)
    return Result(rows(clustering), names)


def _summary_rows(clustering: Clustering) -> Rows:
    return map(asdict, clustering.table())


def _bic_rows(clustering: Clustering) -> Rows:
    model = clustering.mixture.model
    for fit in clustering.mixture.candidates:
        chosen = (fit.form, fit.patterns) == (model.form, model.patterns)
        yield {
            "patterns": fit.patterns,
            "form": fit.form,
            "bic": fit.bic,
            "chosen": chosen,
            "problem": fit.problem,
        }


def _curve_rows(clustering: Clustering) -> Rows:
    for pattern, curve in enumerate(clustering.curves().tolist(), 1):
        yield from (
            {"pattern": pattern, "minute": minute, "steps": steps} for minute, steps in enumerate(curve)
        )


def _day_rows(clustering: Clustering) -> Rows:
    return (dict(zip(columns.DAY_PATTERN_COLUMNS, day, strict=True)) for day in clustering.assignments())


def _signature_rows(clustering: Clustering) -> Rows:
    return (
        {"participant": participant, "day_type": kind, "days": days, "pattern": index + 1}
        | {"share": shares[index] if shares else None}
        for participant, signature in clustering.signatures().items()
        for kind, shares, days in signature.by_day_type()
        for index in range(clustering.mixture.model.patterns)
    )


_TABLES: dict[str, tuple[dict[str, str], Callable[[Clustering], Rows]]] = {
    "summary": (columns.PATTERN_COLUMNS, _summary_rows),
    "bic": (columns.BIC_COLUMNS, _bic_rows),
    "curves": (columns.CURVE_COLUMNS, _curve_rows),
    "days": (columns.DAY_PATTERN_COLUMNS, _day_rows),
    "signatures": (columns.SIGNATURE_COLUMNS, _signature_rows),
}
