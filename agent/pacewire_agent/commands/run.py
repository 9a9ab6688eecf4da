"""`pacewire-agent run`."""

import os
import shlex
import signal
import sys
import threading
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pacewire_agent.commands.options import config_option, state_option
from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import say, start_logging
from pacewire_agent.errors import InputError, PacewireError

if TYPE_CHECKING:
    from pacewire_agent.agent import Agent
    from pacewire_agent.minutes import Recording
    from pacewire_agent.protocol.enrolment import Enrolment
    from pacewire_agent.sources.base import Source
    from pacewire_agent.tables import ReadOptions


@click.command()
@config_option
@state_option
@click.option(
    "--replay",
    type=click.Path(path_type=Path),
    help="Feed one person's files, folder or archive in as the enrolled participant, whatever their dates.",
)
@click.option(
    "--through-band",
    is_flag=True,
    help="With --replay: play it into a simulated Polar band, and download that each evening.",
)
@click.option(
    "--once", is_flag=True, help="Collect, upload and exit: with 0 only if every record has its receipt."
)
@click.option(
    "--on-event",
    envvar="PACEWIRE_ON_EVENT",
    default="",
    metavar="COMMAND",
    help="In live mode, run this when the day is far behind the usual one. It reads the event as JSON.",
)
@recording_options
def run(
    config_path: Path | None,
    state_dir: Path,
    replay: Path | None,
    once: bool,
    on_event: str,
    reading: "ReadOptions",
    through_band: bool,
) -> None:
    """Collect minutes and send day records to the study, until stopped."""
    # The agent does no linear algebra, and each idle BLAS thread would cost memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from pacewire_agent.agent import Agent
    from pacewire_agent.store.folder import StateFolder
    from pacewire_agent.updates.trial import Trial

    if through_band and not replay:
        raise click.UsageError("--through-band goes with --replay.")
    folder = StateFolder(state_dir)
    start_logging()
    if (trial := Trial(state_dir)).folder.exists():
        with folder.lock():
            trial.go_back_if_due()
    enrolment = folder.enrolment(config_path)
    try:
        hook = shlex.split(on_event)
    except ValueError as error:
        raise InputError(f"--on-event: {error}.", "Check its quotes.") from None
    recording = _one_recording(replay, enrolment, reading) if replay else None
    sources = [_played(recording, through_band, state_dir, enrolment)] if recording else []
    with folder.lock():
        agent = Agent(folder, enrolment, extra_sources=sources, event_hook=hook)
        try:
            if once:
                _run_once(agent)
            else:
                _run_until_stopped(agent)
        finally:
            agent.close()
    if not once:
        # A job may be waiting on the network. Every commit is whole, so there is nothing to wait for.
        sys.stderr.flush()
        os._exit(0)


def _played(recording: "Recording", through_band: bool, state_dir: Path, enrolment: "Enrolment") -> "Source":
    if through_band:
        from pacewire_agent.sources.ble.history.simulated.source import SimulatedBandSource

        return SimulatedBandSource(recording, state_dir, enrolment.settings)
    from pacewire_agent.sources.replay import ReplaySource

    return ReplaySource(recording)


def _one_recording(path: Path, enrolment: "Enrolment", reading: "ReadOptions") -> "Recording":
    from pacewire_agent.sources.replay import SAVED_SUFFIX, load_recording

    if path.suffix == SAVED_SUFFIX and path.is_file():
        return load_recording(path)
    from pacewire_agent.sources.files import open_recordings

    reading = replace(reading, timezone=reading.timezone or enrolment.settings.person.timezone)
    with open_recordings([path], reading) as found:
        people = found.participants
        if len(people) > 1 and enrolment.participant not in people:
            problem = f"it holds {len(people)} people, and none is {enrolment.participant}."
            raise InputError.at(path, None, problem, f"Choose one, such as --participant {people[0]}.")
        recording = found.recording(enrolment.participant if len(people) > 1 else people[0])
        for line in found.report.lines():
            say(line)
    return recording


def _run_once(agent: "Agent") -> None:
    from pacewire_agent.agent.causes import in_words
    from pacewire_agent.protocol.messages import Kind

    agent.sync()
    if agent.folder.wiped:
        raise PacewireError(
            "This participant has been erased from the study.", "The Pi needs a new enrolment file."
        )
    status = agent.status()
    for cause in in_words(status.causes):
        say(f"Note: {cause}.")
    if failure := agent.measure_failure or next(iter(agent.collector.troubles), None):
        raise failure
    if agent.disk_full or agent.store.needs_measuring():
        raise PacewireError(
            "Some minutes could not be stored or measured.", "Free some disk space and run it again."
        )
    if status.backlog:
        raise PacewireError(
            f"{status.backlog} records have no receipt yet. They are kept.",
            "Are they dated in the future? The study's `rejected` table gives the reason.",
        )
    say(f"Every record has its receipt. Days held here: {agent.store.outbox.count(Kind.DAYS)}.")
    if declined := agent.store.outbox.declined():
        say(f"The study declined {declined} of them: outside the participant's dates, or after withdrawal.")


def _run_until_stopped(agent: "Agent") -> None:
    from pacewire_agent.agent.schedule import Schedule
    from pacewire_agent.host.heap import leave_out_charset_guessing

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    leave_out_charset_guessing()
    Schedule(agent).run(stop)


COMMANDS = [run]
