"""The data dictionary, made from the same definitions as the exports."""

from pacewire.exports import find_table, table_names
from pacewire.exports.column_types import column_types

DICTIONARY_COLUMNS = ("table", "column", "type", "meaning")


def same_columns_as(table: str) -> str | None:
    """An earlier table with just these columns, so that a manual need list them only once."""
    columns = find_table(table).columns
    first = next(name for name in table_names() if find_table(name).columns == columns)
    return None if first == table else first


def dictionary_rows(table: str | None = None) -> list[dict[str, str]]:
    """Every column of one table, or of all."""
    return [
        {"table": export.name, "column": name, "type": kind.value, "meaning": export.columns[name]}
        for export in map(find_table, table_names() if table is None else [table])
        for name, kind in column_types(export).items()
    ]
