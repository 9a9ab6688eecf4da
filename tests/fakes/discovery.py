"""Checks against Google's own description of the Health API, which ships in google-api-python-client."""

import functools
import importlib.util
import json
import re
from pathlib import Path

_FORMATS = {
    "int64": r"-?\d+",
    "google-duration": r"-?\d+(\.\d{1,9})?s",
    "google-datetime": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z",
}
_TYPES = {
    "string": str,
    "integer": int,
    "number": int | float,
    "boolean": bool,
    "array": list,
    "object": dict,
}


@functools.cache
def document():
    package = Path(importlib.util.find_spec("googleapiclient").origin).parent
    return json.loads((package / "discovery_cache/documents/health.v4.json").read_bytes())


def _methods(resource):
    yield from resource.get("methods", {}).values()
    for child in resource.get("resources", {}).values():
        yield from _methods(child)


@functools.cache
def find_method(verb, path):
    for method in _methods(document()):
        if method["httpMethod"] == verb and re.fullmatch(
            re.sub(r"\{\w+\}", "[^/:]+", method["flatPath"]), path[1:]
        ):
            return method
    raise AssertionError(f"no method {verb} {path}")


def _resolved(schema):
    return document()["schemas"][schema["$ref"]] if "$ref" in schema else schema


def check_value(value, schema, place="$"):
    schema = _resolved(schema)
    assert isinstance(value, _TYPES[schema["type"]]), f"{place} is not {schema['type']}"
    assert value in schema.get("enum", [value]), f"{place}: {value!r} is not in the enum"
    if pattern := _FORMATS.get(schema.get("format")):
        assert re.fullmatch(pattern, value), f"{place}: {value!r} is not {schema['format']}"
    if isinstance(value, list):
        for item in value[:: len(value) // 10 + 1]:  # points are all made alike
            check_value(item, schema["items"], f"{place}[]")
    if isinstance(value, dict):
        for name, member in value.items():
            assert name in schema["properties"], f"{place} has no member {name}"
            check_value(member, schema["properties"][name], f"{place}.{name}")


def check_request(verb, path, query, body):
    """Returns the method."""
    method = find_method(verb, path)
    known = document()["parameters"] | method["parameters"]
    for name, text in query.items():
        assert known.get(name, {}).get("location") == "query", f"{method['id']} has no parameter {name}"
        check_value(text if known[name]["type"] == "string" else json.loads(text), known[name], name)
    assert bool(body) == ("request" in method)
    if body:
        check_value(json.loads(body), method["request"])
    _check_selection(parse_fields(query.get("fields", "")), method["response"])
    return method


def _check_selection(tree, schema):
    schema = _resolved(_resolved(schema).get("items", schema))
    for name, inner in tree.items():
        assert name in schema.get("properties", ()), f"cannot select {name}"
        _check_selection(inner, schema["properties"][name])


def parse_fields(text):
    """`a/b,c(d,e)` as {"a": {"b": {}}, "c": {"d": {}, "e": {}}}."""
    roots = [{}]
    node = roots[0]
    for token in re.findall(r"\w+|\S", text):
        if token == "(":
            roots.append(node)
        elif token == ")":
            roots.pop()
        elif token == ",":
            node = roots[-1]
        elif token != "/":
            node = node.setdefault(token, {})
    assert len(roots) == 1, "unbalanced brackets"
    return roots[0]


def select(value, tree):
    """A partial response. An object that lacks all of its selected members is left out."""
    if not tree:
        return value
    if isinstance(value, list):
        return [select(item, tree) for item in value]
    chosen = {name: select(value[name], inner) for name, inner in tree.items() if name in value}
    return {name: member for name, member in chosen.items() if member != {} or not tree[name]}
