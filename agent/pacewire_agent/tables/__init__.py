"""The one reading layer: tables and settings as people, Windows and spreadsheets save them."""

import importlib
from typing import TYPE_CHECKING, Any

from pacewire_agent.tables.names import DATE_NAMES, PARTICIPANT_NAMES
from pacewire_agent.tables.options import ReadOptions

if TYPE_CHECKING:
    from pacewire_agent.tables.decoding import read_text
    from pacewire_agent.tables.json_text import read_json
    from pacewire_agent.tables.settings import convert_settings, read_settings
    from pacewire_agent.tables.table import Table, parse_table, read_table

__all__ = [
    "DATE_NAMES",
    "PARTICIPANT_NAMES",
    "ReadOptions",
    "Table",
    "convert_settings",
    "parse_table",
    "read_json",
    "read_settings",
    "read_table",
    "read_text",
]

# Loaded on first use, so that a command's options cost no import of numpy.
_HOMES = {
    "Table": "table",
    "convert_settings": "settings",
    "parse_table": "table",
    "read_json": "json_text",
    "read_settings": "settings",
    "read_table": "table",
    "read_text": "decoding",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
