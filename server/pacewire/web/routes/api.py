"""The read-only JSON API. It serves the same tables as the exports."""

import datetime as dt
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from pacewire import __version__
from pacewire.access.tokens import token_name, token_sight
from pacewire.exports import Export, exported_rows
from pacewire.study import Study
from pacewire.web.openapi import PARAMETERS, PREFIX, date_column, openapi_document
from pacewire.web.routes.exports import offered_tables
from pacewire.web.views.cohort import cohort_totals
from pacewire.web.visits import Reader, filtered, visit_of
from pacewire_agent.console.output import plain

_ROWS_PER_CHUNK = 500

router = APIRouter()


def needs_token(request: Request) -> str:
    """Who is reading, for the audit log. Someone signed in to the pages needs no token.

    It leaves what they may see in `request.state.study`.
    """
    whole: Study = request.app.state.study
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        if name := token_name(whole, token.strip()):
            request.state.study = whole.seen_by(token_sight(whole, name))
            return f"{name} (token)"
    elif user := visit_of(request).user:
        request.state.study = whole.seen_by(user.sight)
        return user.name
    problem = "Send an API token that is in force, as the header `Authorization: Bearer TOKEN`."
    raise HTTPException(401, problem, {"WWW-Authenticate": "Bearer"})


Actor = Annotated[str, Depends(needs_token)]


def _tables() -> dict[str, Export]:
    return {table.name: table for table in offered_tables(to_administrator=False)}


@router.get("/api/docs")
def api_page(visit: Reader) -> Response:
    return visit.page("api.html", document=openapi_document(_tables().values()))


@router.get(f"{PREFIX}/openapi.json")
def openapi(_: Actor) -> Response:
    return JSONResponse(openapi_document(_tables().values()))


@router.get(f"{PREFIX}/study")
def study(request: Request, _: Actor) -> Response:
    settings, totals = request.state.study.settings, cohort_totals(request.state.study)
    return JSONResponse(
        {"name": settings.name, "simulated": settings.simulated, "credit": settings.credit or None}
        | {name: totals[name] for name in ("people", "days", "valid_days")}
        | {"version": __version__, "tables": list(_tables())}
    )


@router.get(f"{PREFIX}/{{table}}")
def table_rows(
    request: Request,
    actor: Actor,
    table: str,
    participant: str | None = None,
    arm: str = "",
    site: str = "",
    field: str = "",
    first: Annotated[dt.date | None, Query(alias="from")] = None,
    last: Annotated[dt.date | None, Query(alias="to")] = None,
    limit: Annotated[int | None, Query(ge=1, le=10**9)] = None,
    offset: Annotated[int, Query(ge=0, le=10**12)] = 0,
) -> Response:
    if (export := _tables().get(table)) is None:
        raise HTTPException(404, f"There is no such table. Choose from {', '.join(_tables())}.")
    column = date_column(export)
    known = [name for name in PARAMETERS if column or name not in ("from", "to")]
    if unknown := [name for name in request.query_params if name not in known]:
        raise HTTPException(400, f"{table} has no parameter {unknown[0]!r}. It has {', '.join(known)}.")
    chosen = filtered(request.state.study, arm, site, field)
    rows = iter(exported_rows(chosen, export, participant, actor=actor, first=first, last=last))
    chunks = _json_chunks(export, islice(rows, offset, None), offset, limit)
    # The first chunk is made now, while an error can still have its own status.
    return StreamingResponse(chain([next(chunks)], chunks), media_type="application/json")


def _json_chunks(
    export: Export, rows: Iterator[Mapping[str, Any]], offset: int, limit: int | None
) -> Iterator[bytes]:
    wanted, lead = islice(rows, limit), b'{"rows":['
    while batch := list(islice(wanted, _ROWS_PER_CHUNK)):
        objects = [{name: plain(row[name]) for name in export.columns} for row in batch]
        yield lead + msgspec.json.encode(objects)[1:-1]
        lead = b","
    following = offset + limit if limit and next(rows, None) is not None else None
    yield (b"" if lead == b"," else lead) + b'],"next_offset":' + msgspec.json.encode(following) + b"}"
