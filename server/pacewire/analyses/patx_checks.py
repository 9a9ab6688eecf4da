"""The two validations of Faust et al. (2019), on recordings of heart rate."""

import heapq
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pacewire.analyses.daily import device_figures
from pacewire.analyses.results import Result, tell_all
from pacewire.cohort.progress import Progress
from pacewire.trends import columns
from pacewire.trends.settings import PAPER_COMPLIANT_MINUTES
from pacewire.trends.validations import compare_fillers, compare_with_device
from pacewire_agent import measures
from pacewire_agent.errors import AnalysisError
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings
from pacewire_agent.sources.files import open_recordings
from pacewire_agent.tables import ReadOptions
from pacewire_agent.tables.overriding import overridden


def check_fillers(
    paths: Sequence[Path], reading: ReadOptions, tell: Progress, days: int, blocks: Sequence[int], seed: int
) -> Result:
    with open_recordings(paths, reading) as found:
        tell_all(tell, found.report.lines())
        every_day = (day.channels.get(Channel.HEART_RATE) for recording in found for day in recording.days())
        compliant = (
            np.where(minutes == MISSING, np.nan, minutes)
            for minutes in every_day
            if minutes is not None and np.sum(minutes != MISSING) >= PAPER_COMPLIANT_MINUTES
        )
        chosen = heapq.nsmallest(days, compliant, key=lambda day: np.isnan(day).sum() - len(day))
    if not chosen:
        raise AnalysisError(
            "No day has heart rate in 80% of its minutes.", "Give files from round-the-clock wear."
        )
    tell(f"Fitting {len(chosen)} days, the least complete with {np.sum(~np.isnan(chosen[-1])):,} minutes.")
    return Result(list(compare_fillers(chosen, blocks, seed)), columns.FILLER_COLUMNS)


def check_against_device(
    paths: Sequence[Path],
    reading: ReadOptions,
    tell: Progress,
    tables: Sequence[Path],
    compliant_minutes: int,
    **person: int | None,
) -> Result:
    settings = Settings(person=overridden(Person(), **person), measures=MeasureSettings(segments="off"))
    with open_recordings(paths, reading) as found:
        tell_all(tell, found.report.lines())
        only_person = found.participants[0] if len(found) == 1 else None
        days = {
            (recording.participant, record.date): device_figures.own_levels_only(record, recording)
            for recording in found
            for record in measures.summarize(recording, settings)
            if record.finished
            and record.target_minutes is not None
            and (record.heart_rate_minutes or 0) >= compliant_minutes
        }
    if not days:
        raise AnalysisError(
            f"No day has both target minutes and {compliant_minutes} minutes of heart rate.",
            "Give --age, or a lower --compliant-minutes.",
        )
    figures = device_figures.minute_figures(days)
    if only_person and not reading.participant:
        figures |= device_figures.takeout_figures(paths, only_person)
    for path in tables:
        figures |= device_figures.table_figures(path, reading, only_person)
    if not figures:
        raise AnalysisError(
            "The files hold none of the device's own figures.", "Give a daily table with --device."
        )
    target_minutes = np.array([record.target_minutes for record in days.values()], np.float64)
    rows = compare_with_device(target_minutes, device_figures.as_columns(figures, list(days), target_minutes))
    return Result(rows, columns.AGREEMENT_COLUMNS)
