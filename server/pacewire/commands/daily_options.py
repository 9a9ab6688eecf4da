"""The argument and options of the commands that read a table of days or a study."""

import datetime as dt
import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pacewire.commands.options import filter_options
from pacewire.trends.settings import LONGEST_WINDOW_DAYS, SHORTEST_WINDOW_DAYS, Period
from pacewire_agent.commands.reading import day_table_options
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES

Command = Callable[..., Any]


class Span(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # generic only in newer click
    name = "span"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Period:
        name, _, dates = value.rpartition("=")
        first, _, last = dates.replace("..", ":").partition(":")
        try:
            start, end = dt.date.fromisoformat(first.strip()), dt.date.fromisoformat((last or first).strip())
            return Period(name=name, start=start, end=end)
        except ValueError:
            self.fail(f"{value!r} is not FIRST:LAST, such as 2026-12-19:2027-01-10.", param, ctx)


class Number(click.FloatRange):
    """click lets NaN through any range."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(super().convert(value, param, ctx))
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a number.", param, ctx)
        return number


def _lengths(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> tuple[int, ...] | None:
    words = [word for text in lists for word in re.split(r"[,\s]+", text.strip())]
    for word in words:
        if (
            not re.fullmatch("[0-9]{1,4}", word)
            or not SHORTEST_WINDOW_DAYS <= int(word) <= LONGEST_WINDOW_DAYS
        ):
            raise click.BadParameter(
                f"{word!r} is not a number of days from {SHORTEST_WINDOW_DAYS} to {LONGEST_WINDOW_DAYS}."
            )
    return tuple(map(int, words)) or None


alpha_option = click.option(
    "--alpha",
    type=Number(0, 1, min_open=True, max_open=True),
    metavar="A",
    help="The significance level; 0.05 by default.",
)
wear_share_option = click.option(
    "--min-wear-share",
    type=Number(0, 1),
    metavar="SHARE",
    help="Leave out valid days worn for less than this share of the person's usual time; 0.75 by default.",
)


def window_options(command: Command) -> Command:
    options = [
        click.option(
            "--window",
            "windows",
            multiple=True,
            callback=_lengths,
            metavar="DAYS",
            help="Window lengths; 14,21,28 by default.",
        ),
        click.option(
            "--step",
            "step_days",
            type=click.IntRange(1, 365),
            metavar="DAYS",
            help="Days between windows; 7 by default.",
        ),
        click.option(
            "--min-valid-share",
            type=Number(0, 1, min_open=True),
            metavar="SHARE",
            help="A window with a smaller share of valid days is untested; 0.7 by default.",
        ),
        alpha_option,
        wear_share_option,
    ]
    return _with(command, options)


_DAILY_OPTIONS = {
    "value": click.option(
        "--value",
        metavar="COLUMN",
        help=f"The column to use, or a measure: {', '.join(DAILY_MEASURES)}.",
    ),
    "keep_zeros": click.option(
        "--keep-zeros/--drop-zeros",
        default=None,
        help="Include zero days as real values, or treat them as missing. By default a zero day is missing, "
        "unless a valid or wear_minutes column vouches for it or the measure is minutes of activity.",
    ),
    "keep_marked": click.option("--keep-marked", is_flag=True, help="Include days marked ill or on holiday."),
    "leave_out": click.option(
        "--leave-out",
        type=Span(),
        multiple=True,
        metavar="FIRST:LAST",
        help="Treat these days as missing. Can be repeated.",
    ),
    "participant": click.option("--participant", metavar="ID", help="Only this person."),
    "add_up": click.option("--sum", "add_up", is_flag=True, help="Add up a person's rows that share a date."),
}


def daily_options(command: Command) -> Command:
    """Gives the command `paths`, and `choices` for `read_daily`."""

    @functools.wraps(command)
    def with_choices(**values: Any) -> Any:
        from pacewire.analyses.daily.reading import Choices

        choices = {name: values.pop(name) for name in (*_DAILY_OPTIONS, "reading")} | values.pop("only")
        return command(choices=Choices(**choices), **values)

    paths = click.argument(
        "paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(allow_dash=True, path_type=Path)
    )
    return _with(with_choices, [paths, *_DAILY_OPTIONS.values(), filter_options, day_table_options])


def _with(command: Command, options: list[Any]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command
