"""Many agents in one process, each with its database and connection: `python -m tests.fakes.crowd FOLDER`.

FOLDER holds their enrolment files. Each agent gets `DAYS` made-up days to deliver. The process prints a line,
waits for one, lets them all go at once, and prints how many contacts failed before all had their receipts.
"""

import random
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pacewire_agent.agent import Agent
from pacewire_agent.agent.schedule import pause_seconds
from pacewire_agent.errors import LinkError
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.store.folder import StateFolder, read_enrolment
from tests.studies import day

DAYS = 30


def days_of(participant):
    return [day(n, zlib.crc32(f"{participant} {n}".encode()) % 20_000) for n in range(DAYS)]


def with_a_backlog(config):
    enrolment = read_enrolment(config)
    agent = Agent(StateFolder(config.with_suffix("")), enrolment)
    with agent.store.db.transaction():
        for record in days_of(enrolment.participant):
            agent.store.outbox.put(Kind.DAYS, record.date, encode_day(record))
    return agent


def come_back(agent):
    failures = 0
    while True:
        try:
            agent.contact()
        except LinkError:
            failures += 1
            time.sleep(pause_seconds(agent.settings.link, failures, random.random()))
        else:
            assert agent.status().backlog == 0
            return failures


if __name__ == "__main__":
    agents = [with_a_backlog(config) for config in Path(sys.argv[1]).glob("*.toml")]
    print("ready", flush=True)
    input()
    with ThreadPoolExecutor(len(agents)) as threads:
        print(sum(threads.map(come_back, agents)))
