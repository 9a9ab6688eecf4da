"""One look for every figure: vector, colour-blind-safe, and the same bytes for the same data."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure as Canvas

from pacewire.report.blocks import Figure

# Okabe and Ito's palette, with the pale yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#8a8f98"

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
    svg = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks still stands in full in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        canvas.savefig(svg, format="svg", dpi=300, metadata={"Date": None, "Creator": None})
    return Figure(caption, svg.getvalue())
