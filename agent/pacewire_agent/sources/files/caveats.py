"""What the measures could not do with a person's files, or had to estimate."""

from collections.abc import Sequence

from pacewire_agent import measures
from pacewire_agent.minutes import Channel, Recording
from pacewire_agent.protocol.records import DayRecord, LevelSource, SleepSource
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.files.report import CHANNEL_WORDS, Report


class Caveats:
    def __init__(
        self, how_to_give_age: str, how_to_give_placement: str = "Say which with --placement."
    ) -> None:
        self._how_to_give_age = how_to_give_age
        self._how_to_give_placement = how_to_give_placement
        self._report = Report()

    def add(self, recording: Recording, records: Sequence[DayRecord], settings: Settings) -> None:
        rule = settings.measures.wear_rule
        lacking = measures.missing_channel(rule, recording.channels)
        if rule == "auto" and recording.channels.keys() <= {Channel.METS, Channel.INTENSITY, Channel.SLEEP}:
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
            **_about_levels(recording, records, settings.measures, self._how_to_give_placement),
            **_about_sleep(records),
        }
        for text, applies in caveats.items():
            if applies:
                self._report.remark(text, recording.participant)

    def lines(self) -> list[str]:
        return self._report.lines()


def _about_levels(
    recording: Recording, records: Sequence[DayRecord], given: MeasureSettings, how_to_give_placement: str
) -> dict[str, object]:
    sources = {record.level_source for record in records} - {None}
    counts = recording.channels.keys() & {Channel.COUNTS, Channel.VECTOR_MAGNITUDE}
    placement = recording.placement if given.placement == "auto" else given.placement
    return {
        "the files do not say where the device was worn, so the hip is assumed. On a wrist its cut points "
        f"give far too many active minutes. {how_to_give_placement}": (counts and placement == "auto"),
        f"the file gives the placement as {recording.placement}, but the setting says {placement}.": (
            recording.placement not in ("auto", placement)
        ),
        "worn on the wrist, so levels follow Montoye et al. 2020, and there are no count bouts.": (
            LevelSource.WRIST_VECTOR_MAGNITUDE in sources
        ),
        "no levels from counts: cut points are known for the hip, and for the wrist's vector magnitude.": (
            counts and (placement == "other" or (placement == "wrist" and counts == {Channel.COUNTS}))
        ),
        "where the device's own levels are missing, cut points on METs stand in, and give far more active "
        "minutes. See level_source.": LevelSource.METS in sources,
        "the levels come from several sources. A trend keeps to one; see level_source.": (
            len(sources) > 1 or LevelSource.MIXED in sources
        ),
    }


def _about_sleep(records: Sequence[DayRecord]) -> dict[str, object]:
    return {
        "nights with no log are rest windows from steps alone, which cannot tell sleep from a tracker on the "
        "table. See sleep_source.": any(record.sleep_source is SleepSource.STEPS for record in records)
    }
