"""Survey answers, and the order of their waves."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pacewire_agent.errors import InputError

_FIRST_WAVES = ("baseline", "pre")
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?")
_NUMBERED = re.compile(r"(?P<before>\D*?)(?P<number>(^-)?\d+(\.\d+)?)(?P<after>\D*)")


class Answer(NamedTuple):
    participant: str
    wave: str
    question: str
    value: float


@dataclass(frozen=True)
class Surveys:
    waves: Sequence[str]  # earliest first
    answers: Sequence[Answer]


def order_waves(earlier: Sequence[str], new: Iterable[str], given: Sequence[str] = ()) -> list[str]:
    """Every wave, earliest first: as `given`, as they already stood, or as their names show.

    A wrong order would turn a rise into a fall, so the order of rows in a file is never taken for it.
    """
    waves = list(dict.fromkeys([*earlier, *new]))
    if given:
        if absent := [wave for wave in waves if wave not in given]:
            raise InputError(f"--waves leaves out {absent[0]!r}.", f"List all of them: {', '.join(waves)}.")
        return list(dict.fromkeys(given))
    if len(waves) in (1, len(earlier)):
        return waves
    ordered = _evident_order(waves)
    if ordered is None or [wave for wave in ordered if wave in earlier] != list(earlier):
        raise InputError(
            "The waves' names do not show which came first.",
            f'List them earliest first, as in --waves "{",".join(waves)}".',
        )
    return ordered


def _evident_order(waves: list[str]) -> list[str] | None:
    """ISO dates, or one word with different numbers, such as T1 and T2. A baseline comes before them."""
    first = [wave for wave in waves if wave.casefold() in _FIRST_WAVES][:1]
    rest = [wave for wave in waves if wave not in first]
    if len(rest) == 1 or all(map(_ISO_DATE.fullmatch, rest)):
        return first + sorted(rest)
    parts = [found for wave in rest if (found := _NUMBERED.fullmatch(wave))]
    words = {(found["before"].casefold(), found["after"].casefold().removesuffix("s")) for found in parts}
    by_number = {float(found["number"]): found.string for found in parts}
    if len(words) == 1 and len(by_number) == len(rest):
        return first + [wave for _, wave in sorted(by_number.items())]
    return None
