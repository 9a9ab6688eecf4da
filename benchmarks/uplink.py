"""Bytes on the link in 30 days, as the kernel counts them, with TLS and TCP/IP headers. Linux only.

Left out: DNS, retransmission, NTP, and a carrier's rounding.
"""

import logging
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.harness import Row, shared
from benchmarks.record_size import PERSON, minutes_as_json
from benchmarks.wearing import Wearing
from pacewire.participants.enrolment import enroll
from pacewire.serving import serving
from pacewire.study import Study
from pacewire_agent.agent import Agent
from pacewire_agent.minutes import Recording
from pacewire_agent.sources.files import read_recordings
from pacewire_agent.store.folder import StateFolder, read_enrolment
from pacewire_agent.tables import ReadOptions
from pacewire_agent.uplink import Uplink
from pacewire_agent.worker import measure_store
from tests.studies import ACTOR, exported, make_study

DAYS = 30
# A whole month, with heart rate.
WEARER = "4388161847"
BASELINE_MINUTES = 60


def enrolled(study: Study, participant: str):
    path = study.folder / f"{participant}.toml"
    enroll(study, participant, PERSON, actor=ACTOR, out=path)
    return read_enrolment(path)


def on_schedule(study: Study, recording: Recording, contacts_per_day: int) -> int:
    participant, source = f"every-{contacts_per_day}", Wearing(recording)
    enrolment, folder = enrolled(study, participant), StateFolder(study.folder / participant)
    with closing(Agent(folder, enrolment, extra_sources=[source], measure=measure_store)) as agent:
        # Contacts do not fall on midnight, so the first of a day carries two records.
        source.now_minute += 100
        for _ in range(DAYS * contacts_per_day):
            source.now_minute += 1440 // contacts_per_day
            agent.sync()
        assert len(exported(study, "days", participant)) > DAYS
        return agent.status().uplink_bytes


def each_minute(study: Study, recording: Recording) -> int:
    """An open connection that publishes each minute's JSON at QoS 0, scaled up from an hour."""
    logging.disable(logging.WARNING)  # the server rightly sets these messages aside
    with closing(Uplink(enrolled(study, "open").broker)) as uplink:
        uplink.connect()
        before = uplink.wire_bytes
        for text in minutes_as_json(list(recording.days())[1])[720 : 720 + BASELINE_MINUTES]:
            uplink.send(text.encode())
            time.sleep(0.1)  # longer than a delayed ACK, so that each travels alone
        return (uplink.wire_bytes - before) * DAYS * 1440 // BASELINE_MINUTES


def measure() -> list[Row]:
    (recording,) = read_recordings([shared("data/fitabase-2016")], ReadOptions(participant=WEARER))
    with (
        tempfile.TemporaryDirectory() as scratch,
        make_study(Path(scratch) / "study") as study,
        serving(study, web=False, jobs=False),
    ):
        used = {contacts: on_schedule(study, recording, contacts) for contacts in (4, 1)}
        baseline = each_minute(study, recording)
    return [
        Row(
            f"Uplink for {DAYS} days, {what}",
            f"{used[contacts] / 1000:.0f} kB",
            f"{baseline / 1000:,.0f} kB on an open connection sending each minute",
            f"{baseline / used[contacts]:.0f} times less",
            f"{target_kb} kB",
            used[contacts] <= target_kb * 1000,
        )
        for contacts, what, target_kb in ((4, "four contacts a day", 500), (1, "one contact a day", 150))
    ]
