"""What an analysis hands to its command and to its Python function alike."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from pacewire.cohort.progress import Progress
from pacewire_agent.errors import InputError

Row = Mapping[str, Any]
T = TypeVar("T")


class Result(NamedTuple):
    rows: Iterable[Row]
    columns: Iterable[str]


def chosen_table(tables: Mapping[str, T], name: str) -> T:
    if name not in tables:
        raise InputError(f"There is no table {name!r}.", f"Choose from {', '.join(tables)}.")
    return tables[name]


def tell_all(tell: Progress, lines: Iterable[str | None]) -> None:
    for line in filter(None, lines):
        tell(line)
