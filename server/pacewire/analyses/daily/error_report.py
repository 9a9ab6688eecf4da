"""Measured error rates as the tables and the figure of docs/error-rates.md."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from pacewire.trends import error_rates as er
from pacewire.trends.error_rates import Rate
from pacewire.trends.settings import TrendSettings

_COLOURS = {"calibrated": "#0b6e4f", "plain": "#3b6fb6", "yue-wang": "#d98e04", "lingg": "#b3261e"}
_PAGE = """# Error rates of the trend tests and the alarm

Written by `{command}`.
The methods are described in [trends.md](trends.md) and [patx.md](patx.md).

![False trends, power, false alarms and delay of each method](error-rates.png)

Simulated days are log-normal with lag-1 correlation r and that SD of log steps. They are 20% lower at
weekends, tied by rounding to 100 steps, and 15% are missing. Resampled days are real ones above zero, drawn
at random from each person's own series, for everyone with 28 or more. Each scenario has {runs:,} series.
{credit}
## Windows

Two-sided tests at 0.05. False trends are given for windows of 14 / 21 / 28 days. Power is for a steady fall
of 60% over 28 days after 12 level weeks; it means little for a method that does not hold 5%.

{windows}

## Alarms

A lasting 40% drop begins after 12 or 28 weeks. The decline alarm has its default budget of 0.5. A chance
alarm that is still open when the drop begins counts as a miss. Windows raise an alarm when one is falling
and none was the week before, and the chart when a day is below its lower action limit. A dash means a delay
of over 12 weeks.

{alarms}

## PATX

Simulated days with r 0.3. Power is for a steady fall of 30% over the whole study.

{patx}
"""


class _Rates:
    def __init__(self, rates: Iterable[Rate], study: str) -> None:
        self._values = {(r.scenario, r.method, r.figure): r.value for r in rates if r.study == study}
        self.scenarios = list(dict.fromkeys(key[0] for key in self._values))
        self.methods = list(dict.fromkeys(key[1] for key in self._values))

    def of(self, method: str, figure: str) -> list[float]:
        values = (self._values[scenario, method, figure] for scenario in self.scenarios)
        return [float("nan") if value is None else value for value in values]

    def table(self, headings: dict[str, tuple[Sequence[str], int]]) -> str:
        """Each heading names the figures in its cells, and their decimals."""
        lines = [["Days", "Method", *headings], ["---"] * (2 + len(headings))]
        for scenario in self.scenarios:
            for method in self.methods:
                cells = [
                    " / ".join(_shown(self._values[scenario, method, figure], decimals) for figure in figures)
                    for figures, decimals in headings.values()
                ]
                lines.append([scenario if method == self.methods[0] else "", method, *cells])
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _shown(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def write_report(rates: Sequence[Rate], folder: Path, command: str, runs: int, credit: str) -> None:
    windows, alarms, patx = (_Rates(rates, study) for study in ("windows", "alarms", "patx"))
    false_trends: dict[str, tuple[Sequence[str], int]] = {
        f"False trends %, {history}": (
            [er.FALSE_TRENDS.format(days=days, history=history) for days in TrendSettings().windows],
            1,
        )
        for history in (er.EARLY, er.LATER)
    }
    alarm_figures = {er.FALSE_ALARMS: 2, er.CAUGHT: 1, er.DELAY: 0}
    page = _PAGE.format(
        command=command,
        runs=runs,
        credit=f"\nData: {credit}\n" if credit else "",
        windows=windows.table(false_trends | {"Power %": ([er.POWER], 1)}),
        alarms=alarms.table({name.capitalize(): ([name], places) for name, places in alarm_figures.items()}),
        patx=patx.table({name.capitalize(): ([name], 1) for name in (er.FALSE_LABELS, er.POWER)}),
    )
    (folder / "error-rates.md").write_text(page, encoding="utf-8")
    _figure(windows, alarms).savefig(folder / "error-rates.png", dpi=100, metadata={"Software": None})


def _figure(windows: _Rates, alarms: _Rates) -> Figure:
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    grid = figure.add_gridspec(2)
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    later = er.FALSE_TRENDS.format(days=28, history=er.LATER)
    rows = (
        (upper, windows, {later: 5.0, er.POWER: None}),
        (lower, alarms, {er.FALSE_ALARMS: 0.5, er.CAUGHT: 85.0, er.DELAY: None}),
    )
    for row, rates, aims in rows:
        panels = row.subplots(1, len(aims), sharey=True)
        for axes, (name, aim) in zip(panels, aims.items(), strict=True):
            for place, method in enumerate(rates.methods):
                heights = [index + 0.12 * (place - 2) for index in range(len(rates.scenarios))]
                colour = _COLOURS.get(
                    method.removesuffix(" windows"), "black" if method == er.ALARM else "0.6"
                )
                axes.plot(
                    rates.of(method, name),
                    heights,
                    "osD^vP"[place],
                    color=colour,
                    label=method,
                    clip_on=False,
                )
            if aim is not None:
                axes.axvline(aim, color="0.4", linestyle=":", linewidth=1)
            axes.set_xlabel(name.capitalize())
            axes.set_xlim(left=0)
            for index in range(0, len(rates.scenarios), 2):
                axes.axhspan(index - 0.5, index + 0.5, color="0.95", zorder=0)
        panels[0].set_yticks(range(len(rates.scenarios)), rates.scenarios, parse_math=False)
        panels[0].set_ylim(len(rates.scenarios) - 0.5, -0.5)
        row.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=6, frameon=False)
    return figure
