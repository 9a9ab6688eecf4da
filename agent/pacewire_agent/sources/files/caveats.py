"""What the measures could not do with a person's files, or had to estimate."""

from collections.abc import Sequence

from pacewire_agent import measures
from pacewire_agent.minutes import Channel, Recording
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.files.report import CHANNEL_WORDS, Report


class Caveats:
    def __init__(self, how_to_give_age: str) -> None:
        self._how_to_give_age = how_to_give_age
        self._report = Report()

    def add(self, recording: Recording, records: Sequence[DayRecord], settings: Settings) -> None:
        rule = settings.measures.wear_rule
        lacking = measures.missing_channel(rule, recording.channels)
        if rule == "auto" and recording.channels.keys() <= {Channel.METS, Channel.INTENSITY}:
            lacking = "heart rate, steps or counts"
        ageless = settings.person.age is None and recording.age is None
        features = map(Channel, (settings.calibration or {}).get("units", ()))
        unfed = " and ".join(CHANNEL_WORDS[each] for each in features if each not in recording.channels)
        caveats = {
            f"no age, so no heart-rate zone and no target minutes. {self._how_to_give_age}": (
                ageless and Channel.HEART_RATE in recording.channels
            ),
            "where the files give no resting heart rate it was estimated, as the lower quartile of "
            "the day's minutes without steps.": any(record.resting_hr_estimated for record in records),
            f"the wear rule {rule} needs {lacking}, which the files lack.": lacking,
            f"no calibrated levels: the model needs {unfed}, which the files lack.": unfed,
        }
        for text, applies in caveats.items():
            if applies:
                self._report.remark(text, recording.participant)

    def lines(self) -> list[str]:
        return self._report.lines()
