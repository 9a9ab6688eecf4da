"""`pacewire-agent` with a wearable that a test feeds: `python -m tests.fakes.fed_agent FEED ARGUMENTS...`.

FEED is a folder. Each `*.batch` in it is deleted once the agent has stored it, so the wearable has no
history, and nothing that the agent loses afterwards can come back. `clock-error` there holds the seconds by
which the wall clock is wrong, for the agent and its scheduler. Waits are shortened, and with `hurry` there,
so is the time between contacts.
"""

import datetime as dt
import pickle
import sys
import time
from pathlib import Path

import apscheduler.executors.base
import apscheduler.schedulers.base

from pacewire_agent.agent import schedule
from pacewire_agent.cli import main
from pacewire_agent.host import clock
from pacewire_agent.minutes import Channel
from pacewire_agent.sources import live
from pacewire_agent.sources.base import Source
from pacewire_agent.uplink import exchange


class FedSource(Source):
    name = "fed"
    poll_seconds = 0.3

    def __init__(self, feed):
        self.precedence = dict.fromkeys(Channel, 10)
        self._feed = feed

    def collect(self, cursor):
        for path in sorted(self._feed.glob("*.batch")):
            yield pickle.loads(path.read_bytes())
            path.unlink()


def let_the_clock_be_wrong(path):
    def now():
        return time.time() + (float(path.read_text()) if path.exists() else 0)

    class WrongDatetime(dt.datetime):
        @classmethod
        def now(cls, zone=None):
            return dt.datetime.fromtimestamp(now(), zone)

    clock.now = now
    schedule._now = lambda: WrongDatetime.now(dt.UTC)
    apscheduler.schedulers.base.datetime = apscheduler.executors.base.datetime = WrongDatetime


def launch(feed, arguments):
    class Family:
        STATE_FILES = ()

        def open_sources(self, _):
            return [FedSource(feed)]

    live.FAMILIES = (Family(),)
    exchange._WAITS_SECONDS = (2.0, 4.0, 8.0)
    schedule._FIRST_RETRY_SECONDS = 0.5
    if (feed / "hurry").exists():
        schedule.pause_seconds = lambda _link, _failures, chance: 0.2 + chance
    let_the_clock_be_wrong(feed / "clock-error")
    main(arguments)


if __name__ == "__main__":
    launch(Path(sys.argv[1]), sys.argv[2:])
