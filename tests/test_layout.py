"""What is listed by hand is listed whole, and starting up stays light."""

import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

from pacewire.exports import table_names
from pacewire.report.sections import SECTIONS

ROOT = Path(__file__).parents[1]


def modules_in(package):
    path = importlib.import_module(package).__path__
    return [importlib.import_module(found.name) for found in pkgutil.iter_modules(path, f"{package}.")]


@pytest.mark.parametrize("package", ["pacewire", "pacewire_agent"])
def test_every_command_is_on_its_command_line(package):
    written = {
        each for module in modules_in(f"{package}.commands") for each in getattr(module, "COMMANDS", ())
    }
    assert written == set(importlib.import_module(f"{package}.cli").main.commands.values())


def test_every_export_table_and_report_section_is_listed():
    exports = [export.name for module in modules_in("pacewire.exports.tables") for export in module.EXPORTS]
    assert sorted(exports) == table_names()
    sections = [module for module in modules_in("pacewire.report.sections") if hasattr(module, "build")]
    assert sorted(module.__name__.rpartition(".")[2] for module in sections) == sorted(SECTIONS)


def test_few_modules_lie_loose():
    assert len([path for part in ("agent", "server") for path in ROOT.glob(f"{part}/*/[a-z]*.py")]) <= 8


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text()
    folders = {
        path.parent.name for part in ("agent", "server") for path in ROOT.glob(f"{part}/**/__init__.py")
    }
    assert {name for name in folders if f"{name}/`" not in page} <= {"patterns"}  # a section of the report


def test_an_old_path_gives_the_very_module_that_moved():
    from pacewire.analyses.daily import reading

    assert importlib.import_module("pacewire.daily.reading") is reading
    assert reading.__spec__.name == "pacewire.analyses.daily.reading"


@pytest.mark.parametrize("module", ["pacewire", "pacewire.cli", "pacewire_agent.cli"])
def test_starting_loads_no_heavy_library(module):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "numba", "pandas", "sqlalchemy", "fastapi", "requests"}.isdisjoint(loaded)
