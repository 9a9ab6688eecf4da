"""TOML settings as people type them, checked against a msgspec struct."""

import datetime as dt
import difflib
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from pacewire_agent.errors import InputError, SettingError
from pacewire_agent.tables.dates import parse_date
from pacewire_agent.tables.decoding import read_text, without_fence
from pacewire_agent.tables.names import fold, listed, parse_boolean, shown, tidy
from pacewire_agent.tables.numerals import doubtful_mark, parse_number

T = TypeVar("T")
Keys = tuple[str, ...]

_STRAIGHT = str.maketrans("\u201c\u201d\u201e\u2018\u2019\xa0", '"""\'\' ')
_ASSIGNMENT = re.compile(r"\s*([\w.][\w. -]*?)\s*=\s*(.*?)\s*")
_SYNTAX_FIX = 'Write each setting once, as name = value, with text in quotes: name = "text".'


def read_settings(
    path: Path | str, kind: type[T], *, ignore_unknown: bool = False, other_sections: bool = False
) -> T:
    """`other_sections` passes over unknown names at the top; `ignore_unknown` anywhere, and choices too."""
    text = without_fence(read_text(path, comment="#"))
    values = _parse_toml(text, str(path))
    if other_sections:
        known = {fold(field.encode_name) for field in msgspec.structs.fields(kind)}  # type: ignore[arg-type]
        values = {key: value for key, value in values.items() if fold(key) in known}
    return _Checker(str(path), text, ignore_unknown).convert(values, kind)


def convert_settings(values: Mapping[str, Any], kind: type[T], origin: Path | str) -> T:
    """The same checks for settings that come from a form or from options."""
    return _Checker(str(origin), "", ignore_unknown=False).convert(dict(values), kind)


def plain_value(value: Any) -> Any:
    """A caller's numpy number, array, Series or range, as Python's own number or list."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _parse_toml(text: str, name: str) -> dict[str, Any]:
    """Only a line that TOML refuses is ever rewritten, so a valid file means just what it says."""
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except (ValueError, RecursionError) as error:
            found = re.search(r"\(at line (\d+)", str(error))
            number = int(found[1]) if found else len(lines)
            mended = _mended(lines[number - 1])
            if mended == lines[number - 1]:
                problem = f"this is not TOML ({str(error).split(' (at ')[0]})."
                raise InputError.at(name, f"line {number}", problem, _SYNTAX_FIX) from None
            lines[number - 1] = mended


def _mended(line: str) -> str:
    if (straight := line.translate(_STRAIGHT)) != line:
        return straight
    found = _ASSIGNMENT.fullmatch(line)
    if not found or not found[2]:
        return line
    key, value = found[1].replace(" ", "_"), found[2]
    if path := re.fullmatch(r'"([A-Za-z]:\\[^"\']*)"\s*(#.*)?', value):
        return f"{key} = '{path[1]}'"
    if not re.search(r"""["'\[{]|^#""", value):
        return f"{key} = '{re.sub(r' +#.*', '', value)}'"
    return line if key == found[1] else f"{key} = {value}"


class _UnknownChoice(Exception):
    def __init__(self, error: InputError) -> None:
        self.error = error


class _Checker:
    def __init__(self, name: str, text: str, ignore_unknown: bool) -> None:
        self._name, self._text, self._ignore_unknown = name, text, ignore_unknown

    def convert(self, values: dict[str, Any], kind: type[T]) -> T:
        try:
            return msgspec.convert(self._value(values, inspect.type_info(kind), ()), kind)
        except msgspec.ValidationError as error:
            problem, _, place = str(error).partition(" - at `$.")
            keys = tuple(place.rstrip("`").split(".")) if place else ()
            raise self._error(keys, f"{problem.replace('`', '').rstrip('.')}.", "Correct it.") from None

    def _value(self, value: Any, kind: inspect.Type, keys: Keys) -> Any:
        value = plain_value(value)
        match kind:
            case inspect.Metadata():
                return self._value(value, kind.type, keys)
            case inspect.UnionType():
                members = [member for member in kind.types if not isinstance(member, inspect.NoneType)]
                if kind.includes_none and value in (None, ""):
                    return None
                return self._value(value, members[0], keys) if len(members) == 1 else value
            case inspect.StructType() | inspect.DataclassType():
                return self._section(value, kind.fields, keys)
            case inspect.ListType() | inspect.VarTupleType() | inspect.SetType() | inspect.FrozenSetType():
                items = value if isinstance(value, list | tuple) else [value]
                return [self._value(item, kind.item_type, keys) for item in items]
            case inspect.DictType() if isinstance(value, dict):
                return {key: self._value(item, kind.value_type, (*keys, key)) for key, item in value.items()}
            case inspect.LiteralType():
                return self._choice(value, kind.values, keys)
            case inspect.EnumType():
                return self._choice(value, [member.value for member in kind.cls], keys)
            case inspect.IntType() | inspect.FloatType():
                return self._number(value, kind, keys)
            case inspect.BoolType():
                if (truth := parse_boolean(str(value))) is None:
                    raise self._error(
                        keys, f"{shown(str(value))} is not a yes or no.", "Write true or false."
                    )
                return truth
            case inspect.DateType() if isinstance(value, str):
                return self._date(value, keys)
            case inspect.StrType():
                if isinstance(value, bool) or not isinstance(value, str | int):
                    raise self._error(keys, "this must be text.", "Put it in quotes.")
                return tidy(str(value))
        return value

    def _section(self, value: Any, fields: Sequence[inspect.Field], keys: Keys) -> Any:
        if isinstance(value, msgspec.Struct):
            return value
        if not isinstance(value, dict):
            fix = f"Write [{'.'.join(keys)}] on a line of its own, with its settings below."
            raise self._error(keys, "this is a section, not a single setting.", fix)
        known, section = {fold(field.encode_name): field for field in fields}, {}
        for key, item in value.items():
            if field := known.get(fold(key)):
                if field.encode_name in section:
                    raise self._error((*keys, key), "this is set twice.", "Keep one.")
                try:
                    section[field.encode_name] = self._value(item, field.type, (*keys, key))
                except _UnknownChoice as unknown:
                    if not self._ignore_unknown:
                        raise unknown.error from None
            elif not self._ignore_unknown:
                raise self._error((*keys, key), "there is no such setting.", _suggestion(key, fields))
        for field in fields:
            if field.required and field.encode_name not in section:
                raise self._error((*keys, field.encode_name), "this setting is missing.", "Add it.")
        return section

    def _choice(self, value: Any, choices: Sequence[Any], keys: Keys) -> Any:
        if value in choices:
            return value
        for choice in choices:
            if fold(str(choice)) == fold(str(value)) != "":
                return choice
        fix = f"Choose from {', '.join(map(str, choices))}."
        raise _UnknownChoice(self._error(keys, f"{shown(str(value))} is not one of the choices.", fix))

    def _number(self, value: Any, kind: inspect.IntType | inspect.FloatType, keys: Keys) -> float:
        whole, text = isinstance(kind, inspect.IntType), str(value)
        mark = doubtful_mark(value) if isinstance(value, str) else None
        if mark == "," and not whole:
            raise self._error(keys, f"{shown(text)} can be read in two ways.", "Write it without the comma.")
        number = value if type(value) is int else parse_number(text, "" if mark and whole else ".")
        bounds = (("at least", kind.ge), ("above", kind.gt), ("at most", kind.le), ("below", kind.lt))
        wanted = " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
        fix = f"Give a {'whole ' if whole else ''}number{' that is ' if wanted else ''}{wanted}."
        if number is None or (whole and number != int(number)):
            raise self._error(keys, f"{shown(text)} is not a {'whole ' if whole else ''}number.", fix)
        if not (
            (kind.ge is None or number >= kind.ge)
            and (kind.gt is None or number > kind.gt)
            and (kind.le is None or number <= kind.le)
            and (kind.lt is None or number < kind.lt)
        ):
            raise self._error(keys, f"{text} is out of range.", fix)
        return int(number) if whole else number

    def _date(self, value: str, keys: Keys) -> dt.date:
        meanings = {date for date in parse_date(value) or () if date}
        if len(meanings) != 1:
            problem = "could have the day or the month first." if meanings else "is not a date."
            raise self._error(keys, f"{shown(value)} {problem}", "Write it like 2024-01-31.")
        return meanings.pop()

    def _error(self, keys: Keys, problem: str, fix: str) -> InputError:
        place, line = ".".join(keys), self._line_of(keys)
        error = SettingError.at(self._name, f"line {line}, {place}" if line else place, problem, fix)
        if not self._text:  # in a file, the line is what finds it
            error.origin, error.setting, error.reason = self._name, place, problem
        return error

    def _line_of(self, keys: Keys) -> int | None:
        """None also where the name stands on several lines, as in a list of sections."""
        wanted, section, lines = fold("".join(keys)), "", []
        for number, line in enumerate(self._text.split("\n"), 1):
            if heading := re.match(r"\s*\[+([^]]*)\]", line):
                section = path = heading[1]
            elif "=" in line and not line.lstrip().startswith("#"):
                path = section + line.partition("=")[0]
            else:
                continue
            if fold(path) == wanted:
                lines.append(number)
        return lines[0] if len(lines) == 1 else None


def _suggestion(key: str, fields: Sequence[inspect.Field]) -> str:
    for field in fields:
        section = field.type.type if isinstance(field.type, inspect.Metadata) else field.type
        if isinstance(section, inspect.StructType) and any(
            fold(inner.encode_name) == fold(key) for inner in section.fields
        ):
            return f"Move it below [{field.encode_name}]."
    names = [field.encode_name for field in fields]
    close = difflib.get_close_matches(key.lower(), names, 1)
    return f"Did you mean {close[0]}?" if close else f"The settings here are {listed(names, 20)}."
