"""Running the report's sections, so that one that fails leaves the others standing."""

import importlib
import logging
from collections.abc import Sequence
from contextlib import suppress
from types import ModuleType

from pacewire import __version__
from pacewire.cohort.progress import Progress, silent
from pacewire.report import sections
from pacewire.report.blocks import Report, Section
from pacewire.store.schema import utc_now
from pacewire.study import Study
from pacewire_agent.errors import PacewireError

log = logging.getLogger(__name__)


def section_names() -> list[str]:
    """In the order of the report."""
    return list(sections.SECTIONS)


def section_title(name: str) -> str:
    with suppress(Exception):  # `build_section` reports it
        return str(_module(name).TITLE)
    return name


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{sections.__name__}.{name}")


def build_section(name: str, study: Study, progress: Progress = silent) -> Section:
    title = name.replace("_", " ").capitalize()
    try:
        module = _module(name)
        title = module.TITLE
        progress(f"{title}...")
        return Section(name, title, list(module.build(study, progress)))
    except PacewireError as error:
        return Section(name, title, problem=str(error), reason=error.problem)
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
