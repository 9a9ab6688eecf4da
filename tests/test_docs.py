import re
from pathlib import Path

import pytest

from docs.generate import pages
from pacewire.cli import main as server_program
from pacewire_agent.cli import main as agent_program

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_references_are_those_of_the_code():
    stale = [path.name for path, text in pages().items() if path.read_text() != text]
    assert stale == [], "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_exist(page):
    text = page.read_text()
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    programs = {"pacewire": server_program, "pacewire-agent": agent_program}
    for program, name, rest in re.findall(
        r"(?:^|`)(pacewire(?:-agent)?) ([a-z][a-z-]*)([^`#|\n]*)", text, re.MULTILINE
    ):
        command = programs[program].commands[name]
        commands = [command, *getattr(command, "commands", {}).values()]
        known = {
            flag
            for each in commands
            for option in each.params
            for flag in option.opts + option.secondary_opts
        }
        assert set(re.findall(r"--[a-z][a-z-]*", rest)) <= known | {"--help"}, f"{program} {name}{rest}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
