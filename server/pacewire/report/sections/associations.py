"""Odds ratios of each pattern for each characteristic."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from pacewire.analyses.associations import study_associations
from pacewire.cohort.associations import Association
from pacewire.cohort.multiplicity import ADJUSTMENT_NAMES
from pacewire.report.blocks import Block, Figure, Notice, Progress, SettingsUsed, Table, Text
from pacewire.report.figures import COLOURS, GREY, drawing, rendered
from pacewire.report.wording import p_value
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError

TITLE = "Patterns and participant characteristics"


def build(study: Study, progress: Progress) -> list[Block]:
    settings = study.settings.cohort
    found, alpha = study_associations(study, progress=progress), settings.alpha
    tested = [row for row in found if row.p is not None]
    blocks: list[Block] = [
        Text(
            "For each pattern and each characteristic alone, a logit mixed model gives the odds that a day "
            "is of that pattern. It has a random effect for the person and one for weekend or weekday "
            "within the person. A number's odds ratio is for one unit more. These are associations, not "
            "causes."
        ),
        Text(f"With the patterns, {_tally(found, alpha)}"),
    ]
    if significant := [row for row in tested if _is_significant(row, alpha)]:
        blocks.append(_table("Significant after adjustment", significant, alpha, folded=False))
    if tested:
        blocks.append(_figure(tested, alpha))
    blocks.append(_table("Every odds ratio", found, alpha, folded=bool(tested)))
    try:
        on_totals = study_associations(study, progress=progress, total_only=True)
    except AnalysisError as error:
        blocks.append(Notice(f"There is no comparison with clusters on the total alone. {error}"))
    else:
        blocks.append(Text(f"With clusters on the total alone, {_tally(on_totals, alpha)}"))
        blocks.append(
            _table("Every odds ratio for clusters on the total alone", on_totals, alpha, folded=True)
        )
    used = {
        "Model": "pattern ~ characteristic + (1 | person / weekend), by Laplace's approximation",
        "Tests and intervals": "t, with degrees of freedom counted in people",
        "Adjustment": f"{ADJUSTMENT_NAMES[settings.adjust]}, over all patterns and characteristics",
        "Significance level": alpha,
    }
    return [*blocks, SettingsUsed(used)]


def _is_significant(row: Association, alpha: float) -> bool:
    return row.p_adjusted is not None and row.p_adjusted <= alpha


def _tally(rows: Sequence[Association], alpha: float) -> str:
    tested = sum(row.p is not None for row in rows)
    significant = sum(_is_significant(row, alpha) for row in rows)
    others = f" Another {len(rows) - tested} could not be estimated; the table says why." * (
        tested < len(rows)
    )
    return f"{significant} of {tested} odds ratios differ from 1 after adjustment.{others}"


def _term(row: Association) -> str:
    return f"{row.characteristic}: {row.level} against {row.reference}" if row.level else row.characteristic


def _interval(row: Association) -> str | None:
    if row.odds_ratio is None or row.low is None or row.high is None:
        return None
    # For a characteristic in small units the ratio is close to 1, and two decimals would hide it.
    decimals = min(max(2, 1 - math.floor(math.log10(min(row.high - row.low, row.low)))), 6)
    ratio, low, high = (f"{value:,.{decimals}f}" for value in (row.odds_ratio, row.low, row.high))
    return f"{ratio} ({low}\N{EN DASH}{high})"


def _table(caption: str, rows: Sequence[Association], alpha: float, *, folded: bool) -> Table:
    columns = {"term": "Characteristic", "pattern": "Pattern", "people": "People"}
    columns |= {"ratio": f"Odds ratio ({100 * (1 - alpha):g}% interval)", "p": "p", "adjusted": "Adjusted p"}
    if any(row.note for row in rows):
        columns["note"] = "Note"
    lines = [
        {"term": _term(row), "pattern": row.pattern, "people": row.people, "ratio": _interval(row)}
        | {"p": p_value(row.p), "adjusted": p_value(row.p_adjusted), "note": row.note or ""}
        for row in sorted(rows, key=_term)
    ]
    return Table(caption, columns, lines, folded=folded)


def _figure(rows: Sequence[Association], alpha: float) -> Figure:
    terms = {term: list(own) for term, own in groupby(sorted(rows, key=_term), _term)}
    patterns, columns = max(row.pattern for row in rows), min(len(terms), 2 if len(terms) == 4 else 3)
    lines = math.ceil(len(terms) / columns)
    with drawing(3.2 * columns, (1 + 0.17 * patterns) * lines) as canvas:
        for index, (term, own) in enumerate(terms.items()):
            axes = canvas.add_subplot(lines, columns, index + 1)
            _forest(axes, own, alpha)
            axes.set_title(term.replace(": ", ":\n", 1))
            axes.set(yticks=range(1, patterns + 1), ylim=(patterns + 0.6, 0.4))
            axes.set_ylabel("" if index % columns else "Pattern")
        return rendered(
            canvas,
            "Odds ratios and intervals, on a log scale. Filled marks are significant after adjustment.",
        )


def _forest(axes: Axes, rows: Sequence[Association], alpha: float) -> None:
    axes.axvline(1, color=GREY, linewidth=0.8)
    for row in rows:
        colour, face = (COLOURS[1], COLOURS[1]) if _is_significant(row, alpha) else (COLOURS[0], "white")
        low, ratio, high = np.array([row.low, row.odds_ratio, row.high], np.float64)
        axes.plot([low, high], [row.pattern] * 2, color=colour, linewidth=1.1)
        axes.plot(ratio, row.pattern, "o", color=colour, markerfacecolor=face, markersize=4.5)
    axes.set_xscale("log")
    decades = np.ptp(np.log10(axes.get_xlim()))
    # A log scale's own ticks are too few in a narrow range.
    wide = LogLocator(subs=(1, 2, 5) if decades < 2 else (1,), numticks=6)
    ticks = MaxNLocator(5, steps=(1, 2, 5, 10)) if decades < 0.7 else wide
    axes.xaxis.set(major_locator=ticks, minor_locator=NullLocator())
    axes.xaxis.set_major_formatter("{x:g}")
