"""From a file's bytes to its text: compression, size limits and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.tables import limits

Stream = io.BufferedReader

DAMAGE = (EOFError, lzma.LZMAError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, tarfile.TarError)
ENCODING_FIX = Advice.on(
    "encoding",
    "Save the file as UTF-8, or name its code page with --encoding, such as cp1251 or gbk.",
    "Save the file as UTF-8.",
)
_PEEK_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 are carried as lone surrogates until somebody needs the text they stand in.
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WESTERN = re.compile("[À-ÖØ-öø-ÿŒœŠšŽžµºª\xa0°€£§©®«»\u2018\u2019\u201c\u201d\u201e\u2013\u2014…]{1,3}")


class Allowance:
    """How much one file may unpack to, all archives inside it included."""

    def __init__(self, name: str, packed_bytes: int, file: IO[bytes] | None = None) -> None:
        """With the `file`, growth is judged by the part read so far, which refuses much sooner."""
        self._name, self._packed_bytes = name, packed_bytes
        self._file = file if file and file.seekable() else None
        self._spent = self._packed_read = 0

    def expect(self, size: int) -> None:
        self._check(self._spent + size, self._packed_bytes)

    def spend(self, size: int) -> None:
        self._spent += size
        self._packed_read = max(self._packed_read, self._file.tell()) if self._file else self._packed_bytes
        self._check(self._spent, self._packed_read)

    def _check(self, unpacked: int, packed: int) -> None:
        if unpacked > limits.MAX_UNPACKED_BYTES:
            most = f"{limits.MAX_UNPACKED_BYTES >> 30} GB"
        elif unpacked > max(packed * limits.MAX_GROWTH, limits.FREELY_UNPACKED_BYTES):
            most = f"{limits.MAX_GROWTH} times its size"
        else:
            return
        fix = "If it is real data, unpack it yourself and give the parts you need."
        raise InputError.at(self._name, None, f"it unpacks to more than {most}, which is the limit.", fix)


class _Guarded(io.RawIOBase):
    """Fills every read, so that a peek sees a whole head, and reports damage as an input error."""

    def __init__(self, source: IO[bytes] | io.BufferedIOBase, name: str, allowance: Allowance | None) -> None:
        self._source, self._name, self._allowance = source, name, allowance

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._source.read(len(buffer))
        except (*DAMAGE, OSError) as error:
            raise damaged(self._name, error) from None
        if self._allowance:
            self._allowance.spend(len(data))
        buffer[: len(data)] = data
        return len(data)


def damaged(name: str, error: Exception) -> InputError:
    return InputError.at(name, None, f"it is damaged or cut short ({error}).", "Copy or download it again.")


def guarded(source: IO[bytes] | io.BufferedIOBase, name: str, allowance: Allowance | None = None) -> Stream:
    return io.BufferedReader(_Guarded(source, name, allowance), _PEEK_BYTES)


def decompressed(stream: Stream, name: str, allowance: Allowance) -> Stream:
    """Gzip, xz and bzip2 are known by their first bytes, whatever the file is called."""
    head = stream.peek()
    if head.startswith(b"\x1f\x8b"):
        return guarded(gzip.GzipFile(fileobj=stream), name, allowance)
    if head.startswith(b"\xfd7zXZ\0"):
        return guarded(lzma.LZMAFile(stream), name, allowance)
    if re.match(rb"BZh[1-9]1AY&SY", head):
        return guarded(bz2.BZ2File(stream), name, allowance)
    return stream


def open_binary(path: Path | str) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError.at(path, None, f"{error.strerror}.", "Check the path and its permissions.") from None


@contextmanager
def open_file(path: Path | str) -> Iterator[Stream]:
    """A file's bytes, decompressed. "-" is standard input."""
    name = str(path)
    if name == "-":
        yield decompressed(guarded(sys.stdin.buffer, name), name, Allowance(name, limits.MB))
        return
    with open_binary(path) as file:
        yield decompressed(guarded(file, name), name, Allowance(name, Path(path).stat().st_size, file))


@contextmanager
def seekable_copy(stream: Stream) -> Iterator[IO[bytes]]:
    """For formats that keep their index at the end. The copy's name never comes from the input."""
    with tempfile.NamedTemporaryFile(prefix="pacewire-") as copy:
        shutil.copyfileobj(stream, copy, limits.MB)
        copy.flush()
        copy.seek(0)
        yield copy


def declared_encoding(head: bytes) -> str | None:
    """By the byte-order mark, or by the zero bytes of UTF-16 that has none."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    if len(odd) >= 2:
        if odd.count(0) > 0.7 * len(odd) and 0 not in even:
            return "utf-16-le"
        if even.count(0) > 0.7 * len(even) and 0 not in odd:
            return "utf-16-be"
    return None


def peek_text(stream: Stream) -> str:
    """The beginning of a file, only to tell what it is. Empty for one that is not text."""
    head = stream.peek()[:8192]
    text = head.decode(declared_encoding(head) or "utf-8", "replace")
    return "" if len(re.findall("[\0-\x08\x0e-\x19]", text)) > max(2, len(text) // 50) else text


class Text:
    """A stream's characters, with every kind of line end as a newline."""

    def __init__(self, stream: Stream, name: str, encoding: str | None) -> None:
        self.name = name
        self.assumed_western = False
        self._encoding = declared_encoding(stream.peek()) or encoding or "utf-8"
        self._lenient = self._encoding == "utf-8-sig" or (self._encoding == "utf-8" and not encoding)
        try:
            self._file = io.TextIOWrapper(
                stream, self._encoding, "surrogateescape" if self._lenient else "strict"
            )
        except LookupError:
            raise InputError(f"{encoding!r} is not an encoding.", ENCODING_FIX) from None

    def read(self, characters: int, *, line: bool = False) -> str:
        try:
            text = self._file.readline(characters) if line else self._file.read(characters)
        except UnicodeError:
            raise InputError.at(self.name, None, f"it is not {self._encoding} text.", ENCODING_FIX) from None
        return _UNDECODED.sub(self._western, text) if self._lenient and not text.isascii() else text

    def _western(self, run: re.Match[str]) -> str:
        """Western text has an accent here and there. Other code pages give long runs, which are left."""
        text = run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        beside = run.string[max(run.start() - 1, 0) : run.start()] + run.string[run.end() : run.end() + 1]
        if not beside.isascii() or (len(text) > 2 and text.isalpha()) or not _WESTERN.fullmatch(text):
            return run[0]
        self.assumed_western = True
        return text


def is_undecoded(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def whole_text(stream: Stream, name: str, encoding: str | None, most_bytes: int) -> str:
    text, parts, size = Text(stream, name, encoding), [], 0
    while part := text.read(limits.MB):
        parts.append(part)
        size += len(part)
        if size > most_bytes:
            problem = f"it is larger than {most_bytes // limits.MB} MB, the limit for this kind of file."
            raise InputError.at(name, None, problem, "Check that it is the right file, or split it.")
    return "".join(parts)


def without_fence(text: str) -> str:
    """Text pasted from a web page can bring its code fence. Line numbers stay as they were."""
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if text.lstrip().startswith("```") else text


def read_text(path: Path | str, encoding: str | None = None, *, comment: str | None = None) -> str:
    """A small text file, in UTF-8, UTF-16, Windows-1252 or the encoding given.

    What follows the `comment` mark, outside quotes, may be in any code page.
    """
    with open_file(path) as stream:
        text = whole_text(stream, str(path), encoding, limits.MAX_SETTINGS_BYTES)
    for number, line in enumerate(text.split("\n") if is_undecoded(text) else (), 1):
        before = _UNDECODED.split(line, 1)[0]
        if before != line and not (comment and comment in re.sub(r"""(["']).*?(\1|$)""", "", before)):
            raise InputError.at(path, f"line {number}", "this is not UTF-8 text.", "Save the file as UTF-8.")
    return _UNDECODED.sub("?", text)
