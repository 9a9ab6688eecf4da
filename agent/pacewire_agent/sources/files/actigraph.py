"""ActiGraph's .agd files and ActiLife's CSV exports. Times are on the device's own clock."""

import datetime as dt
import re
import sqlite3
from contextlib import closing
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.settings import Placement
from pacewire_agent.sources.files.faults import Faults
from pacewire_agent.sources.files.intake import Ingredient, Intake, Measure, NotMinutes, Numbers, Origin, Who
from pacewire_agent.sources.files.layouts import Layout, check_roles, recognise
from pacewire_agent.sources.files.long_tables import TableFile, ValueColumns, read_long_table
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import file_owner
from pacewire_agent.tables.dates import (
    DAY_SECONDS,
    EPOCH,
    TICKS_AT_EPOCH,
    parse_date,
    parse_time,
    settle_order,
    split_moment,
)
from pacewire_agent.tables.decoding import Stream, damaged, seekable_copy
from pacewire_agent.tables.grids import Grid, RowGrid
from pacewire_agent.tables.numerals import parse_number
from pacewire_agent.tables.options import DateOrder

SQLITE_MAGIC = b"SQLite format 3\0"
_AGD_COLUMNS: dict[str, Measure] = {
    "axis1": Channel.COUNTS,
    "axis2": Ingredient.AXIS_2,
    "axis3": Ingredient.AXIS_3,
    "steps": Channel.STEPS,
    "hr": Channel.HEART_RATE,
    "heartrate": Channel.HEART_RATE,
}
# The columns after the first in an export with no names, and the bit of the mode number that turns each on.
_MODE_BITS = ((Ingredient.AXIS_2, 4), (Ingredient.AXIS_3, 8), (Channel.STEPS, 1), (Channel.HEART_RATE, 2))
_NOT_COUNTS = re.compile(r"lux|light|incl|magnitude|^vm$|date|time|epoch|sleep|awake", re.IGNORECASE)
_PLACEMENTS: dict[str, Placement] = {
    "waist": "hip",
    "hip": "hip",
    "wrist": "wrist",
    **dict.fromkeys(("ankle", "thigh", "upper arm", "chest"), "other"),
}
_HEADER_LINES = 10
_EXPORT_AGAIN = "Export it from ActiLife again."


def _check_epoch(seconds: float) -> int:
    if seconds < 1:
        raise NotMinutes("raw acceleration, not counts")
    if seconds > 60:
        raise NotMinutes(f"epochs of {seconds:g} seconds")
    return int(seconds)


def _without_silence(values: dict[Measure, Numbers]) -> dict[Measure, Numbers]:
    """With no chest strap in range, an ActiGraph writes a heart rate of 0."""
    if (beats := values.get(Channel.HEART_RATE)) is not None:
        values[Channel.HEART_RATE] = np.where(beats == 0, np.nan, beats)
    return values


def read_agd(place: Place, stream: Stream, intake: Intake) -> None:
    """Of the settings, which also describe the wearer, only the epoch and the limb are read."""
    with seekable_copy(stream) as copy:
        address = f"{Path(copy.name).as_uri()}?mode=ro&immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as db:
            try:
                _read_epochs(db, place, intake)
            except (sqlite3.Error, ValueError) as error:
                raise damaged(place.name, error) from None


def _read_epochs(db: sqlite3.Connection, place: Place, intake: Intake) -> None:
    tables = {name for (name,) in db.execute("SELECT lower(name) FROM sqlite_master WHERE type = 'table'")}
    present = {row[1].lower() for row in db.execute("PRAGMA table_info(data)")}
    if not {"settings", "data"} <= tables or not {"datatimestamp", "axis1"} <= present:
        raise NotMinutes("a database that is not an .agd file")
    stated = db.execute(
        "SELECT settingValue FROM settings WHERE lower(settingName) = 'epochlength'"
    ).fetchone()
    origin = Origin(place=place, epoch_seconds=_check_epoch((stated and parse_number(str(stated[0]))) or 60))
    who, columns = Who(file_owner(place), actigraph=True), [c for c in _AGD_COLUMNS if c in present]
    limb = db.execute("SELECT settingValue FROM settings WHERE lower(settingName) = 'limb'").fetchone()
    if placement := _PLACEMENTS.get(str(limb and limb[0]).strip().lower()):
        intake.wearers[who].placements.append(placement)
    second = f"coalesce((CAST(dataTimestamp AS INTEGER) - {TICKS_AT_EPOCH}) / 10000000, 0)"
    cursor = db.execute(f"SELECT {second}, {', '.join(columns)} FROM data")
    while rows := cursor.fetchmany(20_000):
        table = np.array(rows, np.float64)
        values = {_AGD_COLUMNS[column]: table[:, n] for n, column in enumerate(columns, 1)}
        intake.add(who, origin, table[:, 0].astype(np.int64), _without_silence(values))


class ActiLifeHeader:
    """The ten lines above an export's data."""

    def __init__(self, grid: Grid, first_row: int) -> None:
        self._name = grid.name
        rows = grid.head[first_row : first_row + _HEADER_LINES]
        self._lines = [(line, " ".join(cell.strip() for cell in cells).strip()) for line, cells in rows]
        rules = (n for n, (_, text) in enumerate(self._lines) if n and text.lstrip("'=").startswith("-----"))
        self.end_row = first_row + next(rules, _HEADER_LINES - 1) + 1
        declared = re.search(r"date format\s+([dmy])[a-z]*(\W)", self._lines[0][1], re.IGNORECASE)
        orders: dict[str, DateOrder] = {"d": "dmy", "m": "mdy", "y": "ymd"}
        self.order = orders[declared[1].lower()] if declared else None
        self._separator = declared[2] if declared else ""

    @classmethod
    def find(cls, grid: Grid) -> "ActiLifeHeader | None":
        for index, (_, cells) in enumerate(grid.head[:5]):
            if re.search(r"file created by actigraph", " ".join(cells), re.IGNORECASE):
                return cls(grid, index)
        return None

    def _entry(self, label: str, position: int) -> tuple[int, str]:
        """By its label, or by its position where the label is in another language."""
        labelled = [entry for entry in self._lines if entry[1].lower().startswith(label)]
        line, text = (labelled or self._lines[position : position + 1] or [(self._lines[-1][0], "")])[0]
        return line, re.sub(r"^\D*", "", text)

    def _seconds(self, label: str, position: int) -> int:
        line, text = self._entry(label, position)
        if not (time := parse_time(text)):
            raise InputError.at(self._name, f"line {line}", f"the {label} cannot be read.", _EXPORT_AGAIN)
        return time.second

    def epoch_seconds(self) -> int:
        return _check_epoch(self._seconds("epoch period", 4))

    def start_second(self, given: DateOrder | None) -> int:
        """The download date helps with the order: some exports do not keep the format they declare."""
        (line, start), (download_line, download) = (
            self._entry("start date", 3),
            self._entry("download date", 6),
        )
        declared = self.order if self._separator in start else None
        given = None if declared else given  # The option is for the files that do not say.
        year_first = given or (self.order if self.order == "ymd" else None)
        if not (readings := parse_date(start, year_first)):
            raise InputError.at(self._name, f"line {line}", "the start date cannot be read.", _EXPORT_AGAIN)
        dates = {start: (readings, line)}
        if also := parse_date(download, year_first):
            dates.setdefault(download, (also, download_line))
        date = settle_order(dates, self._name, given, declared)[start]
        return (date - EPOCH).days * DAY_SECONDS + self._seconds("start time", 2)

    def order_of(self, first_cell: str, given: DateOrder | None) -> DateOrder | None:
        """The order in which the first row's date is the start date. A spreadsheet can rewrite only one."""
        try:
            start = EPOCH + dt.timedelta(days=self.start_second(given) // DAY_SECONDS)
        except InputError:
            return None
        readings = parse_date(split_moment(first_cell)[0])
        return None if not readings or start not in readings else "dmy" if readings.dmy == start else "mdy"

    def measures(self) -> list[Measure]:
        """In the order of the columns. Empty without a mode."""
        mode = re.search(r"mode\s*=\s*(\d{1,4})", " ".join(text for _, text in self._lines), re.IGNORECASE)
        return [Channel.COUNTS, *(kind for kind, bit in _MODE_BITS if int(mode[1]) & bit)] if mode else []

    def unnamed_layout(self, cells: list[str]) -> Layout:
        stamps, measures = len(list(takewhile(_is_stamp, cells))), self.measures()
        if not measures or stamps > 2 or stamps + len(measures) > len(cells):
            problem = "the columns have no names, and the header's Mode does not say what they are."
            raise InputError.at(self._name, None, problem, "Export it from ActiLife with column headers.")
        values = {measure: {0: index} for index, measure in enumerate(measures, stamps)}
        return Layout(names=[""] * len(cells), time=tuple(range(stamps)), values=values)


def _is_stamp(cell: str) -> bool:
    return parse_number(cell) is None and bool(parse_date(split_moment(cell)[0]) or parse_time(cell))


def _epoch_rows(grid: Grid, header: ActiLifeHeader) -> Grid:
    """A .dat file has the epochs' values one after another, with as many to a line as fit."""
    values = (
        (line, value)
        for block in grid.blocks(header.end_row, 1)
        for line, text in zip(block.lines, block.columns[0], strict=True)
        for value in text.split() or ["?"]
    )
    width = len(header.measures()) or 1
    epochs = iter(lambda: list(islice(values, width)), [])
    rows = ((epoch[0][0], [value for _, value in epoch]) for epoch in epochs)
    return RowGrid(grid.name, chain(grid.head[: header.end_row], rows))


def _named_layout(names: list[str], rows: list[list[str]], header: ActiLifeHeader, intake: Intake) -> Layout:
    """The mode says what the columns with unknown names hold, where it agrees on the known ones."""
    layout = recognise(names, rows, "", check_roles(intake.options.columns))
    layout.guessed = None  # Here `Activity` can only be counts.
    by_mode = {kind: {0: n} for n, kind in enumerate(header.measures(), max(layout.time, default=-1) + 1)}
    if layout.values and all(
        by_mode.get(kind, columns) == columns for kind, columns in layout.values.items()
    ):
        unread = layout.unread()
        layout.values = {
            kind: at for kind, at in by_mode.items() if _is_unknown(unread.get(at[0]))
        } | layout.values
    return layout


def _is_unknown(name: str | None) -> bool:
    return name is not None and not _NOT_COUNTS.search(name)


def read_actilife(place: Place, grid: Grid, header: ActiLifeHeader, intake: Intake) -> None:
    data = [cells for _, cells in grid.head[header.end_row : header.end_row + 1]]
    if data and len(data[0]) == 1 and re.fullmatch(r"[\d\s]+", data[0][0]):
        grid = _epoch_rows(grid, header)
    epoch, rows = header.epoch_seconds(), [cells for _, cells in grid.head[header.end_row :]]
    first = next(
        (n for n, row in enumerate(rows) if any(parse_number(cell) is not None for cell in row)), None
    )
    if first is None:
        raise NotMinutes("no rows")
    named = (_named_layout(names, rows[first:], header, intake) for names in rows[:first])
    layout = next((layout for layout in named if layout.values), None) or header.unnamed_layout(rows[first])
    intake.note_columns(layout.names)
    intake.report.unread_columns(list(filter(_is_unknown, layout.unread().values())), place.parts[-1])
    first_stamp = "".join(rows[first][index] for index in layout.time[:1] if index < len(rows[first]))
    file = TableFile(
        place=place,
        grid=grid,
        first_row=header.end_row + first,
        layout=layout,
        owner=file_owner(place),
        actigraph=True,
        stated_epoch_seconds=epoch,
        stated_order=header.order_of(first_stamp, intake.options.date_order),
    )
    if layout.time:
        read_long_table(file, intake)
    else:
        _read_untimed(file, header.start_second(intake.options.date_order), epoch, intake)


def _read_untimed(file: TableFile, start_second: int, epoch: int, intake: Intake) -> None:
    """Each row is one epoch after the last, so a row that cannot be read still takes its turn."""
    faults, count = Faults(file.grid.name), 0
    columns, who = ValueColumns(file, intake, faults), Who(file.owner, actigraph=True)
    origin = Origin(place=file.place, epoch_seconds=epoch)
    for block in file.grid.blocks(file.first_row, len(file.layout.names)):
        rows = np.arange(len(block.lines))
        overlong = np.isin(rows, block.overlong)
        faults.add("more cells than the first", overlong, block.lines, block.columns[0])
        values = {measure: array.ravel() for measure, array in columns.read(block, ~overlong).items()}
        intake.add(who, origin, start_second + (count + rows) * epoch, _without_silence(values))
        count += len(rows)
    faults.settle(count, intake.report)
