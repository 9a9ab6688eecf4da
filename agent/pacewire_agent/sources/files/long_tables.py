"""Any table with a time in each row: Fitabase's, Takeout's, ActiLife's and people's own."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files.faults import Faults
from pacewire_agent.sources.files.intake import (
    READABLE,
    Intake,
    Measure,
    NotMinutes,
    Numbers,
    Origin,
    Rank,
    Who,
)
from pacewire_agent.sources.files.layouts import LEVEL_WORDS, Layout
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import check_ids, content_words, participant_id
from pacewire_agent.sources.files.report import Report
from pacewire_agent.sources.files.staging import Indices, Labels, Rows, Stage, staging
from pacewire_agent.tables.columns import NO_MOMENT, MomentColumn, NumberColumn, NumberStyle
from pacewire_agent.tables.dates import settle_order, split_moment
from pacewire_agent.tables.grids import Block, Grid
from pacewire_agent.tables.names import find_column, fold
from pacewire_agent.tables.options import DateOrder
from pacewire_agent.tables.slices import distinct, end_to_end

_LOG_NAMES = ("duration", "end", "end_time", "end_date", "stop_time", "activity_name", "log_type")
# "Time (UTC+2)" is a wall clock.
_SAYS_UTC = re.compile(r"(?i:(?<![a-z])(utc|gmt)(?![a-z]| ?[+-] ?\d))|(?<=[a-z])(UTC|Utc|GMT)$")


@dataclass(frozen=True, kw_only=True)
class TableFile:
    place: Place
    grid: Grid
    first_row: int  # of the data, in the grid's head
    layout: Layout
    owner: str  # where there is no participant column
    actigraph: bool = False
    sparse: bool = False  # rows are minutes, however far apart
    usual_order: DateOrder | None = None
    stated_epoch_seconds: int | None = None


class ValueColumns:
    def __init__(self, file: TableFile, intake: Intake, faults: Faults) -> None:
        style = NumberStyle(file.grid.name, file.grid.decimal or intake.options.decimal, file.grid.delimiter)
        self._layout, self._faults = file.layout, faults
        self._parsers = {
            measure: NumberColumn(
                style,
                whole=READABLE[measure].whole,
                words=LEVEL_WORDS if measure is Channel.INTENSITY else None,
            )
            for measure in file.layout.values
        }

    def read(self, block: Block, wanted: NDArray[np.bool_]) -> dict[Measure, Numbers]:
        """For each measure, a row for each of the block's, with a value for each minute it covers."""
        found = {}
        for measure, columns in self._layout.values.items():
            cells = end_to_end([block.columns[index] for index in columns.values()])
            numbers = self._parsers[measure].read(cells, block.lines).reshape(len(columns), -1).T
            bad = np.isinf(numbers)
            if (bad_rows := bad.any(axis=1) & wanted).any():
                culprit = block.columns[list(columns.values())[int(bad[bad_rows.argmax()].argmax())]]
                problem = f"no readable number for {READABLE[measure].title}"
                self._faults.add(problem, bad_rows, block.lines, culprit)
            found[measure] = np.full((len(numbers), max(columns) + 1), np.nan)
            found[measure][:, list(columns)] = np.where(bad, np.nan, numbers)
        return found


class _Labels:
    """Numbers for the distinct texts of a column. An empty cell is -1."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}

    def read(self, cells: Sequence[str]) -> Labels:
        texts, which = distinct(cells)
        labels = map(participant_id, texts)
        numbers = [self.texts.setdefault(label, len(self.texts)) if label else -1 for label in labels]
        return np.array(numbers, np.int32)[which]


def _check_twins(layout: Layout, name: str) -> None:
    """Two columns of steps can be two devices or two people."""
    unread = {other.casefold() for other in layout.unread_names()}
    for columns in layout.values.values():
        if (column := layout.names[columns[0]]).casefold() in unread:
            raise InputError.at(name, None, f"two columns are called {column!r}.", "Rename one.")


def _moment_cells(block: Block, columns: tuple[int, ...]) -> Sequence[str]:
    if len(columns) == 1:
        return block.columns[columns[0]]
    dates, times = (block.columns[index] for index in columns)
    bare = {cell: split_moment(cell)[0] for cell in set(dates)}
    return [f"{bare[date]} {time.strip() or '?'}" for date, time in zip(dates, times, strict=True)]


def _fitabase_order(file: TableFile, moments: MomentColumn) -> DateOrder | None:
    """Month first under Fitabase's names and 12-hour times, unless that pulls consecutive days apart."""
    column = file.layout.time[0]
    cells = [cell for _, row in file.grid.head[file.first_row :] for cell in row[column : column + 1]]
    if not file.layout.from_fitabase or not any(re.search(r"(?i)/.*:\d\d [AP]M", cell) for cell in cells):
        return None
    dmy, mdy = (_consecutive(both[n] for both, _ in moments.dates.values()) for n in range(2))
    return "mdy" if mdy >= dmy else None


def _consecutive(dates: Iterable[dt.date | None]) -> int:
    days = {date.toordinal() for date in dates if date}
    return sum(day + 1 in days for day in days)


def _unusable(
    block: Block, file: TableFile, moments: Indices, people: Labels, faults: Faults
) -> NDArray[np.bool_]:
    layout = file.layout
    overlong, header, cut = np.zeros((3, len(moments)), bool)
    overlong[list(block.overlong)] = True
    untimed, cells = moments == NO_MOMENT, block.columns[layout.time[-1]]
    for row in np.flatnonzero(untimed).tolist():
        header[row] = fold(cells[row]) == fold(layout.names[layout.time[-1]]) != ""
    faults.add("more cells than the header", overlong, block.lines, cells)
    if block.lines[-1] == file.grid.cut_line:  # 4/13/20 may be all that is left of 4/13/2016.
        cut[-1] = True
        faults.add("an end that was cut off", cut, block.lines, cells)
    if untimed.any():
        stamps = _moment_cells(block, layout.time)
        faults.add("no readable time", untimed & ~(overlong | header | cut), block.lines, stamps)
    faults.add("no participant", (people < 0) & ~untimed, block.lines, [""] * len(cells))
    return np.asarray(untimed | cut | (people < 0))


def _dates(file: TableFile, moments: MomentColumn, intake: Intake) -> list[dt.date]:
    given, usual = intake.options.date_order, file.usual_order or _fitabase_order(file, moments)
    dates = settle_order(moments.dates, file.grid.name, given, usual)
    readings = [both for both, _ in moments.dates.values()]
    if not given and all(map(all, readings)) and any(both.dmy != both.mdy for both in readings):
        text = f"read with the {'month' if usual == 'mdy' else 'day'} first; --date-order overrides it."
        intake.report.remark(text, file.place.parts[-1])
    return list(dates.values())


def _origin(file: TableFile, stage: Stage, rows: int) -> Origin:
    layout = file.layout
    if find_column(layout.names, _LOG_NAMES) is not None and stage.is_scattered:
        raise NotMinutes("a log of activities")
    known_minutes = (
        layout.wide
        or file.sparse
        or fold(layout.names[layout.time[0]]) == "activityminute"
        or re.search("heartrate_(seconds|1min)", content_words(file.place)) is not None
    )
    # Where most rows could not be read, that is the thing to report, and not the gaps they leave.
    epoch_seconds = stage.epoch_seconds(known_minutes or stage.rows * 2 <= rows)
    if (stated := file.stated_epoch_seconds) and stated < epoch_seconds and stage.rows > 1.5 * stage.times:
        problem = f"its epochs are {stated} seconds long, but its times have lost their seconds."
        raise InputError.at(file.grid.name, None, problem, "Use the export as it came, not saved again.")
    return Origin(
        place=file.place,
        rank=Rank.SECOND_COPY if layout.wide else Rank.USUAL,
        utc=_SAYS_UTC.search(layout.names[layout.time[-1]]) is not None,
        epoch_seconds=epoch_seconds,
    )


def read_long_table(file: TableFile, intake: Intake) -> None:
    layout, faults, total = file.layout, Faults(file.grid.name), 0
    moments, values = MomentColumn(intake.options.date_order), ValueColumns(file, intake, faults)
    people, devices = _Labels(), _Labels()
    with staging() as stage:
        for block in file.grid.blocks(file.first_row, len(layout.names)):
            codes = moments.read(_moment_cells(block, layout.time), block.lines)
            zeros = np.zeros(len(codes), np.int32)
            who = zeros if layout.participant is None else people.read(block.columns[layout.participant])
            device = zeros if layout.device is None else devices.read(block.columns[layout.device]) + 1
            good = ~_unusable(block, file, codes, who, faults)
            numbers = {measure: array[good] for measure, array in values.read(block, good).items()}
            stage.add(Rows(codes[good], who[good], device[good], numbers))
            total += len(codes)
        origin = _origin(file, stage, total)
        faults.settle(total, intake.report)
        _check_twins(layout, file.grid.name)
        check_ids(list(people.texts), file.grid.name)
        labels = [intake.owner(file.owner)] if layout.participant is None else people.texts
        wearers, dates = [Who(label, file.actigraph) for label in labels], _dates(file, moments, intake)
        # ActiLife and the R packages around it write a Z after the device's local time.
        false_utc = file.actigraph and stage.all_say_utc and not origin.utc
        stage.commit(intake, origin, dates, wearers, ["", *devices.texts], trust_offsets=not false_utc)
        _remark(file, intake.report, stage, origin.epoch_seconds, false_utc)


def _remark(file: TableFile, report: Report, stage: Stage, epoch_seconds: int, false_utc: bool) -> None:
    layout, name = file.layout, file.place.parts[-1]
    for remark in file.grid.remarks():
        report.remark(remark)
    if layout.guessed:
        column = layout.names[layout.values[layout.guessed][0]]
        title = READABLE[layout.guessed].title
        report.remark(f"the column {column} was read as {title}; --column overrides it.", name)
    if stage.mets_in_tenths and not layout.from_fitabase:
        report.remark("METs were read as tenths (10 is rest).", name)
    if false_utc and not file.stated_epoch_seconds:
        text = "read as local times, as ActiGraphs keep them. If they are UTC, say UTC in the column's name."
        report.remark(text, name)
    if epoch_seconds < 60 and Channel.VECTOR_MAGNITUDE in layout.values:
        report.remark(
            "short epochs' magnitudes were added up for want of axes, which is a little high.", name
        )
