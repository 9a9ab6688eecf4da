"""Running the report's sections, so that one that fails leaves the others standing."""

import datetime as dt
import importlib
import logging
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass

from pacewire import __version__
from pacewire.cohort.progress import Progress, silent
from pacewire.report import sections
from pacewire.report.blocks import Block
from pacewire.store.schema import utc_now
from pacewire.study import Study
from pacewire_agent.errors import PacewireError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: Sequence[Block] = ()
    problem: str | None = None  # why there are no blocks
    failed: bool = False  # the problem is a fault of the program, not a limit of the data


@dataclass(frozen=True, kw_only=True)
class Report:
    study_name: str
    simulated: bool
    credit: str
    made_at: dt.datetime
    version: str
    sections: Sequence[Section]


def section_names() -> list[str]:
    """In the order of the report."""

    def place(name: str) -> float:
        try:
            return float(importlib.import_module(f"{sections.__name__}.{name}").ORDER)
        except Exception:  # `build_section` reports it
            return float("inf")

    return sorted((module.name for module in pkgutil.iter_modules(sections.__path__)), key=place)


def build_section(name: str, study: Study, progress: Progress = silent) -> Section:
    title = name.replace("_", " ").capitalize()
    try:
        module = importlib.import_module(f"{sections.__name__}.{name}")
        title = module.TITLE
        progress(f"{title}...")
        return Section(name, title, list(module.build(study, progress)))
    except PacewireError as error:
        return Section(name, title, problem=str(error))
    except Exception as error:
        log.debug("The section %s failed.", name, exc_info=True)
        problem = f"This section failed through a fault in Pacewire ({type(error).__name__}: {error})."
        return Section(name, title, problem=problem, failed=True)


def build_report(study: Study, progress: Progress = silent, names: Sequence[str] = ()) -> Report:
    """Every section, or those named."""
    return Report(
        study_name=study.settings.name,
        simulated=study.settings.simulated,
        credit=study.settings.credit,
        made_at=utc_now(),
        version=__version__,
        sections=[build_section(name, study, progress) for name in names or section_names()],
    )
