"""Any export as a stream of bytes, with its entry in the audit log."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass

from pacewire.exports import Export, Rows, exported_rows, fhir, find_table, note_export, redcap
from pacewire.exports.chunks import text_chunks
from pacewire.exports.diaries import Diary, read_diaries
from pacewire.study import Study
from pacewire_agent.errors import InputError

FILE_FORMATS = {
    "csv": "One table, for spreadsheets and any statistics program.",
    "jsonl": "One table, as a JSON object on each line.",
    "parquet": "One table, typed and compact, for R and Python.",
    "fhir": "Days and bouts as one FHIR R4 bundle.",
    "fhir-ndjson": "Days and bouts as a FHIR R4 bundle for each person, one on each line.",
    "redcap": "Days and bouts for REDCap's Data Import Tool.",
    "redcap-dictionary": "The rows to append to a REDCap project's data dictionary before the first import.",
}
TABLE_FORMATS = ("csv", "jsonl", "parquet")
_DAYS_AND_BOUTS = ("days", "bouts")
_CSV = "csv", "text/csv; charset=utf-8"
_FILE_KINDS = {
    "csv": _CSV,
    "jsonl": ("jsonl", "application/x-ndjson"),
    "parquet": ("parquet", "application/vnd.apache.parquet"),
    "fhir": ("json", "application/fhir+json"),
    "fhir-ndjson": ("ndjson", "application/fhir+ndjson"),
    "redcap": _CSV,
    "redcap-dictionary": _CSV,
}


@dataclass(frozen=True)
class Download:
    filename: str  # safe in a header as it is
    media_type: str
    chunks: Iterator[bytes]  # holds no transaction between chunks, so any thread may take the next


def download(
    study: Study,
    style: str,
    table: str | None = None,
    participant: str | None = None,
    *,
    actor: str,
    record_field: str = "record_id",
    event: str | None = None,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> Download:
    """Whatever is wrong with the request is raised here, before the first byte.

    With no `table`, it is the days; for FHIR and REDCap, the days and the bouts.
    """
    if style not in FILE_FORMATS:
        raise InputError(f"{style!r} is not a format.", f"Choose from {', '.join(FILE_FORMATS)}.")
    if style in TABLE_FORMATS:
        stem = [table or "days"]
        export = find_table(stem[0])
        rows = exported_rows(study, export, participant, actor=actor, first=first, last=last)
        chunks = _table_chunks(export, rows, style)
    else:
        stem = [style.removesuffix("-ndjson"), table or ""]
        tables = _chosen(style, table)
        diaries = read_diaries(study, participant, first, last)
        chunks = _diary_chunks(study, style, tables, diaries, record_field, event)
        note_export(study, f"{' and '.join(tables)} as {style}", participant, first, last, actor)
    suffix, media_type = _FILE_KINDS[style]
    name = re.sub(r"[^A-Za-z0-9_-]", "_", "-".join(filter(None, [*stem, participant])))
    return Download(f"{name}.{suffix}", media_type, chunks)


def _table_chunks(table: Export, rows: Rows, style: str) -> Iterator[bytes]:
    if style != "parquet":
        return text_chunks(rows, table.columns, style)
    from pacewire.exports.parquet import parquet_chunks  # pyarrow takes 40 MB

    return parquet_chunks(table, rows)


def _chosen(style: str, table: str | None) -> tuple[str, ...]:
    if table and table not in _DAYS_AND_BOUTS:
        raise InputError(
            f"The {style} format holds days and bouts, not {table!r}.", "Use csv or parquet for it."
        )
    return (table,) if table else _DAYS_AND_BOUTS


def _diary_chunks(
    study: Study,
    style: str,
    tables: tuple[str, ...],
    diaries: Iterator[Diary],
    record_field: str,
    event: str | None,
) -> Iterator[bytes]:
    if style == "redcap-dictionary":
        return redcap.dictionary_chunks(tables)
    if style == "redcap":
        return redcap.redcap_chunks(diaries, tables, record_field, event)
    return fhir.fhir_chunks(study, diaries, tables, bundle_per_line=style == "fhir-ndjson")
