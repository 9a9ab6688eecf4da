"""Rows as pieces of a file, so that a page can stream what the command line writes."""

import io
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from pacewire.exports import Rows
from pacewire_agent.console.output import write_rows

T = TypeVar("T")
_ROWS_PER_CHUNK = 1000


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    items = iter(items)
    while batch := list(islice(items, size)):
        yield batch


def text_chunks(rows: Rows, columns: Collection[str], style: str, *, header: bool = True) -> Iterator[bytes]:
    """`style` is csv or jsonl."""

    def written(part: Rows) -> bytes:
        write_rows(part, columns, style, text := io.StringIO())
        return text.getvalue().encode()

    if (head := written([])) and header:
        yield head
    for batch in batches(rows, _ROWS_PER_CHUNK):
        yield written(batch)[len(head) :]
