"""`error-rates`: false alarms, power and delay of every method."""

import dataclasses
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pacewire.trends.columns import ERROR_RATE_COLUMNS
from pacewire_agent.commands.reading import day_table_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.tables.options import ReadOptions

if TYPE_CHECKING:
    from pacewire.trends.series import Floats
    from pacewire.trends.yardsticks import Rate


@click.command("error-rates")
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="PATH",
    help="A table of days, a folder of them or a study, read as by `trend`. Can be repeated.",
)
@click.option("--value", metavar="COLUMN", help="The column or measure of --data; steps by default.")
@click.option("--data-only", is_flag=True, help="Leave out the simulated days, which take most of the time.")
@click.option("--credit", default="", metavar="TEXT", help="Whom the page credits for those data.")
@click.option(
    "--runs",
    type=click.IntRange(10, 100_000),
    default=1000,
    show_default=True,
    metavar="N",
    help="Series in each scenario.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    metavar="N",
    help="The same seed gives the same figures.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also write error-rates.md and error-rates.png here.",
)
@format_option
@day_table_options
def error_rates(
    data: tuple[Path, ...],
    value: str | None,
    data_only: bool,
    credit: str,
    runs: int,
    seed: int,
    out: Path | None,
    style: str,
    reading: ReadOptions,
) -> None:
    """Measure how often the alarm and the trend tests are wrong, and what they catch.

    The alarm is run beside simple rules on any --data in recorded order, and the trend tests on each person's
    four-week blocks in random order. Simulated days follow. The default takes a few minutes.
    """
    from pacewire.analyses.error_rates import real_series

    if data_only and not data:
        raise click.UsageError("--data-only needs --data.")
    real = [(path.resolve().name, real_series(path, value, reading)) for path in data]
    if out:
        out.mkdir(parents=True, exist_ok=True)
    rates = [rate for source, people in real for rate in _real_rates(source, people, runs, seed)]
    rates += [] if data_only else _simulated_rates(runs, seed)
    if out:
        from pacewire.analyses.daily.error_report import write_report

        words = [
            "pacewire",
            "error-rates",
            "--seed",
            str(seed),
            "--runs",
            str(runs),
            "--out",
            out.name or ".",
        ]
        words += [word for source, _ in real for word in ("--data", source)]
        words += ["--value", value] if value else []
        words += ["--data-only"] * data_only + ["--credit", "TEXT"] * bool(credit)
        write_report(rates, out, shlex.join(words), runs, credit)
    write_rows(map(dataclasses.asdict, rates), ERROR_RATE_COLUMNS, style)


def _real_rates(source: str, people: list["Floats"], runs: int, seed: int) -> Iterator["Rate"]:
    from pacewire.trends.error_rates import patx_rates, spell_rates, window_rates
    from pacewire.trends.simulation import Resampled, ShuffledBlocks
    from pacewire.trends.yardsticks import budget_rates, recorded_rates

    say(f"Measuring the alarm on {source}.")
    for measure in (recorded_rates, budget_rates):
        yield from measure(f"{source}, recorded order", people)
    say(f"Measuring the trend tests on {source}.")
    yield from spell_rates(ShuffledBlocks(source, people), runs, seed)
    yield from patx_rates(ShuffledBlocks(source, people), runs, seed)
    yield from window_rates(Resampled(source, [days[days == days] for days in people]), runs, seed)


def _simulated_rates(runs: int, seed: int) -> Iterator["Rate"]:
    from pacewire.analyses.daily.wandering import Wandering
    from pacewire.trends.error_rates import alarm_rates, patx_rates, window_rates
    from pacewire.trends.simulation import Simulated

    say("Measuring on simulated days.")
    yield from alarm_rates(Wandering(), runs, seed)
    yield from patx_rates(Simulated(0.3), runs, seed, designs=2)
    for correlation in (0, 0.3, 0.5):
        yield from window_rates(Simulated(correlation), runs, seed)


COMMANDS = [error_rates]
