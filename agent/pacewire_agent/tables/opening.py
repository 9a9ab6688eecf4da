"""The grids in a file, by what its first bytes say it is."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO

from pacewire_agent.tables import limits
from pacewire_agent.tables.decoding import (
    Allowance,
    Stream,
    Text,
    guarded,
    peek_text,
    seekable_copy,
    whole_text,
)
from pacewire_agent.tables.delimited import DelimitedGrid
from pacewire_agent.tables.foreign import refuse_foreign
from pacewire_agent.tables.grids import Grid, NotATable
from pacewire_agent.tables.json_text import looks_like_json, parse_documents
from pacewire_agent.tables.options import ReadOptions
from pacewire_agent.tables.typed_files import (
    ParquetGrid,
    as_damage,
    is_workbook,
    records_grid,
    workbook_grids,
)


def open_grids(stream: Stream, name: str, options: ReadOptions) -> Iterator[Grid]:
    """The tables in a file, known by its content. There are none in a file of another kind."""
    refuse_foreign(stream, name)
    magic = stream.peek()[:4]
    if magic == b"PK\3\4":
        with seekable_copy(stream) as file:
            yield from _zipped_grids(file, name, options)
    elif magic == b"\xd0\xcf\x11\xe0":
        problem = "it is in an old Office format, or has a password."
        raise NotATable.at(name, None, problem, "Save it as xlsx or CSV.")
    elif magic == b"PAR1" and not peek_text(stream):
        with seekable_copy(stream) as file:
            yield ParquetGrid(file, name)
    elif looks_like_json(head := peek_text(stream)):
        text = whole_text(stream, name, options.encoding, limits.MAX_WHOLE_BYTES)
        if grid := records_grid(parse_documents(text, name), name):
            yield grid
    elif head:
        yield DelimitedGrid(Text(stream, name, options.encoding))


def _zipped_grids(file: IO[bytes], name: str, options: ReadOptions) -> Iterator[Grid]:
    """A workbook, or one table that somebody has zipped."""
    allowance = Allowance(name, file.seek(0, 2))
    with as_damage(name):
        archive = zipfile.ZipFile(file)
    with archive:
        allowance.expect(sum(entry.file_size for entry in archive.infolist()))
        files = [entry for entry in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", entry)]
        if is_workbook(archive):
            yield from workbook_grids(file, name, options.sheet)
        elif len(files) == 1 and not files[0].lower().endswith(".zip"):
            with as_damage(name):
                member = archive.open(files[0])
            yield from open_grids(guarded(member, name, allowance), name, options)
