"""Write the references under docs/reference from the code: `make docs`."""

import inspect
import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import click
import msgspec

from pacewire.cli import main as server_program
from pacewire.exports import find_table, table_names
from pacewire.exports.dictionary import dictionary_rows, same_columns_as
from pacewire.study.settings import StudySettings
from pacewire_agent.cli import main as agent_program
from pacewire_agent.protocol.channels import MINUTE_CHANNELS
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.enrolment import Enrolment

FOLDER = Path(__file__).parent / "reference"
NOTE = "Generated from the code by `make docs`."


def table(headings: list[str], rows: Iterable[Iterable[str]]) -> str:
    cells = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in cells)


def command_sections(name: str, command: click.Command) -> Iterator[str]:
    context = click.Context(command, info_name=name)
    if isinstance(command, click.Group):
        yield f"{'###' if ' ' in name else '##'} {name}\n\n{command.get_short_help_str(200)}"
        for child in sorted(command.commands):
            yield from command_sections(f"{name} {child}", command.commands[child])
        return
    usage = " ".join(command.collect_usage_pieces(context))
    yield f"### {name}\n\n`{name} {usage}`\n\n{inspect.cleandoc(command.help or '').replace(chr(8), '')}"
    if options := [record for option in command.params if (record := option.get_help_record(context))]:
        yield table(["Option", "Meaning"], ([f"`{flag}`", " ".join(text.split())] for flag, text in options))


def commands_page() -> Iterator[str]:
    yield f"# Commands\n\n{NOTE} Results go to standard output; progress and remarks to standard error."
    yield from command_sections("pacewire", server_program)
    yield from command_sections("pacewire-agent", agent_program)


def allowed(shape: dict) -> str:
    if "enum" in shape:
        return ", ".join(map(str, shape["enum"]))
    low, high = (shape.get(end, shape.get(f"exclusive{end.title()}")) for end in ("minimum", "maximum"))
    if low is not None and high is not None:
        return f"between {low} and {high}" if "exclusiveMinimum" in shape else f"{low} to {high}"
    words = {"string": "text", "boolean": "true or false", "array": "a list", "object": "a table"}
    return shape.get("format") or words.get(shape.get("type"), shape.get("type", ""))


def setting_sections(struct: type, only: tuple[str, ...] = ()) -> Iterator[str]:
    """A table for the file's top level, then one for each of its sections."""
    (root,), structs = msgspec.json.schema_components([struct], ref_template="{name}")
    sections = [("", root["$ref"])]
    for path, struct_name in sections:
        rows = []
        for name, field in structs[struct_name]["properties"].items():
            shape = next((s for s in field.get("anyOf", ()) if s.get("type") != "null"), field)
            if "$ref" in shape:
                if not only or f"{path}{name}" in only:
                    sections.append((f"{path}{name}.", shape["$ref"]))
            elif meaning := shape.get("description") or field.get("description"):
                default = "" if field.get("default") is None else f"`{json.dumps(field['default'])}`"
                rows.append([f"`{name}`", default, allowed(shape), meaning])
        if rows:
            yield f"### [{path[:-1]}]" if path else "### Top level"
            yield table(["Setting", "Default", "Values", "Meaning"], rows)


def settings_page() -> Iterator[str]:
    yield f"# Settings\n\n{NOTE}"
    yield "## study.toml\n\nEdit the file, use `pacewire set`, or use the Settings page."
    yield from setting_sections(StudySettings)
    yield "## A Pi's enrolment file"
    yield "`pacewire enroll` writes it, and adds the study's `[measures]`, `[link]` and `[google]`."
    yield from setting_sections(Enrolment, only=("broker", "settings", "settings.person"))


def declared_sections() -> Iterator[str]:
    yield "## Daily measures\n\nEach can be trended, watched, drawn, and named with `--value`."
    yield table(
        ["Name", "On the pages", "Unit", "Worse when", "A zero is", "Meaning"],
        ([f"`{m.name}`", m.title, m.unit, m.worse, m.zero, m.meaning] for m in DAILY_MEASURES.values()),
    )
    yield "## Minute channels\n\nA value that is not possible becomes missing, and is counted."
    yield table(
        ["Name", "Unit", "Possible", "Read from columns called"],
        (
            [f"`{name}`", c.unit, "{:,} to {:,}".format(*c.possible), ", ".join(c.headings)]
            for name, c in MINUTE_CHANNELS.items()
        ),
    )


def data_page() -> Iterator[str]:
    yield f"# Data dictionary\n\n{NOTE} A missing value is null, never 0. Dates are ISO."
    yield from declared_sections()
    for name, columns in groupby(dictionary_rows(), key=lambda row: row["table"]):
        yield f"## {name}" + (f"\n\n{find_table(name).description}" if name in table_names() else "")
        if name in table_names() and (earlier := same_columns_as(name)):
            yield f"Its columns are those of [{earlier}](#{earlier})."
            continue
        yield table(
            ["Column", "Type", "Meaning"], ([f"`{c['column']}`", c["type"], c["meaning"]] for c in columns)
        )


def pages() -> dict[Path, str]:
    makers = {"commands.md": commands_page, "settings.md": settings_page, "data.md": data_page}
    return {FOLDER / name: "\n\n".join(make()) + "\n" for name, make in makers.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
