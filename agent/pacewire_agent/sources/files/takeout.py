"""Fitbit's account export, as Google Takeout or Fitbit itself packs it.

In the JSON files steps and heart rate are in UTC and calories on the wall clock, and nothing says so.
The CSV files are in UTC throughout.
"""

import contextlib
import datetime as dt
import re
from dataclasses import replace

import msgspec
import numpy as np

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files.faults import Faults
from pacewire_agent.sources.files.intake import (
    Ingredient,
    Intake,
    NotMinutes,
    Numbers,
    Origin,
    Rank,
    Wearer,
    Who,
)
from pacewire_agent.sources.files.layouts import Layout
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import takeout_name, takeout_owner, takeout_root
from pacewire_agent.sources.files.staging import Rows, staging
from pacewire_agent.tables import limits
from pacewire_agent.tables.columns import NO_MOMENT, MomentColumn, NumberColumn, NumberStyle, unpack_moments
from pacewire_agent.tables.dates import parse_date, settle_order
from pacewire_agent.tables.decoding import Stream, whole_text
from pacewire_agent.tables.grids import Grid
from pacewire_agent.tables.json_text import parse_documents
from pacewire_agent.tables.names import find_column, fold, means_no_value
from pacewire_agent.tables.zones import zone_name

UNUSED = "a part of the export that is not used"
_KINDS = {
    "steps": Channel.STEPS,
    "heartrate": Channel.HEART_RATE,
    "calories": Ingredient.CALORIES,
    "activitylevel": Channel.INTENSITY,
    "restingheartrate": None,
    "dailyrestingheartrate": None,
}
_DATED_NAME = re.compile(r"(?:copy of )?([a-z_ -]+?)(?:[-_ ](\d{4}-\d\d-\d\d).*| ?\(\d+\))?")


class _Reading(msgspec.Struct, gc=False):
    bpm: int | float | str | None = None
    value: int | float | str | None = None


class _Sample(msgspec.Struct, gc=False, rename="camel"):
    date_time: str
    value: _Reading | int | float | str | None = None


def _kind_and_date(place: Place) -> tuple[str, str | None]:
    found = _DATED_NAME.fullmatch(takeout_name(place))
    return (fold(found[1]), found[2]) if found else ("", None)


def is_unused(place: Place) -> bool:
    """An export has hundreds of other files, and some have a column of steps that must not be added in."""
    kind, date = _kind_and_date(place)
    in_export = takeout_root(place) is not None or "physicalactivitygoogledata" in map(fold, place.folders)
    return (in_export and kind not in (*_KINDS, "profile", "sleep")) or (
        kind == "livepace" and date is not None
    )


def is_export_json(head: str) -> bool:
    return '"dateTime"' in head and '"value"' in head and '"dataset"' not in head and "{" in head[:200]


def is_export_table(place: Place, layout: Layout) -> bool:
    kind, date = _kind_and_date(place)
    names = set(map(fold, layout.names))
    marked = names & {"datasource", "beatsperminute"} or takeout_root(place) is not None
    return kind in _KINDS and "timestamp" in names and bool(marked) and (date is not None or not _KINDS[kind])


def is_resting_table(place: Place) -> bool:
    return "resting" in _kind_and_date(place)[0]


def export_layout(place: Place, layout: Layout) -> Layout:
    """Calories are read only here, where they are the one way to METs."""
    calories = find_column(layout.names, ["calories"])
    if calories is None or _kind_and_date(place)[0] != "calories":
        return layout
    return replace(layout, values={Ingredient.CALORIES: {0: calories}})


def export_wearer(place: Place, intake: Intake) -> tuple[Who, Wearer]:
    who = Who(takeout_owner(place))
    intake.wearers[who].from_takeout = True
    return who, intake.wearers[who]


def note_day_file(place: Place, wearer: Wearer) -> None:
    """Heart-rate files are cut at local midnight, which is evidence of the time zone."""
    kind, date = _kind_and_date(place)
    if kind != "heartrate" or not date:
        return
    own = [piece for piece in wearer.pieces.get(Channel.HEART_RATE, ()) if piece.origin.place is place]
    with contextlib.suppress(ValueError):
        span = min(piece.first_second for piece in own), max(piece.last_second for piece in own)
        wearer.day_files[dt.date.fromisoformat(date)] = span


def _samples(place: Place, stream: Stream, encoding: str | None) -> list[_Sample]:
    text = whole_text(stream, place.name, encoding, limits.MAX_WHOLE_BYTES)
    with contextlib.suppress(msgspec.DecodeError, UnicodeError, RecursionError):
        return msgspec.json.decode(text, type=list[_Sample])
    try:
        lists = [
            msgspec.convert(document, list[_Sample]) for _, document in parse_documents(text, place.name)
        ]
    except msgspec.ValidationError as error:
        problem = f"this is not as Fitbit exports it ({error})."
        raise InputError.at(place.name, None, problem, "Use the file as it came.") from None
    return [sample for samples in lists for sample in samples]


def _values(samples: list[_Sample], name: str) -> tuple[Numbers, list[str]]:
    """Heart rates are numbers, and the other values are text. The texts are given if one is no number."""
    raw = [
        (value.bpm or value.value) if isinstance(value := sample.value, _Reading) else value
        for sample in samples
    ]
    positions = {value: position for position, value in enumerate(set(raw))}
    texts, which = list(map(str, positions)), np.fromiter(map(positions.__getitem__, raw), np.intp, len(raw))
    numbers = NumberColumn(NumberStyle(name, ".")).read(texts, range(len(texts)))[which]
    return numbers, [texts[n] for n in which] if np.isinf(numbers).any() else []


def read_export_json(place: Place, stream: Stream, head: str, intake: Intake) -> None:
    kind = "heartrate" if '"bpm"' in head else _kind_and_date(place)[0]
    if kind not in _KINDS:
        raise NotMinutes(UNUSED)
    samples = _samples(place, stream, intake.options.encoding)
    entries, stamps = range(1, len(samples) + 1), [sample.date_time for sample in samples]
    moments, faults = MomentColumn(None), Faults(place.name, "entry")
    codes, (values, texts) = moments.read(stamps, entries), _values(samples, place.name)
    faults.add("no readable time", codes == NO_MOMENT, entries, stamps)
    faults.add("no readable number", np.isinf(values), entries, texts)
    faults.settle(len(samples), intake.report)
    good = (codes != NO_MOMENT) & ~np.isinf(values)
    codes, values = codes[good], values[good]
    dates = list(settle_order(moments.dates, place.name, None, "mdy").values())
    who, wearer = export_wearer(place, intake)
    if (measure := _KINDS[kind]) is None:
        for number, rate in zip(unpack_moments(codes)[0], values, strict=True):
            wearer.add_resting_hr(dates[number], rate)
        return
    origin = Origin(
        place=place,
        rank=Rank.SECOND_COPY,
        utc=measure is not Ingredient.CALORIES,
        epoch_seconds=1 if measure is Channel.HEART_RATE else 60,
    )
    with staging() as stage:
        zeros = np.zeros(len(codes), np.int32)
        stage.add(Rows(codes, zeros, zeros, {measure: values[:, None]}))
        stage.commit(intake, origin, dates, [who])
    note_day_file(place, wearer)


def is_profile(place: Place, grid: Grid) -> bool:
    return _kind_and_date(place)[0] == "profile" and any(
        find_column(cells, ["date_of_birth", "timezone"]) is not None for _, cells in grid.head[:5]
    )


def read_profile(place: Place, grid: Grid, intake: Intake) -> None:
    """Takes the zone and the birth date. No cell of this file is ever quoted in a message."""
    header = grid.header_row(["date_of_birth", "timezone"])
    names, *rows = (cells for _, cells in grid.head[header : header + 2])
    profile = {fold(name): cell for row in rows for name, cell in zip(names, row, strict=False)}
    who, wearer = export_wearer(place, intake)
    if not means_no_value(zone := profile.get("timezone", "")):
        try:
            wearer.timezone = zone_name(zone)
        except InputError:
            intake.report.remark("the profile's time zone is not a known one.", who.clue.default)
    if not means_no_value(born := profile.get("dateofbirth", "")):
        readings = parse_date(born, intake.options.date_order)
        given = readings._asdict().get(intake.options.date_order or "") if readings else None
        meanings = {given} if given else {date for date in readings or () if date}
        if len(meanings) == 1:
            wearer.birth_date = meanings.pop()
        else:
            intake.report.advise(
                "date_order",
                "the profile's birth date is unclear.",
                "Give --date-order or --age.",
                who.clue.default,
            )
