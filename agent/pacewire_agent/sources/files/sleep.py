"""Fitbit's sleep logs in files: Fitabase's minutes and stages, and the JSON of an export or the Web API.

All are on the wall clock, even in an export whose steps are in UTC. A log comes again in later files,
sometimes revised, and then the later one stands whole.
"""

import datetime as dt
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from pacewire_agent.calendars import Calendar
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel, Series, SleepState, Values
from pacewire_agent.sources.files.clocks import to_utc
from pacewire_agent.sources.files.intake import Ingredient, Intake, Measure, Origin, Piece, Wearer, Who
from pacewire_agent.sources.files.layouts import SLEEP_WORDS, Layout
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import content_words, natural_order
from pacewire_agent.sources.files.owners import grouped
from pacewire_agent.sources.sleep_logs import by_minute, laid_out, log_series
from pacewire_agent.tables import limits
from pacewire_agent.tables.decoding import Stream, whole_text
from pacewire_agent.tables.json_text import parse_documents
from pacewire_agent.tables.names import PARTICIPANT_NAMES, find_column

# With the length of a row. Where both have a night, Fitbit's own totals follow the stages.
EPOCH_SECONDS: dict[Measure, int] = {Channel.SLEEP: 60, Ingredient.SLEEP_STAGE: 30}


def table_layout(names: Sequence[str], place: Place) -> Layout | None:
    """Of Fitabase's minuteSleep or 30secondSleepStages, where SleepStage is Level with the short wakings."""
    words, time = content_words(place), find_column(names, ["date", "time", "date_time"])
    if time is None or (find_column(names, ["log_id"]) is None and "minutesleep" not in words):
        return None
    for measure, headings in ((Ingredient.SLEEP_STAGE, ["sleep_stage", "level"]), (Channel.SLEEP, ["value"])):
        for heading in headings:
            if (column := find_column(names, [heading])) is not None:
                person = find_column(names, PARTICIPANT_NAMES)
                return Layout(names=names, time=(time,), participant=person, values={measure: {0: column}})
    return None


class _Stage(msgspec.Struct, rename="camel"):
    date_time: dt.datetime
    level: str
    seconds: int


class _Levels(msgspec.Struct, rename="camel"):
    data: list[_Stage] = []
    short_data: list[_Stage] = []


class _Log(msgspec.Struct, rename="camel"):
    start_time: dt.datetime
    end_time: dt.datetime
    minutes_asleep: int | None = None
    levels: _Levels | None = None


class _Reply(msgspec.Struct):
    sleep: list[_Log]


def is_log_json(head: str) -> bool:
    return '"dateOfSleep"' in head


def read_log_json(place: Place, stream: Stream, who: Who, intake: Intake) -> None:
    text = whole_text(stream, place.name, intake.options.encoding, limits.MAX_WHOLE_BYTES)
    try:
        documents = [
            msgspec.convert(document, list[_Log] | _Reply, strict=False)
            for _, document in parse_documents(text, place.name)
        ]
    except msgspec.ValidationError as error:
        problem = f"this is not as Fitbit exports sleep ({error})."
        raise InputError.at(place.name, None, problem, "Use the file as it came.") from None
    for log in (log for each in documents for log in (each.sleep if isinstance(each, _Reply) else each)):
        try:
            series = _minutes(log)
        except ValueError:
            intake.report.skip("a sleep log that ends before it starts, or lasts over a day", 1, place.name)
            continue
        seconds = 60 * np.arange(series.first_minute, series.end_minute)
        intake.add(who, Origin(place=place), seconds, {Channel.SLEEP: series.values})


def _minutes(log: _Log) -> Series:
    stages = [*log.levels.data, *log.levels.short_data] if log.levels else []
    wakings = (
        (_second(stage.date_time), _second(stage.date_time) + stage.seconds, state)
        for stage in stages
        if (state := SLEEP_WORDS.get(stage.level, SleepState.ASLEEP)) is not SleepState.ASLEEP
    )
    return log_series(_second(log.start_time), _second(log.end_time), wakings, log.minutes_asleep)


def _second(wall: dt.datetime) -> int:
    return int(wall.replace(tzinfo=dt.UTC).timestamp())


def sleep_series(wearer: Wearer, intake: Intake, calendar: Calendar) -> Series | None:
    """All of one person's logs. Exports are named by their dates, so the files are taken in order of name."""
    logs: list[Series] = []
    for measure, epoch in EPOCH_SECONDS.items():
        files = grouped(wearer.pieces.get(measure, ()), lambda piece: (piece.origin.place, piece.origin.utc))
        for key in sorted(files, key=lambda key: (natural_order(key[0].parts[-1]), key[0].name, key[1])):
            later = list(_logs(files[key], epoch, intake, calendar))
            # A log that starts or ends at midnight may be cut by its file's dates, and so replaces none.
            whole = [log for log in later if not _meets_midnight(log, calendar)]
            logs = [*_not_replaced(logs, whole), *later]
    if not logs:
        return None
    return laid_out(logs, min(log.first_minute for log in logs), max(log.end_minute for log in logs))


def _logs(pieces: list[Piece], epoch: int, intake: Intake, calendar: Calendar) -> Iterator[Series]:
    """One file's unbroken runs of rows."""
    span = min(piece.first_second for piece in pieces), max(piece.last_second for piece in pieces) + 1
    seconds, states = intake.samples(pieces, *span)
    kept = np.isin(states, [SleepState.ASLEEP, SleepState.RESTLESS, SleepState.AWAKE])
    intake.report.impossible["sleep"] += int(np.count_nonzero(~kept & ~np.isnan(states)))
    if not pieces[0].origin.utc:
        seconds, exists = to_utc(seconds, calendar)
        intake.report.skip(
            "in the hour that the clock skipped", int((~exists).sum()), pieces[0].origin.place.name
        )
        kept &= exists
    # Fitabase stamps some logs' minutes on the half minute.
    places, rows = np.unique(seconds[kept] // epoch, return_index=True)
    intake.report.repeats += int(kept.sum()) - len(rows)
    breaks = np.flatnonzero(np.diff(places) > 1) + 1
    for run, values in zip(np.split(places, breaks), np.split(states[kept][rows], breaks), strict=True):
        if len(run) * epoch >= 60:
            yield _from_epochs(int(run[0]) * epoch, epoch, values.astype(np.int32))


def _from_epochs(start: int, epoch: int, states: Values) -> Series:
    if epoch == 60:
        return Series(start // 60, states)
    return by_minute(start, np.repeat(states, epoch))


def _meets_midnight(log: Series, calendar: Calendar) -> bool:
    return any(calendar.day_start(calendar.date_of(at)) == at for at in (log.first_minute, log.end_minute))


def _not_replaced(logs: list[Series], later: list[Series]) -> Iterator[Series]:
    """A later log that shares half of the shorter of the two is the same sleep."""
    starts, ends = (
        np.array([getattr(log, edge) for log in later]) for edge in ("first_minute", "end_minute")
    )
    for log in logs:
        shared = np.minimum(ends, log.end_minute) - np.maximum(starts, log.first_minute)
        if not (2 * shared >= np.minimum(ends - starts, len(log.values))).any():
            yield log
