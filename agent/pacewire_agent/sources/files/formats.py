"""Telling what a file is, and handing it to its reader."""

import re
from collections.abc import Iterator
from itertools import chain

from pacewire_agent.sources.files import actigraph, replies, sleep, takeout
from pacewire_agent.sources.files.intake import Ingredient, Intake, NotMinutes, Who
from pacewire_agent.sources.files.layouts import (
    KNOWN_NAMES,
    MEASURE_NAMES,
    RESTING_NAMES,
    Layout,
    check_roles,
    recognise,
    require_minutes,
)
from pacewire_agent.sources.files.long_tables import TableFile, read_long_table
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import (
    Clue,
    content_words,
    file_owner,
    participant_id,
    rapids_id,
    takeout_owner,
)
from pacewire_agent.tables.decoding import Stream, peek_text
from pacewire_agent.tables.foreign import ForeignFormat, refuse_foreign
from pacewire_agent.tables.grids import Grid, NotATable
from pacewire_agent.tables.json_text import looks_like_json
from pacewire_agent.tables.names import (
    DATE_NAMES,
    PARTICIPANT_NAMES,
    find_column,
    fold,
    listed,
    tidy,
    without_unit,
)
from pacewire_agent.tables.opening import open_grids
from pacewire_agent.tables.table import table_of

_NOT_A_TABLE = "not a table or a known export"


def read_member(place: Place, stream: Stream, intake: Intake) -> None:
    try:
        for kind in _read(place, stream, intake):
            intake.report.files[kind] += 1
    except NotMinutes as reason:
        intake.report.passed_over[str(reason)].append(place.name if place.given else place.parts[-1])
    except ForeignFormat as error:
        intake.report.passed_over[_reason(error)].append(place.name if place.given else place.parts[-1])
        intake.report.remark(error.fix, place.parts[-1])
        intake.advice.append(error.fix)


def _reason(error: NotATable) -> str:
    return error.problem.rpartition(": ")[2].rstrip(".")


def _read(place: Place, stream: Stream, intake: Intake) -> Iterator[str]:
    """Yields the name of the format."""
    if takeout.is_unused(place):
        raise NotMinutes(takeout.UNUSED)
    refuse_foreign(stream, place.name)
    head = peek_text(stream)
    if stream.peek().startswith(actigraph.SQLITE_MAGIC):
        actigraph.read_agd(place, stream, intake)
        yield "ActiGraph"
    elif looks_like_json(head) and '"resourceType"' in head:
        raise NotMinutes("FHIR resources, which `pacewire trend` reads")
    elif looks_like_json(head) and sleep.is_log_json(head):
        sleep.read_log_json(place, stream, takeout.export_wearer(place, intake)[0], intake)
        yield "Fitbit sleep"
    elif looks_like_json(head) and replies.is_reply(head):
        replies.read_replies(place, stream, head, intake)
        yield "API reply"
    elif looks_like_json(head) and takeout.is_export_json(head):
        takeout.read_export_json(place, stream, head, intake)
        yield "Takeout"
    elif looks_like_json(head) and not _is_relevant(place, head, intake):
        raise NotMinutes(_NOT_A_TABLE)
    else:
        yield from _read_grids(place, stream, _is_relevant(place, head, intake), intake)


def _is_relevant(place: Place, head: str, intake: Intake) -> bool:
    """A file that was asked for, or that names a measure, is not passed over for being broken."""
    wanted = [
        *intake.options.columns.values(),
        "activity_minute",
        "activity_hour",
        "fitbit_data",
        "log_id",
        *RESTING_NAMES,
        *chain(*MEASURE_NAMES.values()),
    ]
    cells = {fold(without_unit(cell)) for cell in set(re.split(r'[,;\t|\r\n"]', head))}
    markup = head.lstrip().startswith("<")
    vague = "value" in cells and not cells.isdisjoint({"time", "datetime", "timestamp"})
    known = cells & set(map(fold, wanted)) or vague or "by actigraph" in head.lower()
    return place.given or (bool(known) and not markup)


def _read_grids(place: Place, stream: Stream, relevant: bool, intake: Intake) -> Iterator[str]:
    kinds, reasons = [], []
    try:
        for grid in open_grids(stream, place.name, intake.options):
            try:
                kinds.append(_read_grid(place, grid, intake))
            except NotMinutes as reason:
                reasons.append(reason)
    except NotATable as error:
        if relevant or kinds:
            raise
        reasons.append(NotMinutes(_reason(error)))
    if not kinds:
        raise reasons[0] if reasons else NotMinutes(_NOT_A_TABLE)
    yield kinds[0]


def _read_grid(place: Place, grid: Grid, intake: Intake) -> str:
    if len(grid.head) < 2:
        raise NotMinutes("no rows")
    if actilife := actigraph.ActiLifeHeader.find(grid):
        actigraph.read_actilife(place, grid, actilife, intake)
        return "ActiGraph"
    if takeout.is_profile(place, grid):
        takeout.read_profile(place, grid, intake)
        return "Takeout"
    mapping = check_roles(intake.options.columns)
    header = grid.header_row([*mapping.values(), *KNOWN_NAMES, *PARTICIPANT_NAMES, *DATE_NAMES])
    names, *rows = (cells for _, cells in grid.head[header:])
    if not rows:
        raise NotMinutes("no rows")
    if logs := sleep.table_layout(names, place):
        owner = file_owner(place, grid.sheet)
        read_long_table(
            TableFile(place=place, grid=grid, first_row=header + 1, layout=logs, owner=owner, sparse=True),
            intake,
        )
        return "Fitabase"
    layout = recognise(names, rows, content_words(place), mapping)
    intake.note_columns(names)
    if layout.participant is None and (device := rapids_id(names, place)):
        layout.participant = find_column(names, [device])
    if (reply := find_column(names, ["fitbit_data"])) is not None:
        replies.read_reply_table(place, grid, header, layout.participant, reply, intake)
        return "API reply"
    if takeout.is_export_table(place, layout):
        _read_export_table(place, grid, header, layout, intake)
        return "Takeout"
    if not layout.values and layout.time and find_column(names, RESTING_NAMES) is not None:
        _read_resting_rates(grid, header, layout, file_owner(place), intake)
        return "resting-rate"
    try:
        require_minutes(layout)
    except NotMinutes as reason:
        if place.given:
            raise NotMinutes(f"{reason} among {listed([tidy(name) for name in names])}") from None
        raise
    from_actigraph = Ingredient.AXIS_2 in layout.values or "axis1" in map(fold, names)
    owner = file_owner(place, grid.sheet)
    file = TableFile(
        place=place, grid=grid, first_row=header + 1, layout=layout, owner=owner, actigraph=from_actigraph
    )
    read_long_table(file, intake)
    if from_actigraph or layout.from_fitabase:
        return "ActiGraph" if from_actigraph else "Fitabase"
    intake.report.unread_columns(list(layout.unread().values()), place.parts[-1])
    return "table"


def _read_export_table(place: Place, grid: Grid, header: int, layout: Layout, intake: Intake) -> None:
    who, wearer = takeout.export_wearer(place, intake)
    if takeout.is_resting_table(place):
        _read_resting_rates(grid, header, layout, who.clue, intake)
        return
    layout = takeout.export_layout(place, layout)
    require_minutes(layout)
    owner = takeout_owner(place)
    read_long_table(
        TableFile(place=place, grid=grid, first_row=header + 1, layout=layout, owner=owner, sparse=True),
        intake,
    )
    takeout.note_day_file(place, wearer)


def _read_resting_rates(grid: Grid, header: int, layout: Layout, owner: Clue, intake: Intake) -> None:
    """A row names a local date, whatever time stands beside it."""
    table = table_of(grid, header, intake.options)
    rates = table.numbers(table.need(*RESTING_NAMES, "beats per minute", "value"))
    date_column = layout.names[layout.time[0]] if layout.time else table.need(*DATE_NAMES)
    dates = table.dates(
        date_column, usual_order="mdy" if fold(date_column).startswith("activityda") else None
    )
    ids = [""] * len(table) if layout.participant is None else table.text(layout.names[layout.participant])
    for label, date, rate in zip(ids, dates, rates, strict=True):
        if label is not None and date:
            intake.wearers[Who(owner, participant_id(label))].add_resting_hr(date, rate)
