"""A table as Parquet, one row group at a time. Types are declared, so an empty column keeps its own."""

import datetime as dt
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pacewire import __version__
from pacewire.exports import Export, Rows
from pacewire.exports.chunks import batches
from pacewire.exports.column_types import ColumnType, column_types

# Rows are small as Arrow and large as Python objects, so they are converted long before they are written.
_ROWS_PER_BATCH = 1000
_BATCHES_PER_GROUP = 50
_MINUTE = dt.timedelta(minutes=1)
_OFFSET_MEANING = "Minutes by which `{}` is ahead of UTC. Null for a file with no zone."

_ARROW_TYPES = {
    ColumnType.TEXT: pa.string(),
    ColumnType.INTEGER: pa.int64(),
    ColumnType.NUMBER: pa.float64(),
    ColumnType.BOOLEAN: pa.bool_(),
    ColumnType.DATE: pa.date32(),
    ColumnType.MOMENT: pa.timestamp("ms", "UTC"),
    ColumnType.WALL_TIME: pa.timestamp("ms"),
    ColumnType.INTEGERS: pa.list_(pa.int64()),
    ColumnType.TEXTS: pa.list_(pa.string()),
}


def parquet_chunks(table: Export, rows: Rows) -> Iterator[bytes]:
    types, schema, sink = column_types(table), _schema(table), io.BytesIO()
    converted = (
        pa.record_batch(list(_columns(batch, types)), schema=schema)
        for batch in batches(rows, _ROWS_PER_BATCH)
    )
    # The writer keeps its own count of the bytes written, so the sink can be emptied under it.
    with pq.ParquetWriter(sink, schema, compression="snappy") as writer:
        for group in batches(converted, _BATCHES_PER_GROUP):
            writer.write_table(pa.Table.from_batches(group))
            group.clear()
            yield sink.getvalue()
            sink.seek(0)
            sink.truncate()
    yield sink.getvalue()


def _schema(table: Export) -> Any:
    fields = []
    for name, kind in column_types(table).items():
        fields.append(pa.field(name, _ARROW_TYPES[kind], metadata={"description": table.columns[name]}))
        # A Parquet column has one zone, and people have several.
        if kind is ColumnType.WALL_TIME:
            meaning = {"description": _OFFSET_MEANING.format(name)}
            fields.append(pa.field(f"{name}_utc_offset_minutes", pa.int64(), metadata=meaning))
    return pa.schema(fields, {"table": table.name, "description": table.description, "pacewire": __version__})


def _columns(rows: Sequence[Mapping[str, Any]], types: Mapping[str, ColumnType]) -> Iterator[list[Any]]:
    for name, kind in types.items():
        values = [row[name] for row in rows]
        if kind is ColumnType.WALL_TIME:
            yield [time and time.replace(tzinfo=None) for time in values]
            yield [time.utcoffset() // _MINUTE if time and time.tzinfo else None for time in values]
        elif kind is ColumnType.NUMBER:
            yield [value if value is not None and math.isfinite(value) else None for value in values]
        else:
            yield values
