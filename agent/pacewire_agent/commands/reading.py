"""Options that say how files are read. A command that takes them gets one argument, `reading`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

from pacewire_agent.tables.options import ReadOptions

Command = Callable[..., Any]
Options = dict[str, Callable[[Command], Command]]


def _mapping(_: click.Context, __: click.Parameter, pairs: Sequence[str]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        role, _equals, name = (part.strip() for part in pair.partition("="))
        if not role or not name:
            raise click.BadParameter(f"{pair!r} is not ROLE=NAME, such as steps=Schritte.")
        columns[role] = name
    return columns


def _owners(_: click.Context, __: click.Parameter, pairs: Sequence[str]) -> dict[str, str]:
    owners = {}
    for pair in pairs:
        pattern, _equals, participant = (pair, "", "") if "{id}" in pair else pair.rpartition("=")
        if not pattern.strip() or not (participant.strip() or "{id}" in pair):
            raise click.BadParameter(f"{pair!r} is neither FILE=ID nor a pattern such as '{{id}}/*.csv'.")
        owners[pattern.strip()] = participant.strip()
    return owners


def _decimal_mark(_: click.Context, __: click.Parameter, word: str | None) -> str | None:
    return {"point": ".", "comma": ",", None: None}[word]


def _zone(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    if name is None:
        return None
    from pacewire_agent.tables.zones import zone_name

    return zone_name(name)


_TABLE_OPTIONS: Options = {
    "date_order": click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        help="How to read 01/02/03 where the file does not settle it.",
    ),
    "decimal": click.option(
        "--decimal",
        type=click.Choice(["point", "comma"], case_sensitive=False),
        callback=_decimal_mark,
        help="The decimal mark, where the file does not settle it.",
    ),
    "encoding": click.option(
        "--encoding",
        metavar="NAME",
        help="The code page of text that is not Unicode or Western, such as cp1251.",
    ),
    "sheet": click.option("--sheet", metavar="NAME", help="The sheet to read from a workbook."),
    "columns": click.option(
        "--column",
        "columns",
        metavar="ROLE=NAME",
        multiple=True,
        callback=_mapping,
        help="Name a column that is not recognised, such as steps=Schritte. Can be repeated.",
    ),
}
_RECORDING_OPTIONS: Options = {
    "timezone": click.option(
        "--timezone", metavar="ZONE", callback=_zone, help="The wearers' time zone, such as Europe/Berlin."
    ),
    "participant": click.option(
        "--participant", metavar="ID", help="Read only this person; or the ID for the only person there is."
    ),
}
# For files of minutes and tables of days alike.
_PEOPLE_OPTIONS: Options = {
    "one_person": click.option(
        "--one-person", is_flag=True, help="Files with no participant column all belong to one person."
    ),
    "owners": click.option(
        "--owner",
        "owners",
        metavar="FILE=ID",
        multiple=True,
        callback=_owners,
        help="Say whose a file or folder is, or where the ID stands in the paths, as in '{id}/*/steps.csv'. "
        "Can be repeated.",
    ),
    "drop_impossible": click.option(
        "--drop-impossible", is_flag=True, help="Read on even where most people have impossible steps."
    ),
}


def _gathered(command: Command, options: Options) -> Command:
    @functools.wraps(command)
    def with_reading(*args: Any, **values: Any) -> Any:
        reading = ReadOptions(**{name: values.pop(name) for name in options})
        return command(*args, reading=reading, **values)

    decorated: Command = with_reading
    for option in reversed(options.values()):
        decorated = option(decorated)
    return decorated


def table_options(command: Command) -> Command:
    return _gathered(command, _TABLE_OPTIONS)


def recording_options(command: Command) -> Command:
    return _gathered(command, _RECORDING_OPTIONS | _PEOPLE_OPTIONS | _TABLE_OPTIONS)


def day_table_options(command: Command) -> Command:
    return _gathered(command, _PEOPLE_OPTIONS | _TABLE_OPTIONS)
