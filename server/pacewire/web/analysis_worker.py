"""The process that `analysis_runs` starts. It writes an `Update` on each line."""

import os
import sys
import threading
from collections.abc import Callable
from dataclasses import replace

import msgspec

from pacewire import __version__
from pacewire.report.blocks import Report
from pacewire.report.frame import build_section, section_names, section_title
from pacewire.report.html import report_html, section_html
from pacewire.store.schema import utc_now
from pacewire.store.sight import Sight
from pacewire.study import Study
from pacewire.web.analysis_runs import Update


def work(study: Study, tell: Callable[[Update], None]) -> None:
    settings, names = study.settings, section_names()
    tell(Update(titles={name: section_title(name) for name in names}))
    report = Report(
        study_name=settings.name,
        simulated=settings.simulated,
        credit=settings.credit,
        made_at=utc_now(),
        version=__version__,
        sections=[],
    )
    for name in names:
        section = build_section(name, study, lambda words: tell(Update(progress=words)))
        report = replace(report, sections=[*report.sections, section])
        html, why = str(section_html(section)), section.reason * section.left_out
        tell(Update(section=name, html=html, has_result=section.problem is None, left_out=why))
    tell(Update(report=report_html(report)))


def _end_with_the_server() -> None:
    os.read(0, 1)  # returns when the server's end of the pipe closes, however the server ended
    os._exit(0)


def main(folder: str, sight: str = "{}") -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    # Native libraries print, and must not do so among the updates.
    with os.fdopen(os.dup(1), "wb") as updates, Study.open(folder) as study:
        os.dup2(2, 1)

        def tell(update: Update) -> None:
            updates.write(msgspec.json.encode(update) + b"\n")
            updates.flush()

        work(study.seen_by(msgspec.json.decode(sight, type=Sight)), tell)


if __name__ == "__main__":
    main(*sys.argv[1:])
