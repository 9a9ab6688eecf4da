"""Samples on disk that are not minutes yet: the time is unknown, or the agent stopped in mid-minute.

One file for each device and boot, named with the format's version. It is a run of fixed-size records,
each with a checksum, so that a power cut costs only the records it tore.
"""

import logging
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from pacewire_agent.sources.ble.samples import Kind, Sample

log = logging.getLogger(__name__)

_SAMPLE = struct.Struct("<QBI")
_RECORD_BYTES = _SAMPLE.size + 2
# Over a hundred days at one sample a second.
MOST_BYTES = 150_000_000
_WAITING, _TIMELESS = ".spool1", ".timeless1"


class Spool:
    def __init__(self, folder: Path, source_name: str) -> None:
        self._folder, self._source_name = folder, source_name

    def boots(self) -> list[str]:
        """The boots that have samples waiting."""
        return [path.stem.rpartition(".")[2] for path in self._files(_WAITING)]

    def append(self, boot_id: str, samples: Iterable[Sample]) -> None:
        """Add all of `samples` or none. Raises OSError when the disk or the spool is full."""
        if not (records := b"".join(_record(_SAMPLE.pack(*sample)) for sample in samples)):
            return
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._make_room(len(records))
        descriptor = os.open(self._path(boot_id), os.O_WRONLY | os.O_CREAT, 0o600)
        with os.fdopen(descriptor, "wb", buffering=0) as file:
            end = file.seek(file.seek(0, os.SEEK_END) // _RECORD_BYTES * _RECORD_BYTES)
            try:
                if file.write(records) != len(records):
                    raise OSError("the disk is full")
                os.fsync(descriptor)
            except OSError:
                file.truncate(end)
                raise

    def read(self, boot_id: str) -> Iterator[Sample]:
        if not self._path(boot_id).exists():
            return
        with self._path(boot_id).open("rb") as file:
            while len(record := file.read(_RECORD_BYTES)) == _RECORD_BYTES:
                uptime_ms, kind, value = _SAMPLE.unpack_from(record)
                if record == _record(record[: _SAMPLE.size]) and min(Kind) <= kind <= max(Kind):
                    yield Sample(uptime_ms, Kind(kind), value)

    def discard(self, boot_id: str) -> None:
        self._path(boot_id).unlink(missing_ok=True)

    def set_aside(self, boot_id: str) -> Path:
        """Keep the samples of a boot that never learnt the time, until the room is needed."""
        return self._path(boot_id).replace(self._path(boot_id).with_suffix(_TIMELESS))

    def _path(self, boot_id: str) -> Path:
        return self._folder / f"{self._source_name}.{boot_id}{_WAITING}"

    def _files(self, suffix: str) -> list[Path]:
        return list(self._folder.glob(f"{self._source_name}.*{suffix}"))

    def _make_room(self, wanted_bytes: int) -> None:
        timeless = sorted(self._files(_TIMELESS), key=lambda path: -path.stat().st_mtime)
        while (
            wanted_bytes + sum(path.stat().st_size for path in timeless + self._files(_WAITING)) > MOST_BYTES
        ):
            if not timeless:
                raise OSError(f"the spool has reached {MOST_BYTES // 10**6} MB")
            log.warning("Deleting %s to make room.", timeless[-1])
            timeless.pop().unlink()


def _record(packed: bytes) -> bytes:
    return packed + (zlib.crc32(packed) & 0xFFFF).to_bytes(2, "little")
