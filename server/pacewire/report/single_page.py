"""One section as an HTML file of its own."""

from pacewire import __version__
from pacewire.report.blocks import Report, Section
from pacewire.report.html import report_html
from pacewire.store.schema import utc_now


def single_page(title: str, section: Section, *, simulated: bool = False, credit: str = "") -> str:
    report = Report(
        study_name=title,
        simulated=simulated,
        credit=credit,
        made_at=utc_now(),
        version=__version__,
        sections=[section],
    )
    return report_html(report)
