"""Any export as a stream of bytes, with its entry in the audit log."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pacewire.exports import exported_rows, fhir, find_table, redcap
from pacewire.exports.chunks import text_chunks
from pacewire.exports.diaries import read_diaries
from pacewire.store.people import find_participant
from pacewire.study import Study, audit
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
) -> Download:
    """Whatever is wrong with the request is raised here, before the first byte.

    With no `table`, it is the days; for FHIR and REDCap, the days and the bouts.
    """
    if style not in FILE_FORMATS:
        raise InputError(f"{style!r} is not a format.", f"Choose from {', '.join(FILE_FORMATS)}.")
    if style in TABLE_FORMATS:
        stem = [table or "days"]
        chunks = _table_chunks(study, style, stem[0], participant, actor)
    else:
        stem = [style.removesuffix("-ndjson"), table or ""]
        tables = _chosen(style, table)
        chunks = _diary_chunks(study, style, tables, participant, record_field, event)
        with study.store.writing() as db:
            person = None if participant is None else find_participant(db, participant).id
            audit.record(db, actor, "export", person, f"{' and '.join(tables)} as {style}")
    suffix, media_type = _FILE_KINDS[style]
    name = re.sub(r"[^A-Za-z0-9_-]", "_", "-".join(filter(None, [*stem, participant])))
    return Download(f"{name}.{suffix}", media_type, chunks)


def _table_chunks(
    study: Study, style: str, name: str, participant: str | None, actor: str
) -> Iterator[bytes]:
    table = find_table(name)
    rows = exported_rows(study, table, participant, actor=actor)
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
    participant: str | None,
    record_field: str,
    event: str | None,
) -> Iterator[bytes]:
    if style == "redcap-dictionary":
        return redcap.dictionary_chunks(tables)
    diaries = read_diaries(study, participant)
    if style == "redcap":
        return redcap.redcap_chunks(diaries, tables, record_field, event)
    return fhir.fhir_chunks(study, diaries, tables, bundle_per_line=style == "fhir-ndjson")
