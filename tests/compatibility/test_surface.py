"""A program written against a release keeps working. `surface.py` wrote the pins, which never change."""

import importlib
import json
from pathlib import Path

import pytest

from tests.compatibility import surface

PINS = sorted(Path(__file__).with_name("surfaces").glob("*.json"))
GATHERING = ("VAR_POSITIONAL", "VAR_KEYWORD")


@pytest.fixture(params=PINS, ids=lambda path: path.stem)
def pinned(request):
    return json.loads(request.param.read_text())


def broken_calls(before, now):
    """The ways in which a call that fitted `before` may not fit `now`."""
    if before is None:
        return []
    if now is None:
        return ["it is no longer called"]
    places = {name: (place, kind, optional) for place, (name, kind, optional) in enumerate(now)}
    faults = []
    for place, (name, kind, optional) in enumerate(before):
        if kind in GATHERING:
            faults += [f"*{name} is gone"] * all(kind != each[1] for each in now)
        elif name not in places:
            faults.append(f"{name} is gone")
        else:
            new_place, new_kind, still_optional = places[name]
            faults += [f"{name} is required"] * (optional and not still_optional)
            faults += [f"{name} has moved"] * (
                kind != "KEYWORD_ONLY" and (place, kind) != (new_place, new_kind)
            )
    known = {name for name, _, _ in before}
    new = [name for name, kind, optional in now if not (optional or name in known or kind in GATHERING)]
    return faults + [f"{name} is new and required" for name in new]


def test_a_break_in_a_call_is_noticed():
    before = surface.arguments(lambda days, value=1, *, alpha=2: None)
    assert broken_calls(before, surface.arguments(lambda days, value=1, more=3, *, alpha=2: None)) == []
    assert broken_calls(before, surface.arguments(lambda value, days, *, zone: None)) == [
        "days has moved",
        "value is required",
        "value has moved",
        "alpha is gone",
        "zone is new and required",
    ]


def test_commands_keep_their_options_and_arguments(pinned):
    today = surface.commands()
    for command, before in pinned["commands"].items():
        now = today[command]
        by_flag = {flag: option for option in now.values() for flag in option["flags"]}
        old_arguments, new_arguments = (
            [each for each in options.values() if not each["flags"]] for options in (before, now)
        )
        pairs = [(old, by_flag[flag]) for old in before.values() for flag in old["flags"]]
        pairs += zip(old_arguments, new_arguments[: len(old_arguments)], strict=True)
        for old, new in pairs:
            assert new["takes_value"] == old["takes_value"], (command, old)
            assert new["required"] <= old["required"] and new["repeats"] >= old["repeats"], (command, old)
            if new["choices"]:
                assert old["choices"] and set(old["choices"]) <= set(new["choices"]), (command, old)
        kept = [new for _, new in pairs]
        assert [name for name, new in now.items() if new["required"] and new not in kept] == [], command


def test_routes_still_answer(pinned):
    assert set(pinned["routes"]) - set(surface.routes()) == set()


def test_module_paths_still_import(pinned):
    for name in pinned["modules"]:
        module = importlib.import_module(name)
        package, _, last = name.rpartition(".")
        assert not package or getattr(importlib.import_module(package), last) is module


def test_names_take_their_arguments(pinned):
    faults = []
    for place, before in pinned["names"].items():
        module, name = place.split(":")
        now = surface.describe(getattr(importlib.import_module(module), name))
        faults += [f"{place}: {fault}" for fault in broken_calls(before["arguments"], now["arguments"])]
        for member, arguments in before["members"].items():
            found = broken_calls(arguments, now["members"][member]) if member in now["members"] else ["gone"]
            faults += [f"{place}.{member}: {fault}" for fault in found]
    assert faults == []
