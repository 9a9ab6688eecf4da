"""Downloads, and the data dictionary."""

import io
from itertools import groupby

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import StreamingResponse

from pacewire.exports import Export, find_table, table_names
from pacewire.exports.dictionary import DICTIONARY_COLUMNS, dictionary_rows, same_columns_as
from pacewire.exports.downloads import download
from pacewire.web.routes.enrolment import attachment
from pacewire.web.visits import Reader, Visit
from pacewire_agent.console.output import write_rows

# They tell of the users, and hold bytes that nobody has checked.
ADMINISTRATORS_TABLES = ("audit", "rejected")
_FIRST_TABLES = (
    *("days", "expected-days", "periods-by-visit", "periods-by-month", "participants", "bouts"),
    *("periods", "periods-by-week", "trends", "alarms", "alerts", "calls", "minutes"),
)

router = APIRouter()


def offered_tables(*, to_administrator: bool) -> list[Export]:
    """The most asked for come first."""
    names = [name for name in table_names() if to_administrator or name not in ADMINISTRATORS_TABLES]
    return [find_table(name) for name in sorted(names, key=lambda name: (*_FIRST_TABLES, name).index(name))]


def _tables(visit: Visit) -> list[Export]:
    return offered_tables(to_administrator=bool(visit.user and visit.user.administers))


@router.get("/exports")
def exports_page(visit: Reader) -> Response:
    return visit.page("exports.html", tables=_tables(visit))


@router.post("/exports")
def export(visit: Reader) -> Response:
    visit.if_refused(exports_page)
    given = {
        name: visit.text(name)
        for name in ("table", "participant", "record_field", "event")
        if visit.text(name)
    }
    if "table" in given and find_table(given["table"]) not in _tables(visit):
        raise HTTPException(403, "Only an administrator can export that table.")
    first, last = visit.date("from"), visit.date("to")
    file = download(visit.chosen, visit.text("format"), actor=visit.actor, first=first, last=last, **given)
    return StreamingResponse(file.chunks, headers=attachment(file.filename), media_type=file.media_type)


@router.get("/exports/dictionary")
def dictionary_page(visit: Reader) -> Response:
    columns = {name: list(rows) for name, rows in groupby(dictionary_rows(), lambda row: row["table"])}
    return visit.page("dictionary.html", tables=_tables(visit), columns=columns, same_as=same_columns_as)


@router.get("/exports/dictionary.csv")
def dictionary_file(visit: Reader) -> Response:
    write_rows(dictionary_rows(), DICTIONARY_COLUMNS, "csv", text := io.StringIO())
    return Response(text.getvalue(), headers=attachment("dictionary.csv"), media_type="text/csv")
