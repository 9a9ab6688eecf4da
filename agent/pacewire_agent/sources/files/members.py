"""Every file under a path, through folders, archives and compression.

Members are streamed. No name from an archive is ever used as a path, so nothing can land outside the
scratch folder.
"""

import os
import re
import tarfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from pacewire_agent.errors import InputError
from pacewire_agent.tables import limits
from pacewire_agent.tables.decoding import (
    DAMAGE,
    Allowance,
    Stream,
    damaged,
    decompressed,
    guarded,
    open_binary,
    seekable_copy,
)
from pacewire_agent.tables.typed_files import is_workbook

_EXTENSIONS = re.compile(
    r"(\.(csv|tsv|txt|dat|tab|json|jsonl|ndjson|agd|xlsx|xlsm|parquet|pq|zip|tar|tgz|gz|xz|bz2))+$",
    re.IGNORECASE,
)
_ZIP = b"PK\3\4"


@dataclass(frozen=True)
class Place:
    name: str  # as messages give it
    parts: tuple[str, ...]  # the folders and archives it is in, then its own name
    given: bool = False  # the user named this very file
    depth: int = 1  # how many of the folders are the one that the user named, or lie in it

    @property
    def stem(self) -> str:
        return without_extensions(self.parts[-1])

    @property
    def folders(self) -> tuple[str, ...]:
        return self.parts[:-1]

    def inside(self, member: str) -> "Place":
        parts = [part for part in re.split(r"[/\\]", member) if part not in ("", ".", "..")]
        parts = parts or ["unnamed"]
        return Place(
            f"{self.name}/{member}", (*self.folders, self.stem, *parts), depth=self.depth + len(parts)
        )


Member = tuple[Place, Stream]


def path_parts(path: Path | str) -> tuple[str, ...]:
    return Path(os.path.normpath(Path(path).absolute())).parts[1:]


def without_extensions(name: str) -> str:
    return _EXTENSIONS.sub("", name)


def members(path: Path) -> Iterator[Member]:
    """A stream can be read only until the next member is asked for."""
    for file_path in _files_under(path) if path.is_dir() else [path]:
        depth = max(len(file_path.relative_to(path).parts), 1)
        place = Place(str(file_path), path_parts(file_path), file_path == path, depth)
        with open_binary(file_path) as file:
            allowance = Allowance(place.name, os.fstat(file.fileno()).st_size, file)
            stream = guarded(file, place.name)
            if stream.peek().startswith(_ZIP) and file.seekable():
                yield from _zip_members(place, file, allowance, 0)
            else:
                yield from _unpacked(place, stream, allowance, 0)


def _is_litter(name: str) -> bool:
    """What operating systems and office programs leave beside people's files."""
    return name.startswith((".", "~$")) or name == "__MACOSX"


def _files_under(folder: Path) -> Iterator[Path]:
    seen, waiting = set(), [folder]
    while waiting:
        current = waiting.pop()
        if (real := current.resolve()) not in seen:
            seen.add(real)
            entries = sorted(entry for entry in current.iterdir() if not _is_litter(entry.name))
            yield from (entry for entry in entries if entry.is_file())
            waiting += [entry for entry in reversed(entries) if entry.is_dir()]


def _unpacked(place: Place, stream: Stream, allowance: Allowance, depth: int) -> Iterator[Member]:
    if depth > limits.MAX_ARCHIVE_DEPTH:
        problem = f"archives are nested more than {limits.MAX_ARCHIVE_DEPTH} deep."
        raise InputError.at(place.name, None, problem, "Unpack them yourself.")
    stream = decompressed(stream, place.name, allowance)
    head = stream.peek()
    if head.startswith(_ZIP):
        with seekable_copy(stream) as file:
            yield from _zip_members(place, file, allowance, depth)
    elif head[257:262] == b"ustar":
        yield from _tar_members(place, stream, allowance, depth)
    else:
        yield place, stream


def _check_count(place: Place, count: int) -> None:
    if count > limits.MAX_ARCHIVE_MEMBERS:
        problem = f"it holds more than {limits.MAX_ARCHIVE_MEMBERS:,} files."
        raise InputError.at(place.name, None, problem, "Unpack it yourself and give the parts you need.")


def _is_wanted(outer: Place, inner: Place) -> bool:
    return not any(map(_is_litter, inner.parts[len(outer.parts) :]))


def _zip_members(place: Place, file: IO[bytes], allowance: Allowance, depth: int) -> Iterator[Member]:
    try:
        archive = zipfile.ZipFile(file)
    except (*DAMAGE, NotImplementedError, ValueError) as error:
        raise damaged(place.name, error) from None
    with archive:
        _check_count(place, len(archive.infolist()))
        allowance.expect(sum(entry.file_size for entry in archive.infolist()))
        if is_workbook(archive):
            file.seek(0)
            yield place, guarded(file, place.name)
            return
        for entry in archive.infolist():
            inner = place.inside(entry.filename)
            if entry.is_dir() or not _is_wanted(place, inner):
                continue
            try:
                source = archive.open(entry)
            except RuntimeError:
                problem = "it has a password, or a kind of compression that cannot be read."
                raise InputError.at(inner.name, None, problem, "Unpack the archive yourself.") from None
            except (*DAMAGE, ValueError, OSError) as error:
                raise damaged(inner.name, error) from None
            with source:
                yield from _unpacked(inner, guarded(source, inner.name, allowance), allowance, depth + 1)


def _tar_members(place: Place, stream: Stream, allowance: Allowance, depth: int) -> Iterator[Member]:
    try:
        with tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 16) as archive:
            for count, entry in enumerate(archive, 1):
                _check_count(place, count)
                inner = place.inside(entry.name)
                if entry.isfile() and _is_wanted(place, inner) and (source := archive.extractfile(entry)):
                    allowance.expect(entry.size)
                    holes = allowance if entry.issparse() else None
                    yield from _unpacked(inner, guarded(source, inner.name, holes), allowance, depth + 1)
    except DAMAGE as error:
        raise damaged(place.name, error) from None
    while stream.read(limits.MB):  # The compression's checksum stands after the archive's end.
        pass
