"""Saved replies of the Fitbit Web API and the Google Health API, read by the live sources' own parsers."""

import datetime as dt
import json
import re
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import MISSING
from pacewire_agent.sources.cloud.values import NotMinuteData, ReplyError
from pacewire_agent.sources.files.intake import Intake, NotMinutes, Origin, Wearer, Who
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import file_owner, participant_id, reply_owner
from pacewire_agent.sources.fitbit_web import replies as fitbit
from pacewire_agent.sources.google_health import replies as google
from pacewire_agent.tables import limits
from pacewire_agent.tables.dates import DAY_SECONDS, EPOCH, parse_date
from pacewire_agent.tables.decoding import Stream, whole_text
from pacewire_agent.tables.grids import Grid
from pacewire_agent.tables.json_text import parse_documents


def is_reply(head: str) -> bool:
    return fitbit.is_reply(head.encode()) or google.is_reply(head.encode())


def read_replies(place: Place, stream: Stream, head: str, intake: Intake) -> None:
    """One reply, a list of them, or one after another."""
    text = whole_text(stream, place.name, intake.options.encoding, limits.MAX_WHOLE_BYTES)
    documents = [document for _, document in parse_documents(text, place.name)]
    _add_replies(place, documents, Who(reply_owner(place)), fitbit.is_reply(head.encode()), intake)


def read_reply_table(
    place: Place, grid: Grid, header: int, ids: int | None, replies: int, intake: Intake
) -> None:
    """RAPIDS keeps a Fitbit reply in each row. `ids` and `replies` are columns."""
    read = 0
    for block in grid.blocks(header + 1, len(grid.head[header][1])):
        cells = [""] * len(block.lines) if ids is None else block.columns[ids]
        for line, cell, text in zip(block.lines, cells, block.columns[replies], strict=True):
            try:
                if not fitbit.is_reply(text.encode(errors="replace")):
                    raise NotMinutes("no reply with minutes")
                documents = [document for _, document in parse_documents(text, f"{grid.name}, line {line}")]
                _add_replies(place, documents, Who(file_owner(place), participant_id(cell)), True, intake)
                read += 1
            except NotMinutes as reason:
                intake.report.skip(str(reason), 1, f"{grid.name}, line {line}")
    if not read:
        raise NotMinutes("no reply with minutes")


def _add_replies(place: Place, documents: Iterable[Any], who: Who, from_fitbit: bool, intake: Intake) -> None:
    try:
        for reply in chain.from_iterable(one if isinstance(one, list) else [one] for one in documents):
            content = json.dumps(reply).encode()
            if from_fitbit:
                _add_day(place, fitbit.parse_intraday(content), who, intake)
            else:
                google.Readings(content)  # so that a fault is reported with its file
                intake.wearers[who].google_pages.append(content)
    except NotMinuteData as error:
        raise NotMinutes(error.problem.removeprefix("This ").rstrip(".")) from None
    except ReplyError as error:
        raise InputError.at(place.name, None, error.problem, error.fix) from None


def gather_pages(wearer: Wearer) -> None:
    if wearer.google_pages:
        wearer.google_replies = google.Readings(*wearer.google_pages)


def _date_in_name(place: Place) -> dt.date | None:
    found = re.search(r"20\d\d-?[01]\d-?[0-3]\d", place.stem)
    readings = parse_date(found[0].replace("-", "")) if found else None
    return readings.dmy if readings else None


def _add_day(place: Place, day: fitbit.IntradayDay, who: Who, intake: Intake) -> None:
    if not (date := day.date or _date_in_name(place)):
        raise NotMinutes("a reply with no date; put one like 2024-01-31 in the file's name")
    for channel, values in day.channels.items():
        minutes = np.flatnonzero(values != MISSING)
        seconds = (date - EPOCH).days * DAY_SECONDS + minutes * 60
        intake.add(who, Origin(place=place), seconds, {channel: values[minutes].astype(np.float64)})
    if day.resting_hr:
        intake.wearers[who].add_resting_hr(date, day.resting_hr)
    intake.report.impossible["Fitbit replies"] += day.impossible
