"""How much of the mean day K quantiles keep, so that a study can choose K."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from pacewire.analyses.coarseness import stored_step_days
from pacewire.analyses.patterns import fit_patterns
from pacewire.cohort.coarseness import ALL_K, PAPER_K, CoarseningError, MeanDay
from pacewire.report.blocks import Block, Figure, Progress, SettingsUsed, Table, Text
from pacewire.report.figures import COLOURS, GREY, drawing, rendered
from pacewire.report.sections.patterns.figures import HOURS, day_axis
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError

TITLE = "Choosing the number of quantiles"


def build(study: Study, progress: Progress) -> list[Block]:
    own_k, patterns = study.settings.measures.quantiles, _patterns_of_days(study, progress)
    overall = MeanDay(sorted({*ALL_K, own_k}))
    by_pattern: defaultdict[int, MeanDay] = defaultdict(lambda: MeanDay(PAPER_K))
    for participant, date, steps in stored_step_days(study, progress):
        overall.add(steps)
        if pattern := patterns.get((participant, date)):
            by_pattern[pattern].add(steps)
    errors = overall.errors()
    every = [asdict(row) | {"error": f"{row.error:,.1f}"} for row in errors]
    return [
        Text(
            "The mean day is drawn back from K quantiles and compared with the mean of the minutes "
            f"themselves, over all {overall.days:,} whole days with steps whose minutes are on the server, "
            "valid or not. K = 0 is the total alone. Each further quantile adds about a byte to a day's "
            "record."
        ),
        _figure(overall, errors, own_k),
        _paper_table(errors, {pattern: mean for pattern, mean in sorted(by_pattern.items()) if mean.days}),
        Table(
            "The error for every K",
            {"k": "K", "error": "Error", "percent_of_k0": "% of K = 0"},
            every,
            folded=True,
        ),
        SettingsUsed({"The study's K": own_k}),
    ]


def _patterns_of_days(study: Study, progress: Progress) -> dict[tuple[str, dt.date], int]:
    try:
        clustering = fit_patterns(study, progress=progress)
    except AnalysisError:  # the error over all days needs no patterns
        return {}
    return {(participant, date): pattern for participant, date, pattern in clustering.assignments()}


def _paper_table(errors: Sequence[CoarseningError], by_pattern: Mapping[int, MeanDay]) -> Table:
    rows = {
        row.k: {"k": row.k, "all": f"{row.error:,.1f}", "percent": row.percent_of_k0}
        for row in errors
        if row.k in PAPER_K
    }
    for pattern, mean in by_pattern.items():
        for row in mean.errors():
            rows[row.k][str(pattern)] = f"{row.error:,.0f}"
    columns = {"k": "K", "all": "All days", "percent": "% of K = 0"} | {
        str(p): f"Pattern {p}" for p in by_pattern
    }
    note = "In (steps a minute) squared, summed over the day. Fewer days give a rougher mean and more error."
    return Table("The integrated squared error of the mean day", columns, list(rows.values()), note)


def _figure(mean: MeanDay, errors: Sequence[CoarseningError], own_k: int) -> Figure:
    with drawing(9.6, 3) as canvas:
        left, right = canvas.subplots(1, 2, width_ratios=(2, 3))
        left.plot([row.k for row in errors], [row.error for row in errors], "o-", markersize=2.5)
        left.axvline(own_k, color=GREY, linestyle=":", label="This study")
        left.set(xlabel="Quantiles (K)", ylabel="Integrated squared error", ylim=(0, None))
        left.yaxis.set_major_formatter("{x:,.0f}")
        left.legend()
        right.plot(HOURS, mean.curve(), color=GREY, linewidth=0.5, label="The minutes")
        right.plot(HOURS, mean.curve(own_k), color=COLOURS[0], linewidth=1.1, label=f"K = {own_k}")
        right.set(ylabel="Steps a minute", ylim=(0, None))
        right.legend(loc="upper left")
        day_axis(right)
        return rendered(canvas, "The error by K, and the mean day at the study's own K.")
