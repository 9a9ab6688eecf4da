"""The addresses at which a Pi can reach its study, each written host:port."""

import re
import zlib
from typing import Annotated

from msgspec import Meta, Struct

# What a Pi asks for in its TLS greeting, so that the pages' port can pass it on to the broker.
ALPN = "mqtt"
MOST_ADDRESSES = 20

_Listed = Annotated[tuple[str, ...], Meta(max_length=MOST_ADDRESSES)]


class Addresses(Struct, frozen=True, array_like=True):
    """The study's. A Pi whose own is among the `earlier` should move to the first of the `current`."""

    current: _Listed = ()
    earlier: _Listed = ()

    @property
    def listed(self) -> tuple[str, ...]:
        return self.current + self.earlier

    @property
    def mark(self) -> int:
        return zlib.crc32(f"{' '.join(self.current)}|{' '.join(self.earlier)}".encode()) & 0xFFFF


class Route(Struct, frozen=True, array_like=True):
    """Which `Addresses` a Pi knows, and the place among them of the one that it is using."""

    mark: int
    place: Annotated[int, Meta(ge=0)] | None = None


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def split_address(address: str) -> tuple[str, int]:
    """Raises `ValueError`."""
    found = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})", address)
    if not found or not 0 < int(found[3]) < 65536:
        raise ValueError(f"{address!r} is not an address such as study.example.org:443")
    return found[1] or found[2], int(found[3])
