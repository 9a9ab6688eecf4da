"""Any table with a time in each row: Fitabase's, Takeout's, ActiLife's and people's own."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files.faults import Faults
from pacewire_agent.sources.files.intake import (
    READABLE,
    Ingredient,
    Intake,
    Measure,
    NotMinutes,
    Numbers,
    Origin,
    Rank,
    Who,
)
from pacewire_agent.sources.files.layouts import LEVEL_WORDS, SLEEP_WORDS, Layout, measure_of_type
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import Clue, check_ids, content_words, participant_id
from pacewire_agent.sources.files.report import Report
from pacewire_agent.sources.files.spans import Spans
from pacewire_agent.sources.files.staging import Indices, Labels, Rows, Stage, is_phone, staging
from pacewire_agent.tables.columns import NO_MOMENT, MomentColumn, NumberColumn, NumberStyle
from pacewire_agent.tables.dates import declared_order, settle_order, split_moment
from pacewire_agent.tables.grids import Block, Grid
from pacewire_agent.tables.names import find_column, fold, listed
from pacewire_agent.tables.options import DateOrder
from pacewire_agent.tables.partitions import Partitions
from pacewire_agent.tables.plausibility import MOST_LOST_SHARE, refuse_named_total
from pacewire_agent.tables.slices import distinct, end_to_end

_LOG_NAMES = ("duration", "end", "end_time", "end_date", "stop_time", "activity_name", "log_type")
# "Time (UTC+2)" is a wall clock.
_SAYS_UTC = re.compile(r"(?i:(?<![a-z])(utc|gmt)(?![a-z]| ?[+-] ?\d))|(?<=[a-z])(UTC|Utc|GMT)$")
_WORDS: dict[Measure, Mapping[str, float]] = {
    Channel.INTENSITY: LEVEL_WORDS,
    Channel.SLEEP: SLEEP_WORDS,
    Ingredient.SLEEP_STAGE: SLEEP_WORDS,
}
_LONGEST_MINUTE_SECONDS = 90
# Beside other measures, an `activity` that stays under this is a code.
_LEAST_COUNTS = 100


@dataclass(frozen=True, kw_only=True)
class TableFile:
    place: Place
    grid: Grid
    first_row: int  # of the data, in the grid's head
    layout: Layout
    owner: Clue  # where there is no participant column
    actigraph: bool = False
    sparse: bool = False  # rows are minutes, however far apart
    stated_order: DateOrder | None = None  # by the file's own header
    stated_epoch_seconds: int | None = None


# The measure that some rows name, if they do; which rows those are; and the block's values.
_Part = tuple[Measure | None, NDArray[np.bool_], dict[Measure, Numbers]]


class ValueColumns:
    def __init__(self, file: TableFile, intake: Intake, faults: Faults) -> None:
        style = NumberStyle(file.grid.name, file.grid.decimal or intake.options.decimal, file.grid.delimiter)
        self._layout, self._faults = file.layout, faults
        self._parsers = {
            measure: NumberColumn(style, whole=declared.whole, words=_WORDS.get(measure))
            for measure, declared in READABLE.items()
        }
        self.other_types: Counter[str] = Counter()  # rows, by the measure that they name

    def read(self, block: Block, wanted: NDArray[np.bool_]) -> dict[Measure, Numbers]:
        """For each measure, a row for each of the block's, with a value for each minute it covers."""
        return {
            measure: self._read(measure, at, block, wanted) for measure, at in self._layout.values.items()
        }

    def parts(self, block: Block, wanted: NDArray[np.bool_]) -> Iterator[_Part]:
        """Measures that share a column can each have their own epoch, so their rows are kept apart."""
        own = self.read(block, wanted)
        if not self._layout.typed:
            yield None, wanted, own
            return
        if own:
            yield None, wanted & ~np.isnan(np.hstack(list(own.values()))).all(axis=1), own
        kind, value = self._layout.typed
        words, which = distinct(block.columns[kind])
        for number, word in enumerate(words):
            rows = wanted & (which == number)
            if measure := measure_of_type(word):
                yield measure, rows, {measure: self._read(measure, {0: value}, block, rows)}
            else:
                self.other_types[word.strip()] += int(rows.sum())

    def _read(self, measure: Measure, at: dict[int, int], block: Block, wanted: NDArray[np.bool_]) -> Numbers:
        cells = end_to_end([block.columns[index] for index in at.values()])
        if self._layout.typed:  # Another measure's decimals say nothing of this one's.
            cells = [cell if keep else "" for cell, keep in zip(cells, wanted, strict=True)]
        numbers = self._parsers[measure].read(cells, block.lines).reshape(len(at), -1).T
        bad = np.isinf(numbers)
        if (bad_rows := bad.any(axis=1) & wanted).any():
            culprit = block.columns[list(at.values())[int(bad[bad_rows.argmax()].argmax())]]
            self._faults.add(
                f"no readable number for {READABLE[measure].title}", bad_rows, block.lines, culprit
            )
        numbers[bad] = np.nan
        if list(at) == [0]:
            return numbers
        found = np.full((len(numbers), max(at) + 1), np.nan)
        found[:, list(at)] = numbers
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


def _check_names(layout: Layout, name: str) -> None:
    """Two columns of steps can be two devices or two people."""
    unread = {other.casefold() for other in layout.unread().values()}
    for measure, columns in layout.values.items():
        if (column := layout.names[columns[0]]).casefold() in unread:
            raise InputError.at(name, None, f"two columns are called {column!r}.", "Rename one.")
        if READABLE[measure].adds_up:
            refuse_named_total(name, column, "minute")


def _moment_cells(block: Block, columns: tuple[int, ...]) -> Sequence[str]:
    if len(columns) == 1:
        return block.columns[columns[0]]
    dates, times = (block.columns[index] for index in columns)
    bare = {cell: split_moment(cell)[0] for cell in set(dates)}
    return [f"{bare[date]} {time.strip() or '?'}" for date, time in zip(dates, times, strict=True)]


def _usual_order(file: TableFile, moments: MomentColumn, crosses_midnight: bool) -> DateOrder | None:
    """Month first under Fitabase's names and 12-hour times, unless that pulls consecutive days apart.

    Otherwise the order in which rows that run on through midnight reach the next day.
    """
    column = file.layout.time[0]
    cells = [cell for _, row in file.grid.head[file.first_row :] for cell in row[column : column + 1]]
    dmy, mdy = (_consecutive(both[n] for both, _ in moments.dates.values()) for n in range(2))
    if file.layout.from_fitabase and any(re.search(r"(?i)/.*:\d\d [AP]M", cell) for cell in cells):
        return "mdy" if mdy >= dmy else None
    short_years = any(not re.search(r"\d{4}", text) for text in moments.dates)  # could stand first
    return (
        ("dmy" if dmy else "mdy") if crosses_midnight and not short_years and bool(dmy) != bool(mdy) else None
    )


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


def _dates(file: TableFile, moments: MomentColumn, crosses_midnight: bool, intake: Intake) -> list[dt.date]:
    if stated := file.stated_order or declared_order(file.layout.names[file.layout.time[0]]):
        return list(settle_order(moments.dates, file.grid.name, None, stated).values())
    given, usual = intake.options.date_order, _usual_order(file, moments, crosses_midnight)
    dates = settle_order(moments.dates, file.grid.name, given, usual)
    readings = [both for both, _ in moments.dates.values()]
    if not given and all(map(all, readings)) and any(both.dmy != both.mdy for both in readings):
        text = f"read with the {'month' if usual == 'mdy' else 'day'} first."
        intake.report.advise("date_order", text, "--date-order overrides it.", file.place.parts[-1])
    return list(dates.values())


def _origin(file: TableFile, stage: Stage, report: Report, mostly_unread: bool, short_rows: bool) -> Origin:
    """`short_rows` is for rows that say themselves that they last a minute at most."""
    layout = file.layout
    if find_column(layout.names, _LOG_NAMES) is not None and stage.is_scattered and not short_rows:
        raise NotMinutes("a log of activities")
    known_minutes = (
        layout.wide
        or file.sparse
        or short_rows
        or fold(layout.names[layout.time[0]]) == "activityminute"
        or re.search("heartrate_(seconds|1min)", content_words(file.place)) is not None
    )
    # Where most rows could not be read, that is the thing to report, and not the gaps they leave.
    epoch_seconds = stage.epoch_seconds(known_minutes or mostly_unread)
    if (
        not known_minutes
        and stage.rows > 1
        and stage.is_scattered
        and stage.largest.get(Channel.STEPS, 0) > 0
    ):
        text = "has few rows a minute apart. Each was read as one minute, which is wrong if they span more."
        report.warn(f"{file.place.parts[-1]} {text}")
    if (stated := file.stated_epoch_seconds) and stated < epoch_seconds and stage.rows > 1.5 * stage.times:
        problem = f"its epochs are {stated} seconds long, but its times have lost their seconds."
        raise InputError.at(file.grid.name, None, problem, "Use the export as it came, not saved again.")
    return Origin(
        place=file.place,
        rank=Rank.SECOND_COPY if layout.wide else Rank.USUAL,
        utc=_SAYS_UTC.search(layout.names[layout.time[-1]]) is not None,
        epoch_seconds=epoch_seconds,
    )


class _Reading:
    """One table on its way through."""

    def __init__(self, file: TableFile, intake: Intake, stack: ExitStack) -> None:
        self._file, self._intake, self._stack, layout = file, intake, stack, file.layout
        self._faults, self._total, self._good, self._lengthy = Faults(file.grid.name), 0, 0, 0
        self._moments = MomentColumn(None if file.stated_order else intake.options.date_order)
        self._values = ValueColumns(file, intake, self._faults)
        self._people, self._devices = _Labels(), _Labels()
        self._spans = Spans(layout, [cells for _, cells in file.grid.head[file.first_row :]])
        self._stages: dict[Measure | None, Stage] = {}
        # Of what adds up: the sums in all rows, and in the rows of several minutes.
        self._sums: defaultdict[Measure | None, Numbers] = defaultdict(lambda: np.zeros(2))
        watched = {n: name for n, name in layout.unread().items() if n != self._spans.column}
        if layout.device is not None:
            watched[layout.device] = layout.names[layout.device]
        one_person = intake.options.one_person or file.stated_epoch_seconds or file.sparse
        self._partitions = Partitions({} if one_person else watched, repeats_expected=bool(layout.typed))

    def add(self, block: Block) -> None:
        layout = self._file.layout
        codes = self._moments.read(_moment_cells(block, layout.time), block.lines)
        zeros = np.zeros(len(codes), np.int32)
        who = zeros if layout.participant is None else self._people.read(block.columns[layout.participant])
        device = zeros if layout.device is None else self._devices.read(block.columns[layout.device]) + 1
        good = ~_unusable(block, self._file, codes, who, self._faults)
        self._partitions.add(block.columns, good, codes, who)
        self._total, self._good = self._total + len(codes), self._good + int(good.sum())
        lengthy = self._spans.seconds(block, codes) > _LONGEST_MINUTE_SECONDS
        self._lengthy += int((lengthy & good).sum())
        for kind, rows, values in self._values.parts(block, good):
            for measure, numbers in values.items():
                if self._spans.column is not None and READABLE[measure].adds_up:
                    self._sums[kind] += np.nansum(numbers[rows]), np.nansum(numbers[rows & lengthy])
                    problem = "a span of several minutes"
                    self._intake.report.skip(problem, int((rows & lengthy).sum()), self._file.grid.name)
                    numbers[lengthy] = np.nan
            if kind not in self._stages:
                self._stages[kind] = self._stack.enter_context(staging())
            own = {measure: numbers[rows] for measure, numbers in values.items()}
            self._stages[kind].add(Rows(codes[rows], who[rows], device[rows], own))

    def finish(self) -> None:
        file, intake, name = self._file, self._intake, self._file.grid.name
        if others := +self._values.other_types:
            intake.report.skip(f"of another measure: {listed(list(others), 5)}", others.total(), name)
        origins = self._origins()
        self._faults.settle(self._total, intake.report)
        _check_names(file.layout, name)
        check_ids(list(self._people.texts), name)
        if any(map(is_phone, self._devices.texts)):
            self._partitions.forget(file.layout.device)
        self._partitions.check(name, len(self._people.texts))
        wearers = [Who(file.owner, cell, file.actigraph) for cell in self._people.texts or [""]]
        dates = _dates(file, self._moments, any(s.crosses_midnight for s in self._stages.values()), intake)
        # RADAR-base says only in the folder's name that a phone counted the steps.
        unnamed = file.place.folders[-1] if "key.sourceId" in file.layout.names and file.place.folders else ""
        devices = [unnamed if is_phone(unnamed) else "", *self._devices.texts]
        for stage, origin in origins.items():
            _drop_activity_code(file.layout, stage)
            # ActiLife and the R packages around it write a Z after the device's local time.
            false_utc = file.actigraph and stage.all_say_utc and not origin.utc
            stage.commit(intake, origin, dates, wearers, devices, trust_offsets=not false_utc)
            _remark(file, intake.report, stage, origin.epoch_seconds, false_utc)

    def _origins(self) -> dict[Stage, Origin]:
        """For the measures that come by the minute. The others are reported."""
        origins, refused, report = {}, {}, self._intake.report
        for kind, stage in self._stages.items():
            try:
                if self._sums[kind][1] > MOST_LOST_SHARE * self._sums[kind][0]:
                    raise NotMinutes("rows that each span several minutes")
                if stage.rows or not self._file.layout.typed:
                    unread = self._good * 2 <= self._total
                    short_rows = self._spans.sure and self._lengthy * 2 <= self._good
                    origins[stage] = _origin(self._file, stage, report, unread, short_rows)
            except NotMinutes as reason:
                refused[kind] = reason
        if not origins:
            raise next(iter(refused.values()), NotMinutes("no rows of steps, heart rate or counts"))
        for kind, why in refused.items():
            what = READABLE[kind].title if kind else "other columns"
            report.warn(f"The {what} in {self._file.place.parts[-1]} were not read: {why}.")
        return origins


def _drop_activity_code(layout: Layout, stage: Stage) -> None:
    if layout.guessed is Channel.COUNTS and len(layout.values) > 1:
        column = fold(layout.names[layout.values[Channel.COUNTS][0]])
        if column == "activity" and stage.largest.get(Channel.COUNTS, 0) < _LEAST_COUNTS:
            stage.largest.pop(Channel.COUNTS, None)
            del layout.values[Channel.COUNTS]
            layout.guessed = None


def read_long_table(file: TableFile, intake: Intake) -> None:
    with ExitStack() as stack:
        reading = _Reading(file, intake, stack)
        for block in file.grid.blocks(file.first_row, len(file.layout.names)):
            reading.add(block)
        reading.finish()


def _remark(file: TableFile, report: Report, stage: Stage, epoch_seconds: int, false_utc: bool) -> None:
    layout, name = file.layout, file.place.parts[-1]
    for remark in file.grid.remarks():
        report.remark(remark)
    if layout.guessed:
        column = layout.names[layout.values[layout.guessed][0]]
        title = READABLE[layout.guessed].title
        report.advise("roles", f"the column {column} was read as {title}.", "--column overrides it.", name)
    if stage.mets_in_tenths and not layout.from_fitabase:
        report.remark("METs were read as tenths (10 is rest).", name)
    if false_utc and not file.stated_epoch_seconds:
        text = "read as local times, as ActiGraphs keep them. If they are UTC, say UTC in the column's name."
        report.remark(text, name)
    if epoch_seconds < 60 and Channel.VECTOR_MAGNITUDE in layout.values:
        report.remark(
            "short epochs' magnitudes were added up for want of axes, which is a little high.", name
        )
