"""The figures of a calibration."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.lines import Line2D

from pacewire.cohort.calibration.agreement import limits_of_agreement
from pacewire.cohort.calibration.alignment import V_MINUTES
from pacewire.cohort.calibration.results import WearerResult
from pacewire.report.blocks import Figure
from pacewire.report.figures import COLOURS, GREY, drawing, rendered

_CALIBRATED, _FITBIT = COLOURS[:2]
_PANELS_ACROSS = 4


def alignment_figure(wearers: Sequence[WearerResult]) -> Figure:
    across = min(len(wearers), _PANELS_ACROSS)
    down = math.ceil(len(wearers) / across)
    with drawing(9, 0.8 + 1.9 * down) as figure:
        panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        shifts = range(-V_MINUTES, V_MINUTES + 1)
        for panel, wearer in zip(panels, wearers, strict=False):
            for day in wearer.alignments:
                if day.ratios and day.offset_minutes is None:
                    panel.plot(shifts, day.ratios, color=_FITBIT, linestyle="--")
                elif day.ratios:
                    panel.plot(shifts, day.ratios, color=_CALIBRATED, linewidth=0.9, alpha=0.55)
            panel.set(title=wearer.participant, xticks=(-V_MINUTES, 0, V_MINUTES), ylim=(0, 2))
        for panel in panels[len(wearers) :]:
            panel.remove()
        figure.supxlabel("Minutes from the day's best offset", fontsize=9)
        figure.supylabel("Step difference / Fitbit steps", fontsize=9)
        keys = [Line2D([], [], color=_CALIBRATED), Line2D([], [], color=_FITBIT, linestyle="--")]
        figure.legend(keys, ["A day that aligns", "A day that will not"], loc="outside upper right", ncols=2)
        return rendered(
            figure, "The registration check, a line for each day. Aligned clocks make a sharp V at zero."
        )


def bland_altman_figure(wearers: Sequence[WearerResult]) -> Figure:
    sources = {"calibrated": ("Calibrated", _CALIBRATED)}
    if all(wearer.fitbit for wearer in wearers):
        sources = {"fitbit": ("Fitbit's own", _FITBIT), **sources}
    with drawing(9, 3.8) as figure:
        panels = figure.subplots(1, len(sources), sharex=True, sharey=True, squeeze=False)[0]
        for panel, (source, (title, colour)) in zip(panels, sources.items(), strict=True):
            pairs = [np.array([(getattr(day, source), day.actigraph) for day in w.days]) for w in wearers]
            differences = [days[:, 0] - days[:, 1] for days in pairs]
            panel.axhline(0, color=GREY, linewidth=0.6)
            panel.scatter(
                np.vstack(pairs).mean(axis=1),
                np.concatenate(differences),
                s=16,
                color=colour,
                alpha=0.7,
                linewidths=0,
            )
            if limits := limits_of_agreement([days.tolist() for days in differences]):
                for level, line in ((limits.bias, "-"), (limits.low, "--"), (limits.high, "--")):
                    panel.axhline(level, color="black", linewidth=0.8, linestyle=line)
                title += f": bias {limits.bias:+.1f} min, limits {limits.low:+.0f} to {limits.high:+.0f}"
            panel.set(title=title, xlabel="Mean of the two, MVPA minutes a day")
        panels[0].set_ylabel("Minus the ActiGraph's, minutes")
        return rendered(
            figure,
            "Bland-Altman plot of daily MVPA in the minutes worn on both devices, a point for each day. "
            "The dashed 95% limits allow for repeated days of the same people.",
        )


def fit_figure(wearers: Sequence[WearerResult], traits: Mapping[str, Mapping[str, float]]) -> Figure:
    """`traits` holds each measure of size or activity by participant."""
    with drawing(9, 3) as figure:
        panels = figure.subplots(1, max(len(traits), 2), sharey=True)
        for panel, (trait, values) in zip(panels, traits.items(), strict=False):
            for source, label, colour, marker in (
                ("fitbit", "Fitbit's own", _FITBIT, "s"),
                ("calibrated", "Calibrated", _CALIBRATED, "o"),
            ):
                scored = [(w.participant, getattr(w, source)) for w in wearers if w.participant in values]
                if points := [(values[name], confusion.agreement) for name, confusion in scored if confusion]:
                    x, y = np.array(points).T
                    panel.scatter(x, y, s=22, color=colour, marker=marker, label=label)
                    if len(x) > 2 and np.ptp(x) > 0:
                        line = np.polynomial.Polynomial.fit(x, y, 1)
                        panel.plot(*line.linspace(2), color=colour, linewidth=0.8)
            panel.set_xlabel(trait)
        for panel in panels[len(traits) :]:
            panel.set_axis_off()
        panels[0].set_ylabel("Agreement with the ActiGraph, %")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper left", ncols=2)
        return rendered(figure, "Each person's agreement against their activity and body size.")
