"""The figures of function profiles and their models."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from pacewire.cohort.function.model import PROFILE_PREFIX, term_name
from pacewire.cohort.function.profiles import PatternClass
from pacewire.cohort.function.training import Curve, FunctionFit
from pacewire.report.blocks import Figure
from pacewire.report.figures import COLOURS, GREY, drawing, rendered
from pacewire_agent.protocol.records import Segment

_PANELS_ACROSS = 4
# A faulty sensor can put a segment far out, so the map reaches only as far as nearly all minutes do.
_SHARE_SHOWN, _FEWEST_BINS, _MOST_BINS = 0.995, 10, 40
_MOST_LABELLED_BINS = 14


def _bins_shown(minutes: Mapping[PatternClass, float]) -> int:
    covered = np.cumsum(np.bincount([max(own) for own in minutes], list(minutes.values())))
    return int(np.clip(np.searchsorted(covered, _SHARE_SHOWN * covered[-1]) + 1, _FEWEST_BINS, _MOST_BINS))


def map_figure(
    segments: Sequence[Segment],
    minutes: Mapping[PatternClass, float],
    width: float,
    unit: str,
    modelled: Sequence[PatternClass] = (),
) -> Figure:
    """A sample of segments beside the cohort's mean profile. `modelled` classes are outlined."""
    bins = _bins_shown(minutes)
    shown = {own: mean for own, mean in minutes.items() if max(own) < bins}
    across, up = (max([1, *(own[axis] for own in shown)]) + 1 for axis in (0, 1))
    grid = np.full((up, across), np.nan)
    for own, mean in shown.items():
        grid[own.sd_bin, own.mean_bin] = mean
    edges = [width * np.arange(count + 1) for count in (across, up)]
    every = math.ceil(max(across, up) / _FEWEST_BINS)
    with drawing(9, 4.2) as figure:
        points, cells = figure.subplots(1, 2, sharex=True, sharey=True)
        lengths, means, sds = np.array([(s.minutes, s.mean, s.sd) for s in segments]).T
        points.scatter(means, sds, s=lengths / 15, color=COLOURS[0], alpha=0.3, linewidths=0, rasterized=True)
        points.grid(color=GREY, linewidth=0.3)
        points.set(title="Segments, sized by their length", ylabel=f"SD, {unit} a minute")
        mesh = cells.pcolormesh(*edges, grid, cmap="Blues", norm=LogNorm(0.1, 1440, clip=True))
        if max(across, up) <= _MOST_LABELLED_BINS:
            _label_cells(cells, shown, width)
        else:
            figure.colorbar(mesh, format="%g")
        for own in modelled:
            corner = (own.mean_bin * width, own.sd_bin * width)
            cells.add_patch(Rectangle(corner, width, width, fill=False, edgecolor=COLOURS[1], linewidth=1.2))
        cells.set(
            title="Mean daily minutes in each pattern class",
            xticks=edges[0][::every],
            yticks=edges[1][::every],
        )
        cells.set(xlim=(0, edges[0][-1]), ylim=(0, edges[1][-1]))
        for panel in (points, cells):
            panel.set_xlabel(f"Mean, {unit} a minute")
            panel.tick_params(labelsize=8)
        caption = f"The mean-SD map, in bins of {width:g} {unit}, with {len(segments):,} of its segments."
        if beyond := len(minutes) - len(shown):
            caption += f" {beyond} rare classes lie beyond the axes."
        return rendered(figure, caption + (" Outlined classes have a term of their own." if modelled else ""))


def _label_cells(panel: Axes, minutes: Mapping[PatternClass, float], width: float) -> None:
    for own, mean in minutes.items():
        text = f"{mean:.0f}" if mean >= 10 else f"{mean:.1f}" if mean >= 0.05 else "<.1"
        x, y = ((index + 0.5) * width for index in own)
        panel.text(x, y, text, ha="center", va="center", size=8, color="white" if mean > 40 else "black")


def tuning_figure(fit: FunctionFit) -> Figure:
    scores = [score for score in fit.tuning if score.mean_gamma is not None]
    with drawing(6, 2.6) as figure:
        panel = figure.subplots()
        widths, gammas, sds = np.array([(s.width, s.mean_gamma, s.sd) for s in scores]).reshape(-1, 3).T
        panel.axvline(fit.model.width, color=GREY, linestyle="--", linewidth=0.8)
        panel.errorbar(widths, gammas, sds, marker="o", capsize=3, elinewidth=0.8)
        panel.set(xlabel=f"Bin width, {fit.model.unit}", ylabel="Gamma", xticks=widths)
        return rendered(
            figure,
            f"Gamma in 5-fold cross-validation of the training people, repeated {fit.plan.repeats} times: "
            "mean and SD over folds. The dashed width was chosen.",
        )


def curves_figure(fit: FunctionFit) -> Figure:
    titles = {term_name(own): own.describe(fit.model.width) for own in fit.model.pattern_classes}
    across = min(len(fit.curves), _PANELS_ACROSS)
    down = math.ceil(len(fit.curves) / across)
    # Wide bands at sparse ends would flatten every curve.
    reach = 1 + max(abs(effect) for curve in fit.curves for effect in curve.effect)
    with drawing(9, 0.2 + 2.1 * down) as figure:
        panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for panel, curve in zip(panels, fit.curves, strict=False):
            _draw_curve(panel, curve)
            panel.set_title(titles.get(curve.name, curve.name.removeprefix(PROFILE_PREFIX)), size=8.5)
            unit = "Minutes a day; " if curve.name.startswith(PROFILE_PREFIX) else ""
            panel.set(xlabel=f"{unit}{curve.freedom:.1f} df", ylim=(-reach, reach))
        for panel in panels[len(fit.curves) :]:
            panel.remove()
        figure.supylabel("Effect on the latent score, logits", fontsize=9)
        return rendered(
            figure,
            f"The smooth terms with pointwise 95% bands. Upwards is towards {fit.model.classes.names[-1]!r}.",
        )


def _draw_curve(panel: Axes, curve: Curve) -> None:
    effect, margin = np.array(curve.effect), 1.96 * np.array(curve.standard_error)
    panel.axhline(0, color=GREY, linewidth=0.6)
    if isinstance(curve.at[0], str):
        panel.errorbar(range(len(effect)), effect, margin, fmt="o", capsize=3)
        panel.set_xticks(range(len(effect)), map(str, curve.at), rotation=90 * (len(effect) > 3))
        panel.set_xlim(-0.5, len(effect) - 0.5)
    else:
        panel.fill_between(np.array(curve.at), effect - margin, effect + margin, alpha=0.2, linewidth=0)
        panel.plot(curve.at, effect)
        panel.xaxis.set_major_locator(MaxNLocator(4))
