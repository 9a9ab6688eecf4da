from .decoding import read_text
from .json_text import read_json
from .names import DATE_NAMES, PARTICIPANT_NAMES
from .options import ReadOptions
from .settings import convert_settings, read_settings
from .table import Table, parse_table, read_table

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
