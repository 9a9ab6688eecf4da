"""Setting the demo's study up: its folder, its people and their Pis."""

import datetime as dt
import socket
import tempfile
from collections.abc import Container, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from pacewire.demo.agents import DemoHosted, DemoPi
from pacewire.demo.people import DemoPerson, minutes_as_json_bytes, recorded_person, simulated_people
from pacewire.demo.planted import plant
from pacewire.demo.trial import allocate, design
from pacewire.participants.enrolment import enroll, enrolment_text
from pacewire.participants.lifecycle import update_person
from pacewire.participants.remote import change_settings, publish_model
from pacewire.study import Study, create_study
from pacewire.study.settings import LOOPBACK
from pacewire_agent.host.private_files import write_private
from pacewire_agent.minutes import Recording
from pacewire_agent.presets.calibration_files import load_calibration
from pacewire_agent.sources.simulated import cohort

ACTOR = "demo"
_CALIBRATION = "flex-2014"
# Of the simulated people, the second has no Pi, and from there every fourth.
_HOSTED = range(2, 1_000_000, 4)
_WEARS_BAND = (3,)


@dataclass
class Enrolled:
    pis: list[DemoPi] = field(default_factory=list)
    stories: dict[str, str | None] = field(default_factory=dict)
    minutes_bytes: int = 0


def create_demo_study(folder: Path | None, name: str) -> tuple[Path, str]:
    """The folder, a temporary one unless given, and the administrator's password."""
    folder = folder or Path(tempfile.mkdtemp(prefix="pacewire-demo-"))
    # Free ports, so that the demo can run beside a real study.
    with ExitStack() as held:
        mqtt, web = (
            held.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(2)
        )
    return folder, create_study(folder, mqtt_port=mqtt, web_port=web, name=name)


def enroll_simulated(study: Study, people: int, days: int, segments: bool | None) -> Enrolled:
    """With `segments` None, only the first person pays for them."""
    # Half a year is too short for PATX on target minutes, so long-term labels are taken from steps.
    patx = {"measure": "steps", "compliant_minutes": 0}
    change_settings(
        study,
        {"simulated": True, "measures": _segmenting(bool(segments)), "patx": patx, "design": design(days)},
        actor=ACTOR,
    )
    publish_model(study, "calibration", load_calibration(_CALIBRATION), actor=ACTOR)
    wearers, groups = allocate(cohort(people, days), days)
    enrolled = _enroll_people(study, simulated_people(wearers, days, dt.date.today()), _HOSTED, _WEARS_BAND)
    plant(study, wearers)
    for participant, theirs in groups.items():
        update_person(study, participant, {}, actor=ACTOR, groups=theirs)
    first = enrolled.pis[0]
    change_settings(study, {"measures": _segmenting(segments is not False)}, first.participant, actor=ACTOR)
    write_private(first.config_path, enrolment_text(study, first.participant, actor=ACTOR).encode())
    return enrolled


def enroll_recorded(
    study: Study, recordings: Iterable[Recording], age: int | None, credit: str, segments: bool
) -> Enrolled:
    change_settings(study, {"credit": credit, "measures": _segmenting(segments)}, actor=ACTOR)
    return _enroll_people(study, (recorded_person(recording, age) for recording in recordings))


def _segmenting(wanted: bool) -> dict[str, str]:
    return {"segments": "auto" if wanted else "off"}


def _enroll_people(
    study: Study, people: Iterable[DemoPerson], hosted: Container[int] = (), with_band: Container[int] = ()
) -> Enrolled:
    """One at a time, so that only one person's minutes are in memory."""
    enrolled = Enrolled()
    for number, member in enumerate(people, 1):
        place = member.participant, study.folder / "pis" / str(number)
        pi = DemoHosted(*place, study) if number in hosted else DemoPi(*place, wears_band=number in with_band)
        pi.hand_over(member.recording)
        enroll(
            study, member.participant, member.person, actor=ACTOR, out=pi.config_path, hosted=number in hosted
        )
        enrolled.pis.append(pi)
        enrolled.stories[member.participant] = member.story
        enrolled.minutes_bytes += minutes_as_json_bytes(member.recording)
    return enrolled
