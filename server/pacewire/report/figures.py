"""One look for every figure: vector, colour-blind-safe, and the same bytes for the same data."""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from pacewire.report.blocks import COLOURS as COLOURS
from pacewire.report.blocks import Figure

GREY = "#8a8f98"
_PHONE_INCHES, _PANEL_INCHES = 3.7, 2.3

_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "font.size": 9,
    "image.cmap": "cividis",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.hashsalt": "pacewire",
    # Labels hold users' text, in which a dollar sign is not mathematics.
    "text.parse_math": False,
}
# matplotlib's settings belong to the whole process, and the pages draw from background threads.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def drawing(width_inches: float, height_inches: float) -> Iterator[Canvas]:
    """An empty figure. Call `rendered` before leaving the block, while the style holds."""
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE):
        yield Canvas(figsize=(width_inches, height_inches), layout="constrained")


def rendered(canvas: Canvas, caption: str) -> Figure:
    """As it was drawn, and again for a phone, where shrinking it would leave its labels unreadable."""
    wide = _svg(canvas)
    _fit_a_phone(canvas)
    return Figure(caption, wide, _svg(canvas))


def _svg(canvas: Canvas) -> bytes:
    svg = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks still stands in full in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        canvas.savefig(svg, format="svg", dpi=300, metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def _fit_a_phone(canvas: Canvas) -> None:
    """Panels that stood side by side go one under another, and a legend beside them goes on top."""
    width, height = canvas.get_size_inches()
    if width <= _PHONE_INCHES:
        return
    panels = [(axes, spec) for axes in canvas.axes if (spec := axes.get_subplotspec()) and axes.get_visible()]
    legends = [(axes, own) for axes, _ in panels if (own := axes.get_legend())]
    beside = [own for axes, own in legends if own.get_bbox_to_anchor().x0 >= axes.bbox.x1 - 1]
    if any(spec.get_gridspec().ncols > 1 for _, spec in panels):
        rows = max(spec.get_gridspec().nrows for _, spec in panels)
        column = canvas.add_gridspec(len(panels), 1)
        for place, (axes, _) in enumerate(panels):
            axes.set_subplotspec(column[place])
            axes.tick_params(labelleft=True, labelbottom=True)
        height = len(panels) * max(min(height / rows, 2 * _PANEL_INCHES), _PANEL_INCHES * 0.8)
    for axes, _ in panels:
        _thin_labels(axes)
    for legend in [*canvas.legends, *beside]:
        labels = [text.get_text() for text in legend.get_texts()]
        handles: list[Any] = legend.legend_handles
        legend.remove()
        canvas.legend(handles, labels, loc="outside upper left", ncols=2 if max(map(len, labels)) < 20 else 1)
        height += 0.1 * len(labels)
    canvas.set_size_inches(_PHONE_INCHES, height)


def _thin_labels(axes: Axes) -> None:
    axes.set_title(textwrap.fill(axes.get_title("left"), 40), loc="left")
    axes.set_xlabel(textwrap.fill(axes.get_xlabel(), 44))
    if sum(len(label.get_text()) + 1 for label in axes.get_xticklabels()) > 42:
        for label in axes.get_xticklabels():
            label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
