"""JSON documents and JSON lines."""

import json
import re
from pathlib import Path
from typing import Any

import msgspec

from pacewire_agent.errors import InputError
from pacewire_agent.tables import limits
from pacewire_agent.tables.decoding import open_file, whole_text, without_fence

_SPACE = re.compile(r"\s*")


def looks_like_json(head: str) -> bool:
    return re.match(r'\s*(```\w*\s*)?(//.*\s*)*(\{\s*["}]|\[\s*[{\]])', head) is not None


def parse_documents(text: str, name: str) -> list[tuple[int, Any]]:
    """Each JSON value in the text, with the line it starts on."""
    try:
        return [(1, msgspec.json.decode(text))]
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        # The slower parser takes several documents and NaN, and says where an error is.
        text = re.sub(r"(?m)^[ \t]*//.*$", "", without_fence(text))
    decoder, documents = json.JSONDecoder(parse_constant=lambda _: None), []
    line, start, end = 1, 0, 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line, start = line + text.count("\n", start, space.end()), space.end()
        try:
            document, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            place = f"line {getattr(error, 'lineno', line)}"
            problem = f"this is not valid JSON ({getattr(error, 'msg', 'too long or too deep')})."
            raise InputError.at(name, place, problem, "Mend it there, or export the file again.") from None
        documents.append((line, document))
    return documents


def read_json(path: Path | str, encoding: str | None = None) -> Any:
    with open_file(path) as stream:
        documents = parse_documents(
            whole_text(stream, str(path), encoding, limits.MAX_WHOLE_BYTES), str(path)
        )
    if len(documents) != 1:
        problem = f"it holds {len(documents)} JSON documents where one is expected."
        raise InputError.at(path, None, problem, "Check that it is the right file.")
    return documents[0][1]
