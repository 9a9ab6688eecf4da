"""A small chart of lines, drawn at a phone's width. It takes a thousandth of matplotlib's time."""

import math
from collections.abc import Callable, Mapping, Sequence
from html import escape

from pacewire.report.blocks import COLOURS, Figure

Points = Sequence[tuple[float, float | None]]  # None breaks the line

_WIDTH, _LEFT, _RIGHT, _PLOT_HEIGHT, _LINE_HEIGHT = 340, 46, 322, 150, 16
_DASHES = ("none", "6 3", "2 2", "8 3 2 3")
_MOST_DOTS = 60
_CHARACTER_WIDTH = 7.5


def line_chart(
    caption: str,
    lines: Mapping[str, Points],
    *,
    x_label: Callable[[int], str],
    x_title: str = "",
    percent: bool = False,
    steps: bool = False,
) -> Figure:
    """The y axis starts at zero. With `percent`, values are shares from 0 to 1."""
    xs = [x for points in lines.values() for x, _ in points]
    first, last = min(xs), max(max(xs), min(xs) + 1)
    highest = max((y or 0 for points in lines.values() for _, y in points), default=1)
    y_step = 0.25 if percent else _round_step(highest / 4)
    y_ticks = [y_step * tick for tick in range(5 if percent else max(math.ceil(highest / y_step), 1) + 1)]
    top = 10 + _LINE_HEIGHT * len(lines) * (len(lines) > 1)
    bottom = top + _PLOT_HEIGHT

    def place(x: float, y: float) -> tuple[float, float]:
        across = _LEFT + (_RIGHT - _LEFT) * (x - first) / (last - first)
        return round(across, 1), round(bottom - _PLOT_HEIGHT * y / y_ticks[-1], 1)

    parts = []
    for tick in y_ticks:
        y = place(first, tick)[1]
        parts.append(f'<path d="M{_LEFT} {y}H{_RIGHT}" stroke="#dde3e9"/>')
        parts.append(_text(_LEFT - 6, y + 4, f"{tick:.0%}" if percent else f"{tick:,.0f}", "end"))
    x_step = math.ceil((last - first) / (6 if x_title else 2.5))
    for x in range(int(first), int(last) + 1, x_step):
        across = min(place(x, 0)[0], _WIDTH - _CHARACTER_WIDTH * len(x_label(x)) / 2)
        parts.append(_text(across, bottom + 16, x_label(x), "middle"))
    parts.append(_text((_LEFT + _RIGHT) / 2, bottom + 32, x_title, "middle"))
    for number, (name, points) in enumerate(lines.items()):
        colour = COLOURS[number % len(COLOURS)]
        dashes = _DASHES[number % len(_DASHES)]
        pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
        placed = [None if y is None else place(x, y) for x, y in points]
        parts.append(f'<path d="{_path(placed, steps)}" {pen}/>')
        if not steps and len(dots := [dot for dot in placed if dot]) <= _MOST_DOTS:
            parts += [f'<circle cx="{x}" cy="{y}" r="2.2" fill="{colour}"/>' for x, y in dots]
        if len(lines) > 1:
            y = 8 + _LINE_HEIGHT * number
            parts += [f'<path d="M{_LEFT} {y}h24" {pen}/>', _text(_LEFT + 30, y + 4, name[:40], "start")]
    height = bottom + (38 if x_title else 22)
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" '
        f'font-size="11.5" fill="#46535f">{"".join(parts)}</svg>'
    )
    return Figure(caption, svg.encode())


def _round_step(least: float) -> float:
    scale = 10 ** math.floor(math.log10(max(least, 1)))
    return float(next(step * scale for step in (1, 2, 5, 10) if step * scale >= least))


def _text(x: float, y: float, words: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'


def _path(points: Sequence[tuple[float, float] | None], steps: bool) -> str:
    moves = []
    for before, point in zip([None, *points], points, strict=False):
        if point:
            moves.append(("M{} {}" if before is None else "H{}V{}" if steps else "L{} {}").format(*point))
    return "".join(moves)
