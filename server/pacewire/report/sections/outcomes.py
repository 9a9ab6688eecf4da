"""The two case studies of Faust et al.: survey answers by trend group, and by the trends of close ties."""

import math
from collections.abc import Sequence
from itertools import groupby

from pacewire.analyses.outcomes import study_outcomes, study_surveys, trend_groups
from pacewire.cohort.multiplicity import ADJUSTMENT_NAMES
from pacewire.cohort.outcomes import Outcome
from pacewire.report.blocks import Block, Figure, Heading, Notice, Progress, SettingsUsed, Table, Text
from pacewire.report.figures import COLOURS, drawing, rendered
from pacewire.report.wording import p_value, signed_percent
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError

TITLE = "Outcomes by trend group"

_LOOKS = {"rising": (COLOURS[0], "^"), "falling": (COLOURS[1], "v")}


def build(study: Study, progress: Progress) -> list[Block]:
    settings, waves = study.settings.cohort, study_surveys(study).waves
    progress("Labelling long-term trends")
    groups = trend_groups(study)
    found = study_outcomes(study, trends=groups.directions)
    if not any(row.means for row in found):
        raise AnalysisError(f"No trend group is large enough to test. {groups.remark()}")
    blocks: list[Block] = [
        Text(
            f"{groups.remark()} Within each group, answers are compared across waves by Friedman's test, or "
            "by Wilcoxon's where there are two (Faust et al. 2019, doi:10.2196/11075). A missing answer is "
            "filled with the one before, and a person who missed the first is left out. One group being "
            "significant and another not does not show that they differ."
        ),
        _table("Change from the first wave to the last", found),
    ]
    blocks.append(_figure(found))
    blocks.append(Heading("With and without a close tie of the same trend"))
    try:
        by_ties = study_outcomes(study, by_ties=True, trends=groups.directions)
    except AnalysisError as error:
        blocks.append(Notice(str(error)))
    else:
        count = settings.strongest_ties
        blocks.append(
            Text(f"A person's close ties are the {count} they were in contact with on the most days.")
        )
        if any(row.means for row in by_ties):
            blocks.append(_table("Change from the first wave to the last, by ties", by_ties))
        else:
            blocks.append(Notice("Once the groups are divided by their ties, none is large enough to test."))
    used = {
        "Trend measure": groups.measure,
        "Waves": list(waves),
        "Strongest ties": settings.strongest_ties,
        "Adjustment": f"{ADJUSTMENT_NAMES[settings.adjust]}, within each table",
    }
    return [*blocks, SettingsUsed(used)]


def _table(caption: str, rows: Sequence[Outcome]) -> Table:
    columns = {"question": "Question", "trend": "Trend"}
    if any(row.same_trend_tie is not None for row in rows):
        columns["tie"] = "Same-trend tie"
    columns |= {"people": "People", "left_out": "Left out", "filled": "Filled"}
    columns |= {"first": "First mean", "last": "Last mean"}
    columns |= {"change": "Change", "test": "Test", "p": "p", "adjusted": "Adjusted p"}
    # Each remark stands once under the table, where there is room for it.
    notes = {note: n for n, note in enumerate(dict.fromkeys(row.note for row in rows if row.note), 1)}
    if notes:
        columns["note"] = "Note"
    lines = [
        {"question": row.question, "trend": row.trend, "tie": row.same_trend_tie, "people": row.people}
        | {"left_out": row.left_out, "filled": row.filled, "first": row.means[:1], "last": row.means[-1:]}
        | {"change": signed_percent(row.change_percent), "test": row.test and row.test.capitalize()}
        | {"p": p_value(row.p), "adjusted": p_value(row.p_adjusted), "note": notes.get(row.note or "", "")}
        for row in rows
    ]
    return Table(caption, columns, lines, " ".join(f"({number}) {note}" for note, number in notes.items()))


def _figure(rows: Sequence[Outcome]) -> Figure:
    drawn = (row for row in rows if row.means)
    questions = {question: list(own) for question, own in groupby(drawn, lambda row: row.question)}
    columns = min(len(questions), 3)
    lines = math.ceil(len(questions) / columns)
    with drawing(3.2 * columns, 2.1 * lines + 0.3) as canvas:
        keys = {}
        for index, (question, groups) in enumerate(questions.items()):
            axes = canvas.add_subplot(lines, columns, index + 1)
            for group in groups:
                colour, marker = _LOOKS[group.trend]
                (keys[group.trend],) = axes.plot(group.means, color=colour, marker=marker, markersize=5)
            # An axis that fitted the lines alone would make the smallest change look large.
            start = groups[0].means[0]
            axes.update_datalim([(0, 0.8 * start), (0, 1.2 * start)])
            waves = groups[0].waves
            crowded = sum(map(len, waves)) > 32
            axes.set_xticks(
                range(len(waves)), waves, rotation=30 * crowded, ha="right" if crowded else "center"
            )
            axes.set(title=question, ylabel="" if index % columns else "Mean answer")
        canvas.legend(keys.values(), keys.keys(), loc="outside upper right", ncols=2)
        return rendered(canvas, "The mean answer in each wave.")
