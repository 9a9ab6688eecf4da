"""`pacewire demo`."""

import signal
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import printable, write_rows

if TYPE_CHECKING:
    from pacewire.demo.study import Enrolled
    from pacewire.study import Study
    from pacewire_agent.tables import ReadOptions


@click.command()
@click.option(
    "--data", type=click.Path(path_type=Path), help="Use the people in this file, folder or archive."
)
@click.option(
    "--dir",
    "folder",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new or empty folder for the study. By default, a temporary one.",
)
@click.option("--serve/--no-serve", default=True, help="Keep the pages up afterwards, or exit.")
@click.option(
    "--people", type=click.IntRange(1, 1000), default=12, show_default=True, help="How many to simulate."
)
@click.option("--days", type=click.IntRange(1, 3650), default=182, show_default=True, help="For how long.")
@click.option(
    "--age", type=click.IntRange(1, 120), help="With --data: everyone's age, for the heart-rate zone."
)
@click.option("--credit", default="", help="With --data: whom the pages and reports credit for it.")
@click.option(
    "--segments/--no-segments",
    default=None,
    help="Segment everyone's days for function profiles, or nobody's. It is slow, so by default only the "
    "first simulated person's are.",
)
@recording_options
@format_option
def demo(
    data: Path | None,
    folder: Path | None,
    serve: bool,
    people: int,
    days: int,
    age: int | None,
    credit: str,
    segments: bool | None,
    reading: "ReadOptions",
    style: str,
) -> None:
    """Run a whole study on this computer: real agents, the broker and the server.

    The people are those of a simulated trial with two arms, unless --data names recordings.
    """
    from pacewire.demo.study import create_demo_study, enroll_recorded, enroll_simulated
    from pacewire.serving import serving, web_url
    from pacewire.study import Study
    from pacewire.study.users import FIRST_USER
    from pacewire.web import sign_in_link
    from pacewire_agent.sources.files import open_recordings

    # So that being stopped also closes the server and the scratch folders.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with ExitStack() as stack:
        say(f"Reading {data} ..." if data else f"Simulating {people} people over {days} days ...")
        found = stack.enter_context(open_recordings([data], reading)) if data else None
        folder, password = create_demo_study(folder, f"Demo of {data.resolve().name}" if data else "Demo")
        study = stack.enter_context(Study.open(folder))
        if found is None:
            enrolled = enroll_simulated(study, people, days, segments)
        else:
            enrolled = enroll_recorded(study, found, age, credit, bool(segments))
            for line in found.report.lines():
                say(line)
        server = stack.enter_context(serving(study, web=serve))
        _run_agents(enrolled)
        _print_findings(study, enrolled, style)
        _tell(style, f"\nThe study is in {printable(str(folder))}. User: {FIRST_USER}  Password: {password}")
        if server.web_url is None:
            _tell(style, f"`pacewire serve` on that folder shows its pages at {web_url(study.settings)}")
            return
        _tell(style, f"Open {sign_in_link(study, server.web_url)}")
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        say("Press Ctrl+C to stop.")
        while not stop.wait(1):
            server.check()


def _run_agents(enrolled: "Enrolled") -> None:
    from pacewire.demo.agents import run_all

    label = f"{len(enrolled.pis)} agents measure and upload"
    with click.progressbar(
        run_all(enrolled.pis), len(enrolled.pis), label, show_pos=True, file=sys.stderr
    ) as bar:
        for _ in bar:
            pass


def _print_findings(study: "Study", enrolled: "Enrolled", style: str) -> None:
    from pacewire.demo.findings import FINDING_COLUMNS, bytes_in_words, gather_findings
    from pacewire.demo.trial import effect_in_words

    settings, findings = study.settings, gather_findings(study, enrolled.stories)
    if settings.simulated:
        _tell(style, "\nSimulated data: none of these people is real.\n")
    elif settings.credit:
        _tell(style, f"\nData: {printable(settings.credit)}\n")
    write_rows(
        findings.rows,
        [n for n in FINDING_COLUMNS if settings.simulated or n not in ("simulated_as", "arm")],
        style,
    )
    _tell(
        style,
        "\n`windows` counts the 14, 21 and 28-day trend tests on daily steps. They describe short spells,"
        "\nand few see a slow change. An alarm is a drop from the person's own baseline. Steady people"
        "\nwander as real ones do, so some raise one too.\n",
    )
    for line in [*effect_in_words(study), *bytes_in_words(findings, enrolled.minutes_bytes)]:
        _tell(style, line)


def _tell(style: str, text: str) -> None:
    """Prose goes with a table, and stays out of the way of CSV and JSON."""
    click.echo(text, err=style != "table")


COMMANDS = [demo]
