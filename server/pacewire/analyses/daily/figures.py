"""Control charts as a picture."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pacewire.trends.series import DailySeries
from pacewire.trends.shewhart import Chart
from pacewire_agent.errors import InputError

_MOST_PANELS = 16


def draw_charts(
    people: Mapping[str, DailySeries], charts: Mapping[str, Chart], name: str, path: Path
) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError.at(
            path, None, "this is not a kind of picture.", "End the name with .png, .svg or .pdf."
        )
    if len(people) > _MOST_PANELS:
        raise InputError(
            f"{len(people)} people are too many for one picture.", "Choose one with --participant."
        )
    figure = Figure(figsize=(9, 0.6 + 2.6 * len(people)), layout="constrained")
    for axes, (participant, series) in zip(
        figure.subplots(len(people), squeeze=False)[:, 0], people.items(), strict=True
    ):
        chart, dates = charts[participant], series.dates
        axes.plot(dates, series.values, ".-", color="#33576e", linewidth=0.8)
        axes.set_title(f"{participant}: {chart.reason}" if chart.reason else participant, parse_math=False)
        axes.set_ylabel(name, parse_math=False)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
        if chart.reason:
            continue
        axes.axvspan(chart.baseline_start, chart.baseline_end, color="0.92", label="baseline")
        for label, colour, levels in (
            ("centre", "0.3", [chart.centre]),
            ("warning", "#d98e04", [chart.lower_warning, chart.upper_warning]),
            ("action", "#b3261e", [chart.lower_action, chart.upper_action]),
        ):
            axes.hlines(np.array(levels), dates[0], dates[-1], colors=colour, linewidth=1, label=label)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path, dpi=120)
