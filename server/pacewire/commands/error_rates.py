"""`error-rates`: false alarms, power and delay of every method."""

import dataclasses
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pacewire.trends.columns import ERROR_RATE_COLUMNS
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.errors import AnalysisError

if TYPE_CHECKING:
    from pacewire.trends.simulation import Resampled

_FEWEST_REAL_DAYS = 28


@click.command("error-rates")
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="PATH",
    help="Daily steps to resample as well, read as by `trend`. Can be repeated.",
)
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
def error_rates(
    data: tuple[Path, ...], credit: str, runs: int, seed: int, out: Path | None, style: str
) -> None:
    """Measure the false alarms, power and delay of every trend test and alarm.

    The days are simulated, and drawn at random from any --data. The default takes a few minutes.
    """
    from pacewire.trends.error_rates import alarm_rates, patx_rates, window_rates
    from pacewire.trends.simulation import Scenario, Simulated

    real = [_resampled(path) for path in data]
    if out:
        out.mkdir(parents=True, exist_ok=True)
    typical = [Simulated(0), Simulated(0.3), Simulated(0.5)]
    plan: list[tuple[str, list[Scenario]]] = [
        ("windows", [*typical, *real]),
        ("alarms", [*real, *typical, Simulated(0.3, 0.4), Simulated(0.5, 0.3)]),
        ("PATX", [Simulated(0.3)]),
    ]
    rates = []
    for measure, (study, scenarios) in zip((window_rates, alarm_rates, patx_rates), plan, strict=True):
        for scenario in scenarios:
            say(f"Measuring {study}: {scenario.name}.")
            rates += list(measure(scenario, runs, seed))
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
        words += [word for each in real for word in ("--data", each.source)]
        write_report(rates, out, shlex.join(words) + " --credit TEXT" * bool(credit), runs, credit)
    write_rows(map(dataclasses.asdict, rates), ERROR_RATE_COLUMNS, style)


def _resampled(path: Path) -> "Resampled":
    from pacewire.analyses.daily.reading import Choices, read_daily
    from pacewire.trends.simulation import Resampled

    everybody = read_daily([path], Choices(keep_barely_worn=True)).people.values()
    people = [series.normal_values[series.normal_values > 0] for series in everybody]
    if not (people := [days for days in people if len(days) >= _FEWEST_REAL_DAYS]):
        raise AnalysisError(
            f"Nobody in {path} has {_FEWEST_REAL_DAYS} days above zero.", "Give longer series."
        )
    return Resampled(path.resolve().name, people)


COMMANDS = [error_rates]
