"""The API's OpenAPI document. Each table's schema comes from the data dictionary."""

from collections.abc import Iterable
from typing import Any

from pacewire import __version__
from pacewire.exports import Export
from pacewire.exports.column_types import ColumnType, column_types

PREFIX = "/api/v1"
Schema = dict[str, Any]

_DATE = {"type": "string", "format": "date"}
PARAMETERS: dict[str, tuple[str, Schema]] = {
    "participant": ("This study ID's rows alone.", {"type": "string"}),
    "from": ("Only rows whose `{column}` is this day or later.", _DATE),
    "to": ("Only rows whose `{column}` is this day or earlier.", _DATE),
    "arm": ("This arm's people alone. It is refused to a blinded token.", {"type": "string"}),
    "site": ("This site's people alone.", {"type": "string"}),
    "field": ("Those with a value in one of the study's own fields, as NAME=VALUE.", {"type": "string"}),
    "limit": ("The most rows to give. By default, all of them.", {"type": "integer", "minimum": 1}),
    "offset": ("Rows to pass over first.", {"type": "integer", "minimum": 0, "default": 0}),
}
_SCHEMAS: dict[ColumnType, Schema] = {
    ColumnType.TEXT: {"type": ["string", "null"]},
    ColumnType.INTEGER: {"type": ["integer", "null"]},
    ColumnType.NUMBER: {"type": ["number", "null"]},
    ColumnType.BOOLEAN: {"type": ["boolean", "null"]},
    ColumnType.DATE: {"type": ["string", "null"], "format": "date"},
    ColumnType.MOMENT: {"type": ["string", "null"], "format": "date-time"},
    ColumnType.WALL_TIME: {"type": ["string", "null"]},  # a date-time must have an offset, and this may not
    ColumnType.INTEGERS: {"type": ["array", "null"], "items": {"type": "integer"}},
    ColumnType.TEXTS: {"type": ["array", "null"], "items": {"type": "string"}},
}
_STUDY = {
    "name": {"type": "string", "description": "What the study is called."},
    "simulated": {"type": "boolean", "description": "The data are simulated."},
    "credit": {"type": ["string", "null"], "description": "Whom to credit for the data."},
    "people": {"type": "integer", "description": "Participants, those who withdrew included."},
    "days": {"type": "integer", "description": "Days that have arrived."},
    "valid_days": {"type": "integer", "description": "Those that are valid."},
    "version": {"type": "string", "description": "The version of Pacewire."},
    "tables": {"type": "array", "items": {"type": "string"}, "description": "The tables that can be read."},
}
_ERRORS = {
    "400": "A parameter cannot be used.",
    "401": "There is no token in force.",
    "404": "No such participant.",
}


def date_column(table: Export) -> str | None:
    """What `from` and `to` apply to."""
    return table.date_column


def openapi_document(tables: Iterable[Export]) -> Schema:
    paths = {f"{PREFIX}/study": _operation("study", "The study's name and size.", [], _object(_STUDY))}
    paths |= {f"{PREFIX}/{table.name}": _table_operation(table) for table in tables}
    about = "The study's tables, read-only. Dates are ISO, and a missing value is null, never 0."
    error = _object({"error": {"type": "string", "description": "What is wrong, and what to do."}})
    return {
        "openapi": "3.1.0",
        "info": {"title": "Pacewire", "version": __version__, "description": about},
        "paths": paths,
        "security": [{"token": []}],
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {"Error": error},
        },
    }


def _table_operation(table: Export) -> Schema:
    column = date_column(table)
    parameters = [
        {"name": name, "in": "query", "description": meaning.format(column=column), "schema": schema}
        for name, (meaning, schema) in PARAMETERS.items()
        if column or schema is not _DATE
    ]
    row = {
        name: _SCHEMAS[kind] | {"description": table.columns[name]}
        for name, kind in column_types(table).items()
    }
    reply = {
        "rows": {"type": "array", "items": _object(row)},
        "next_offset": {
            "type": ["integer", "null"],
            "description": "The next page's `offset`. Null on the last.",
        },
    }
    return _operation(table.name, table.description, parameters, _object(reply))


def _object(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _operation(name: str, summary: str, parameters: list[Schema], reply: Schema) -> Schema:
    def response(description: str, schema: Schema) -> Schema:
        return {"description": description, "content": {"application/json": {"schema": schema}}}

    errors = {
        status: response(words, {"$ref": "#/components/schemas/Error"}) for status, words in _ERRORS.items()
    }
    responses = {"200": response(summary, reply), **errors}
    return {
        "get": {
            "operationId": name.replace("-", "_"),
            "summary": summary,
            "parameters": parameters,
            "responses": responses,
        }
    }
