"""Arguments and options that several of the server's commands take."""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from pacewire.study import Study

Command = TypeVar("Command", bound=Callable[..., Any])

study_argument = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
participant_argument = click.argument("participant", metavar="ID")


class IsoDate(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # generic only in newer click
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> dt.date:
        try:
            return value if isinstance(value, dt.date) else dt.date.fromisoformat(value)
        except ValueError:
            self.fail(f"{value!r} is not a date. Write it as 2026-03-31.", param, ctx)


@contextmanager
def opened(folder: Path) -> Iterator[tuple["Study", str]]:
    """The study, and the name that the audit log gives whoever is at the keyboard."""
    from pacewire.study import Study
    from pacewire.study.audit import command_line_actor

    with Study.open(folder) as study:
        yield study, command_line_actor()


def person_options(command: Command) -> Command:
    """One option for each field of `Person`, under that field's name."""
    options = [
        click.option("--age", type=int, metavar="N", help="In years. The heart-rate zone needs it."),
        click.option("--timezone", metavar="ZONE", help="An IANA name, such as Europe/Berlin."),
        click.option("--resting-hr", type=int, metavar="N", help="In place of the source's own figure."),
        click.option("--start", "start_date", type=IsoDate(), help="The first day in the study."),
        click.option("--end", "end_date", type=IsoDate(), help="The last day in the study."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _pairs(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in pair for pair in given):
        raise click.BadParameter("Write it as NAME=VALUE, such as sex=female.")
    return {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in given)}


def _grouped(command: Callable[..., Any], arm: str, site: str, field: str) -> Any:
    fields = click.option(
        "--field", "fields", metavar="NAME=VALUE", multiple=True, callback=_pairs, help=field
    )
    named = click.option("--site", metavar="NAME", help=site)(fields(command))
    return click.option("--arm", metavar="NAME", help=arm)(named)


def filter_options(command: Callable[..., Any]) -> Any:
    """The command takes `only`, the arguments of `Study.only`."""

    @wraps(command)
    def gathered(*, arm: str | None, site: str | None, fields: dict[str, str], **others: Any) -> Any:
        return command(only={"arm": arm, "site": site, "fields": fields}, **others)

    field = "Those with this value in one of the study's own fields. Give it again for several."
    return _grouped(gathered, "This arm's people alone.", "This site's people alone.", field)


def group_options(command: Callable[..., Any]) -> Any:
    """The command takes `groups`, which is None if none was given."""

    @wraps(command)
    def gathered(*, arm: str | None, site: str | None, fields: dict[str, str], **others: Any) -> Any:
        from pacewire.participants.groups import Groups

        groups = Groups(arm, site, fields)
        return command(groups=None if groups == Groups() else groups, **others)

    field = "One of the study's own fields, such as sex=female. Give it again for several."
    return _grouped(gathered, 'Their arm; "" clears it.', 'Their site; "" clears it.', field)


def span_options(command: Command) -> Command:
    last = click.option("--to", "last", type=IsoDate(), help="Leave out the days after this one.")
    return click.option("--from", "first", type=IsoDate(), help="Leave out the days before this one.")(
        last(command)
    )
