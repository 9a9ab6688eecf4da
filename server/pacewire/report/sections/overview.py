"""How much data there is, and what the trend tests and the decline alarm have found."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pacewire.cohort.validity import valid_day_words
from pacewire.exports import find_table
from pacewire.report.blocks import Block, Figure, Notice, Progress, SettingsUsed, Table, Text
from pacewire.report.figures import COLOURS, GREY, drawing, rendered
from pacewire.report.wording import signed_percent
from pacewire.store.days import in_study, usable
from pacewire.store.tables import days, participants
from pacewire.study import Study
from pacewire.trends.notes import method_warning
from pacewire_agent.calendars import dates_between
from pacewire_agent.errors import AnalysisError

TITLE = "Trends and alarms"

_DIRECTIONS = {"rising": "Rising", "falling": "Falling", "none": "No trend", "untested": "Untested"}
_MOST_UNFOLDED_ALARMS = 15


def build(study: Study, progress: Progress) -> list[Block]:
    span = (sa.func.min(days.c.date), sa.func.max(days.c.date))
    amounts = sa.select(sa.func.count(), sa.func.count(days.c.participant_id.distinct()), *span)
    with study.store.reading() as db:
        count, people, first, last = db.execute(amounts.join_from(days, participants).where(in_study())).one()
        valid = db.execute(sa.select(days.c.date, days.c.steps).join(participants).where(usable())).all()
    if not count:
        raise AnalysisError("The study has no days yet.", "Enrol people, or import recordings.")
    blocks: list[Block] = [
        Text(
            f"Participants with data: {people:,}. They have given {count:,} days from {first} to {last}, of "
            f"which {len(valid):,} ({len(valid) / count:.0%}) are valid and not marked ill or holiday. Only "
            f"those enter a test or a model. {valid_day_words(study.settings.measures)}"
        )
    ]
    steps_by_date: defaultdict[dt.date, list[int]] = defaultdict(list)
    for date, steps in valid:
        if steps is not None:
            steps_by_date[date].append(steps)
    if len(steps_by_date) > 1:
        blocks.append(_figure(steps_by_date))
    progress("Bringing trends and alarms up to date")
    trends, alarms = study.settings.trends, study.settings.alarms
    if warning := method_warning(trends.method):
        blocks.append(Notice(warning))
    used = {
        "Trend test": trends.method,
        "Significance level": trends.alpha,
        "Days between windows": trends.step_days,
        "Measures watched by the alarm": list(alarms.watched),
        "False alarms allowed a person-year": alarms.false_alarms_per_person_year,
    }
    return [*blocks, _windows(study), _alarms(study), SettingsUsed(used)]


def _windows(study: Study) -> Block:
    counts: defaultdict[tuple[str, int], Counter[str]] = defaultdict(Counter)
    for row in find_table("trends").rows(study, None):
        counts[row["measure"], row["days"]][row["direction"]] += 1
    if not counts:
        return Text("Nobody has yet been in the study for a whole trend window.")
    rows = [
        {"measure": measure, "days": length, "windows": tally.total()}
        | {key: tally[key] for key in _DIRECTIONS}
        for (measure, length), tally in sorted(counts.items())
    ]
    columns = {"measure": "Measure", "days": "Window (days)", "windows": "Windows"} | _DIRECTIONS
    note = "Each window is tested alone, so some are called a trend by chance, and few short trends last."
    return Table("Windowed trend tests", columns, rows, f"{note} One with too few valid days is untested.")


def _alarms(study: Study) -> Block:
    found = sorted(find_table("alarms").rows(study, None), key=lambda row: row["date"], reverse=True)
    if not found:
        return Text(
            "No decline alarm has been raised. The alarm needs some weeks of a person's own days first."
        )
    columns = {"participant": "Participant", "measure": "Measure", "date": "Raised", "onset": "Onset"}
    columns |= {"change": "Change (95% interval)", "recovered": "Closed", "outcome": "Outcome"}
    rows = [{**row, "change": _change(row)} for row in found]
    return Table(f"Decline alarms: {len(rows):,}", columns, rows, folded=len(rows) > _MOST_UNFOLDED_ALARMS)


def _change(alarm: Mapping[str, Any]) -> str | None:
    change, low, high = (signed_percent(alarm[f"change_{part}"]) for part in ("percent", "low", "high"))
    return None if alarm["change_percent"] is None else f"{change} ({low} to {high})"


def _figure(steps_by_date: Mapping[dt.date, Sequence[int]]) -> Figure:
    dates = list(dates_between(min(steps_by_date), max(steps_by_date)))
    axis = np.arange(len(dates))
    daily = [steps_by_date.get(date, ()) for date in dates]
    low, median, high = np.array([np.percentile(s, (25, 50, 75)) if s else [np.nan] * 3 for s in daily]).T
    with drawing(9.6, 3.6) as canvas:
        above, below = canvas.subplots(2, sharex=True, height_ratios=(3, 1))
        above.fill_between(axis, low, high, color=COLOURS[0], alpha=0.18, linewidth=0)
        above.plot(axis, median, color=COLOURS[0], marker=".", markersize=2.5, linewidth=1.1)
        above.set(ylabel="Steps a day", ylim=(0, None))
        above.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        below.fill_between(axis, [len(steps) for steps in daily], step="mid", color=GREY, linewidth=0)
        below.set(ylabel="People", ylim=(0, None))
        below.yaxis.set_major_locator(MaxNLocator(2, integer=True))
        labelled = axis[:: len(dates) // 7 + 1]
        below.set_xticks(labelled, [dates[day].isoformat() for day in labelled])
        canvas.align_ylabels()
        return rendered(
            canvas, "Median steps with the middle half of participants, and how many had a valid day."
        )
