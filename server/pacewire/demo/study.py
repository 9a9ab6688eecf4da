"""Setting the demo's study up: its folder, its people and their Pis."""

import socket
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from pacewire.demo.agents import DemoPi
from pacewire.demo.people import DemoPerson, minutes_as_json_bytes
from pacewire.enrolment import enroll
from pacewire.settings import LOOPBACK
from pacewire.study import Study, create_study

ACTOR = "demo"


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


def enroll_people(study: Study, people: Iterable[DemoPerson]) -> Enrolled:
    """One at a time, so that only one person's minutes are in memory."""
    enrolled = Enrolled()
    for number, member in enumerate(people, 1):
        pi = DemoPi(member.participant, study.folder / "pis" / str(number))
        pi.hand_over(member.recording)
        enroll(study, member.participant, member.person, actor=ACTOR, out=pi.config_path)
        enrolled.pis.append(pi)
        enrolled.stories[member.participant] = member.story
        enrolled.minutes_bytes += minutes_as_json_bytes(member.recording)
    return enrolled
