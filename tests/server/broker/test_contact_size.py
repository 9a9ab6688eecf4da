import datetime as dt
from contextlib import closing

import pytest

from benchmarks.wearing import Wearing
from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from pacewire_agent.agent import Agent
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store.folder import StateFolder, read_enrolment
from pacewire_agent.worker import measure_store
from tests.fakes.relays import Relay
from tests.servers import served
from tests.studies import ACTOR, eventually, make_study


class CountingRelay(Relay):
    async def carry(self, reader, writer, way):
        try:
            while data := await reader.read(4096):
                self.done["bytes"] += len(data)
                writer.write(data)
        finally:  # a Pi that closes with the broker's goodbye unread resets the connection
            self.done["closed"] += 1


@pytest.mark.slow
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_an_ordinary_contact_takes_at_most_1850_bytes_before_tcp_headers(tmp_path, broker):
    source = Wearing(simulate(Wearer(days_off_share=0), dt.date(2024, 1, 1), 2).recording)
    with make_study(tmp_path / "study", broker=broker) as study, CountingRelay(study, 0) as relay:
        change_settings(study, {"measures": {"segments": "off"}}, actor=ACTOR)
        text = enroll(study, "P1", Person(age=45), actor=ACTOR)
        (path := tmp_path / "P1.toml").write_text(
            text.replace(f"= {study.settings.broker.port}", f"= {relay.port}")
        )
        options = {"extra_sources": [source], "measure": measure_store}
        with (
            served(study),
            closing(Agent(StateFolder(tmp_path / "pi"), read_enrolment(path), **options)) as agent,
        ):
            # The first contact brings settings and takes a key. The second carries the day up to 19:40.
            for minutes in (820, 360):
                relay.done.clear()
                source.now_minute += minutes
                agent.sync()
                eventually(lambda: relay.done["closed"])
    assert 1_000 < relay.done["bytes"] <= 1_850
