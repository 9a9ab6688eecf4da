"""A source that hands a recording over as time passes, as a tracker would."""

from collections.abc import Iterator

from pacewire_agent.minutes import Channel, Recording, Series
from pacewire_agent.sources.base import Batch, Source


class Wearing(Source):
    name = "wearing"

    def __init__(self, recording: Recording) -> None:
        self.precedence = dict.fromkeys(Channel, 10)
        self.recording = recording
        self.now_minute = recording.first_minute

    def collect(self, cursor: bytes | None) -> Iterator[Batch]:
        start = int(cursor) if cursor else self.recording.first_minute
        channels = {
            c: Series(start, s.between(start, self.now_minute)) for c, s in self.recording.channels.items()
        }
        yield Batch(channels=channels, synced_through=self.now_minute, cursor=b"%d" % self.now_minute)
