"""A simulated wearer whose wearable keeps no history, so that a minute which the Pi loses stays lost."""

import datetime as dt
import pickle
from dataclasses import replace

from pacewire.participants.agent_settings import settings_for
from pacewire.store.days import read_minutes, read_records
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import Series
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.simulated import Wearer, simulate

PERSON = Person(age=45, timezone="Europe/Berlin")
# In memory, so that nothing in it outlives a power cut.
_FEED = "/run/feed"
_LAUNCHER = f"""

from pathlib import Path
from pacewire_agent.agent import schedule
from pacewire_agent.cli import main
from pacewire_agent.sources import live
from tests.fakes.fed_agent import FedSource

class Family:
    STATE_FILES = ()
    def open_sources(self, _):
        return [FedSource(Path("{_FEED}"))]

FedSource.poll_seconds = 2
live.FAMILIES = (Family(),)
"""
_EVERY_MINUTE = "schedule.pause_seconds = lambda *_: 45"
_WHEN_FED = """
def collect(self, collect=schedule.Schedule._collect):
    collect(self)
    self._sync_wanted |= "sync" not in self._running_since and self._agent.store.needs_measuring()
schedule.Schedule._collect = collect
"""
_DROP_IN = f"""[Service]
ExecStart=
# By its real path, under which its kernels were compiled.
ExecStart=sh -c 'exec "$$(realpath /opt/pacewire-agent/current)/bin/python" /opt/project/launch.py'
ReadWritePaths={_FEED}
"""


class FedWearer:
    def __init__(self, pi, days):
        wearer = Wearer(timezone=PERSON.timezone, days_off_share=0, nights_off_share=0)
        self._pi, self._whole = pi, simulate(wearer, dt.date(2025, 3, 25), days).recording
        self.reached = self._whole.first_minute

    def attach(self, contact_when_fed=False):
        """Takes effect at the next boot. The agent then calls often, or only when it has new minutes."""
        contacts = _WHEN_FED if contact_when_fed else _EVERY_MINUTE
        self._pi.copy_in("tests/fakes/fed_agent.py")
        self._pi.write("/opt/project/launch.py", f"{_LAUNCHER}{contacts}\nmain(['run'])")
        self._pi.write("/etc/systemd/system/pacewire-agent.service.d/fed.conf", _DROP_IN)
        self._pi.write("/etc/tmpfiles.d/feed.conf", f"d {_FEED} 0777\n")
        self._pi.run("chmod -R a+rX /opt/project; sync")

    def live(self, minutes=None):
        """Returns once the agent has stored that many more minutes, or all that are left."""
        start, whole = self.reached, self._whole
        end = min(start + (minutes or 10**9), whole.received_through)
        channels = {channel: Series(start, s.between(start, end)) for channel, s in whole.channels.items()}
        batch = pickle.dumps(Batch(channels=channels, synced_through=end))
        self._pi.run(f"cd {_FEED}; cat >next; chmod a+r next; mv next {start}.batch", batch)
        self._pi.wait_for(f"test ! -e {_FEED}/{start}.batch")
        self.reached = end

    def expected(self, study, participant):
        """The days and their raw minutes, computed from the whole recording at once."""
        whole = self._whole
        plain = replace(whole, resting_hr={}, unplaced_steps={}, age=None)  # the batches carry none of these
        minutes = {
            day.date: {channel.value: values.tolist() for channel, values in day.channels.items()}
            for day in plain.days()
        }
        return summarize(plain, settings_for(study, participant)), minutes


def on_server(study):
    minutes = {date: channels for _, date, _, channels in read_minutes(study)}
    return [record for _, record in read_records(study)], minutes
