"""Measured error rates as the tables and the figure of docs/error-rates.md."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from pacewire.trends.yardsticks import ALARM, CAUGHT, LASTING, RATE, Rate

_PAGE = """# Error rates of the alarm and the trend tests

Written by `{command}`.
Give `--data` your own table to measure them there. The methods are in [trends.md](trends.md) and
[patx.md](patx.md). Days under 500 steps are missing. A dash means that there was nothing to count.
{credit}
![The alarm beside simple rules](error-rates.png)

## The alarm

Real days are taken in the order lived. Shuffled days have no spells, and flatter every rule.

| Figure | Definition |
| --- | --- |
| Person-years | Counted days, leaving out each person's first 28 |
| Lasting | The median of the 56 days after the alarm is at most 80% of that of the 84 days that end 28 \
days before it. Judged where those have 28 and 14 counted days. The other alarms are false |
| Caught | From every 23rd day with 70% counted in the 84 before and the 28 after, the days are cut by 40% \
(or 25%). Caught is a new alarm in those 28 days. The delay is that of the 40% drops caught |
| 28-day mean | It is 27% under that of the 84 days before |
| Drift rule | The 21-day mean is 2.84 standard errors under those 84, allowing a drift of 10% |
| Calibrated windows | A 28-day window is falling, and the last was not |
| Shewhart chart | A day is under the lower action limit |

{alarms}

The budget is the false alarms allowed in a person-year. A few years of days cannot test a small one.

{budgets}

A fall looks largest on the day that it raises an alarm, and its size is then kept up to date.
Covered means that its 95% interval, which is of the present level, also held the next 56 days' mean.

{episodes}

## Trends over months

Days with no trend are a person's own 28-day blocks in random order, or are simulated with a lag-1
correlation r and no longer memory. Tests are two-sided at 0.05, on {runs:,} series. Power is for a steady
fall of 50% over the window, or of 30% over the study. Short windows find the steps between blocks, which are
real changes of level.

{spells}

{patx}

## Short windows

Here days have no long memory. Simulated ones are log-normal with that r and SD of log steps, 20% lower at
weekends, tied by rounding to 100 steps, and 15% are missing. Resampled ones are drawn at random from one
person's own. Power is for a steady fall of 60% over 28 days after 12 level weeks, and means little for a
method that does not hold 5%.

{windows}
"""
_METHOD_HEADINGS = {"budgets": "Budget", "spells": "Window"}
_STUDIES = ("alarms", "budgets", "episodes", "spells", "patx", "windows")


def _table(rates: Sequence[Rate], study: str) -> str:
    """A row for each scenario and method. Figures that differ only in their window length share a cell."""
    rows: dict[tuple[str, str], dict[str, list[str]]] = {}
    for rate in (rate for rate in rates if rate.study == study):
        parts = rate.figure.split(", ")
        heading = f"{parts[0]}, {parts[2]} (14 / 21 / 28 days)" if len(parts) == 3 else rate.figure
        decimals = 2 if "person-year" in heading else 1 if "%" in heading else 0
        shown = "-" if rate.value is None else f"{rate.value:.{decimals}f}"
        if rate.figure in (LASTING, CAUGHT) and rate.count and study == "alarms":
            shown += f" of {rate.count:,}"
        rows.setdefault((rate.scenario, rate.method), {}).setdefault(heading, []).append(shown)
    headings = list(dict.fromkeys(heading for cells in rows.values() for heading in cells))
    lines = [["Days", _METHOD_HEADINGS.get(study, "Method"), *map(str.capitalize, headings)]]
    lines.append(["---"] * len(lines[0]))
    last = None
    for (scenario, method), cells in rows.items():
        lines.append([scenario * (scenario != last), method, *(" / ".join(cells[name]) for name in headings)])
        last = scenario
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else "Not measured."


def write_report(rates: Sequence[Rate], folder: Path, command: str, runs: int, credit: str) -> None:
    tables = {study: _table(rates, study) for study in _STUDIES}
    page = _PAGE.format(command=command, runs=runs, credit=f"\nData: {credit}\n" if credit else "", **tables)
    (folder / "error-rates.md").write_text(page, encoding="utf-8")
    _figure(rates).savefig(folder / "error-rates.png", dpi=100, metadata={"Software": None})


def _figure(rates: Sequence[Rate]) -> Figure:
    """The first scenario's alarms."""
    rates = [rate for rate in rates if rate.study == "alarms"]
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    figure.suptitle(rates[0].scenario, parse_math=False)
    for axes, name in zip(figure.subplots(1, 3, sharey=True), (RATE, LASTING, CAUGHT), strict=True):
        own = [rate for rate in reversed(rates) if (rate.scenario, rate.figure) == (rates[0].scenario, name)]
        colours = ["#0b6e4f" if rate.method == ALARM else "0.7" for rate in own]
        bars = axes.barh([rate.method for rate in own], [rate.value or 0 for rate in own], color=colours)
        decimals = 2 if name == RATE else 0
        axes.bar_label(bars, ["-" if r.value is None else f"{r.value:.{decimals}f}" for r in own], padding=3)
        axes.set_xlabel(f"40% drops {name}" if name == CAUGHT else name.capitalize())
        axes.margins(x=0.15)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
