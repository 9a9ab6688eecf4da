"""What a program can be written against: commands, flags, routes, module paths, names and arguments.

To pin a release, install it and keep the output of `python tests/compatibility/surface.py ITS_FOLDER`
as `surfaces/VERSION.json`.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import click

PACKAGES = {"pacewire_agent": "agent", "pacewire": "server"}


def commands():
    """Each command's full name, with its options and arguments."""
    found = {}

    def walk(name, command):
        found[name] = {_label(option): _parameter(option) for option in command.params}
        for child, member in getattr(command, "commands", {}).items():
            walk(f"{name} {child}", member)

    for package in PACKAGES:
        walk(package.replace("_", "-"), importlib.import_module(f"{package}.cli").main)
    return found


def _label(option):
    return max(option.opts, key=len) if isinstance(option, click.Option) else option.name


def _parameter(option):
    return {
        "flags": sorted(option.opts + option.secondary_opts) if isinstance(option, click.Option) else [],
        "required": option.required,
        "takes_value": not getattr(option, "is_flag", False),
        "repeats": option.multiple or option.nargs == -1,
        "choices": [str(choice) for choice in getattr(option.type, "choices", ())],
    }


def routes():
    """Such as "GET /participants/{}". What a part of the path is called does not reach a caller."""
    from pacewire.study import Study, create_study
    from pacewire.web.app import create_app

    with tempfile.TemporaryDirectory() as folder:
        create_study(Path(folder) / "study")
        with Study.open(Path(folder) / "study") as study:
            app = create_app(study)
    found = set()

    def walk(members, prefix=""):
        for route in members:
            if hasattr(route, "original_router"):
                walk(route.original_router.routes, prefix + route.include_context.prefix)
            else:
                path = re.sub(r"\{[^}]*\}", "{}", prefix + route.path)
                found.update(f"{method} {path}" for method in route.methods)

    walk(app.routes)
    return sorted(found)


def arguments(member):
    """As [name, kind, whether it has a default], or None for what is not called."""
    if not callable(member) or isinstance(member, enum.EnumType):
        return None
    try:
        signature = inspect.signature(getattr(member, "py_func", member))
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, each.default is not each.empty] for each in signature.parameters.values()
    ]


def members(cls):
    """A class's public methods, properties and fields, those it takes from our other classes included."""
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {name for base in ours for name in [*vars(base), *vars(base).get("__annotations__", ())]}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return {
        name: arguments(found) if inspect.isroutine(found := getattr(cls, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_")
    }


def describe(member):
    ours = inspect.isclass(member) and member.__module__.partition(".")[0] in PACKAGES
    return {"arguments": arguments(member), "members": members(member) if ours else {}}


def _modules(root):
    for package, folder in PACKAGES.items():
        for path in sorted((root / folder / package).rglob("*.py")):
            parts = path.relative_to(root / folder).with_suffix("").parts
            if "migrations" not in parts[:-1] and parts[-1] != "__main__":
                yield ".".join(parts).removesuffix(".__init__")


def _names(root, modules):
    """Those in an `__all__`, and the functions and classes that the manual writes as code."""
    manual = "\n".join(page.read_text() for page in [root / "README.md", *(root / "docs").glob("*.md")])
    code = re.findall(r"```python.*?```", manual, re.DOTALL)
    code += re.findall(r"`[^`\n]+`", re.sub(r"(?s)```.*?```", "", manual))
    written = set(re.findall(r"[A-Za-z_]\w*", " ".join(part for part in code if "pacewire " not in part)))
    for name in modules:
        module = importlib.import_module(name)
        defined = {
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == name
        }
        documented = set() if ".commands." in name or ".web." in name else defined & written
        for key in sorted(documented.union(getattr(module, "__all__", ()))):
            yield f"{name}:{key}", describe(getattr(module, key))


def _pin(root):
    modules = list(_modules(root))
    parts = {
        "commands": commands(),
        "routes": routes(),
        "modules": modules,
        "names": dict(_names(root, modules)),
    }
    blocks = []
    for title, part in parts.items():
        if isinstance(part, dict):
            lines, (left, right) = (
                [f"{json.dumps(key)}: {json.dumps(part[key])}" for key in sorted(part)],
                "{}",
            )
        else:
            lines, (left, right) = map(json.dumps, part), "[]"
        blocks.append(f'"{title}": {left}\n' + ",\n".join(lines) + f"\n{right}")
    print("{" + ",\n".join(blocks) + "}")


if __name__ == "__main__":
    _pin(Path(sys.argv[1]))
