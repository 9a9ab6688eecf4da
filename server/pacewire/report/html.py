"""A report as one HTML file that needs nothing else: no scripts, and its figures inside it."""

import base64
import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from pacewire.report.blocks import Report, Section, Table
from pacewire_agent.console.output import plain

_TEMPLATES = Path(__file__).parent / "templates"
STYLESHEET = _TEMPLATES / "report.css"
_NO_VALUE = "\N{EN DASH}"
# Longer cells are prose, which wraps and stands to the left.
_LONGEST_FIGURE = 26


def report_html(report: Report) -> str:
    return _templates().get_template("report.html").render(report=report)


def section_html(section: Section) -> Markup:
    """For a page that puts it inside an element of class "report" and serves `STYLESHEET`."""
    return Markup(_templates().get_template("section.html").render(section=section))


def cell_text(value: Any) -> str:
    value = plain(value)
    if value is None:
        return _NO_VALUE
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(cell_text, value)) or _NO_VALUE
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if not value:
        return "0"
    if abs(value) < 1e-4:
        return f"{value:.1e}"
    return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}"


def _prose(text: str) -> Markup:
    """Messages mark a command with backticks, as they do on the command line."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _alignment(table: Table, key: str) -> str:
    cells = [cell_text(row[key]) for row in table.rows]
    figures = all(len(cell) <= _LONGEST_FIGURE and not cell.lstrip()[:1].isalpha() for cell in cells)
    return "number" if figures else "words"


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "cell": cell_text,
        "prose": _prose,
        "kind": lambda block: type(block).__name__,
        "svg_url": lambda svg: f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}",
        "alignments": lambda table: {key: _alignment(table, key) for key in table.columns},
    }
    return environment
