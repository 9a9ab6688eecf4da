"""The figures of the patterns, after figures 1 and 2 of Cheung et al."""

import math
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pacewire.cohort.days import Floats
from pacewire.cohort.mixture import Mixture
from pacewire.cohort.patterns import PatternSummary, Signature
from pacewire.report.blocks import Figure
from pacewire.report.figures import COLOURS, drawing, rendered
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES

HOURS = (np.arange(ORDINARY_DAY_MINUTES) + 0.5) / 60
# The palette's yellow is too pale for a line.
_LINE_COLOURS = COLOURS[:-1]
_MOST_NAMED_PEOPLE = 100


def day_axis(axes: Axes) -> None:
    hours = range(0, 25, 6)
    axes.set_xlim(0, 24)
    axes.set_xticks(hours, [f"{hour}:00" for hour in hours])


def curves_figure(curves: Floats, table: Sequence[PatternSummary]) -> Figure:
    columns = 2 if len(table) in (1, 3) else 3
    rows = math.ceil((len(table) + 1) / columns)
    with drawing(9.6, 2.3 * rows + 0.2) as canvas:
        together = canvas.add_subplot(rows, columns, len(table) + 1)
        for index, (curve, summary) in enumerate(zip(curves, table, strict=True)):
            lap, place = divmod(index, len(_LINE_COLOURS))
            colour, style = _LINE_COLOURS[place], ("-", "--", ":")[lap % 3]
            axes = canvas.add_subplot(rows, columns, index + 1)
            axes.fill_between(HOURS, curve, color=colour, alpha=0.18, linewidth=0)
            axes.plot(HOURS, curve, color=colour, linewidth=0.9)
            axes.set(
                title=f"Pattern {summary.pattern}: {summary.days:,} days", ylim=(0, 1.05 * np.nanmax(curves))
            )
            day_axis(axes)
            if index % columns == 0:
                axes.set_ylabel("Steps a minute")
            together.plot(HOURS, np.cumsum(curve), style, color=colour, label=str(summary.pattern))
        together.set(title="Cumulative steps", ylim=(0, None))
        together.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        together.legend(ncols=math.ceil(len(table) / 5), fontsize=7.5, handlelength=1.3, columnspacing=0.8)
        day_axis(together)
        caption = (
            "The mean day of each pattern, drawn back from the quantiles. Steps before the first quantile "
            "are spread evenly from midnight, so the night looks a little more active than it was."
        )
        return rendered(canvas, caption)


def bic_figure(mixture: Mixture) -> Figure:
    with drawing(6.2, 3) as canvas:
        axes = canvas.add_subplot()
        for form, marker in zip(dict.fromkeys(c.form for c in mixture.candidates), "os^", strict=False):
            fits = [c for c in mixture.candidates if c.form == form]
            bics = np.array([c.bic for c in fits], np.float64)
            axes.plot([c.patterns for c in fits], bics, marker=marker, markersize=4, label=form)
        chosen = (mixture.model.patterns, mixture.bic)
        axes.plot(*chosen, "o", markersize=12, fillstyle="none", color="black", label="chosen")
        axes.set(xlabel="Number of patterns", ylabel="BIC")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        canvas.legend(loc="outside right upper")
        return rendered(
            canvas, "BIC by size and covariance form; lower is better. Unsound fits are left out."
        )


def signatures_figure(signatures: Mapping[str, Signature], count: int) -> Figure:
    """People with like weekdays stand together."""

    def likeness(participant: str) -> tuple[int, float]:
        shares = signatures[participant].weekday or signatures[participant].weekend or (0,)
        return shares.index(max(shares)), -max(shares)

    people = sorted(signatures, key=likeness)
    named = len(people) <= _MOST_NAMED_PEOPLE
    highest = max(max((each.weekday or ()) + (each.weekend or ())) for each in signatures.values())
    colours = matplotlib.colormaps["Blues"].with_extremes(bad="#b5b5b5")
    with drawing(min(3.2 + 0.7 * count, 9.6), 1.2 + 0.16 * len(people) if named else 9) as canvas:
        panels = canvas.subplots(1, 2, sharey=True)
        for axes, kind in zip(panels, ("weekday", "weekend"), strict=True):
            shares = [getattr(signatures[person], kind) or [np.nan] * count for person in people]
            mesh = axes.pcolormesh(np.array(shares), cmap=colours, vmin=0, vmax=highest, rasterized=not named)
            axes.set(title=f"{kind.capitalize()}s", xlabel="Pattern")
            axes.set_xticks(np.arange(count) + 0.5, map(str, range(1, count + 1)))
            axes.spines[:].set(visible=True, color="#b5b5b5")
            axes.tick_params(length=0)
        if named:
            panels[0].set_yticks(np.arange(len(people)) + 0.5, people, fontsize=7.5)
        else:
            panels[0].set(yticks=[], ylabel=f"{len(people):,} participants")
        panels[0].invert_yaxis()
        canvas.colorbar(
            mesh, ax=panels, label="Share of days", format=StrMethodFormatter("{x:.0%}"), aspect=30
        )
        return rendered(
            canvas, "Each person's share of days in each pattern. Grey means no valid day of that kind."
        )
