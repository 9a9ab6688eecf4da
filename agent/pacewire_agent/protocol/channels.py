"""The minute channels, each declared once. The readers, the measures, the codec and the exports read this."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum


class Channel(StrEnum):
    """The order is part of the format of raw minutes: add new channels at the end."""

    STEPS = "steps"
    HEART_RATE = "heart_rate"
    METS = "mets_x10"
    INTENSITY = "intensity"
    COUNTS = "counts"
    VECTOR_MAGNITUDE = "vector_magnitude"
    SLEEP = "sleep"
    WORN = "worn"


class SleepState(IntEnum):
    """The values of the sleep channel, numbered as in Fitbit's logs. A minute with no log has no value."""

    UP = 0  # the device says that this minute is in no sleep
    ASLEEP = 1
    RESTLESS = 2
    AWAKE = 3  # within a sleep


@dataclass(frozen=True, kw_only=True)
class MinuteChannel:
    title: str  # as it stands inside a sentence
    unit: str
    meaning: str
    # Both ends included. A source turns any other value into a missing one, and counts it.
    possible: tuple[int, int]
    # Samples within a minute are added up. Otherwise their mean is taken, and rounded half up.
    adds_up: bool
    # The columns of a file that hold it. The first is its role in --column. With none, no column is read.
    headings: tuple[str, ...] = ()
    whole: bool = False  # a file never holds a fraction of it, so 1,234 there is over a thousand
    drifts: bool = False  # it changes little from one minute to the next, so the differences are sent

    @property
    def zero_is_real(self) -> bool:
        return self.possible[0] == 0


MINUTE_CHANNELS = {
    Channel.STEPS: MinuteChannel(
        title="steps",
        unit="steps",
        meaning="Steps. Like each channel, null where nothing was measured.",
        possible=(0, 400),
        adds_up=True,
        headings=(
            "steps", "step", "step_count", "steps_count", "step_total", "total_steps", "n_steps", "num_steps",
            "number_of_steps", "steps_per_minute", "steps_per_min", "paxstep", "schritte", "pasos", "stappen",
        ),
        whole=True,
    ),
    Channel.HEART_RATE: MinuteChannel(
        title="heart rate",
        unit="beats a minute",
        meaning="The mean of the minute's samples, in beats a minute.",
        possible=(20, 300),
        adds_up=False,
        headings=(
            "heart_rate", "hr", "bpm", "beats_per_minute", "heart_rate_bpm", "hr_bpm", "pulse", "mean_hr",
            "hr_mean", "avg_hr", "avg_heart_rate", "average_heart_rate", "puls", "herzfrequenz",
            "heart_rate_value",
        ),
        drifts=True,
    ),
    Channel.METS: MinuteChannel(
        title="METs",
        unit="tenths of a MET",
        meaning="Tenths of a MET: 10 is rest.",
        possible=(0, 300),
        adds_up=False,
        headings=("mets", "met", "mets_x10", "met_rate"),
    ),
    Channel.INTENSITY: MinuteChannel(
        title="intensity",
        unit="level",
        meaning="The device's level: 0 sedentary, 1 light, 2 moderate, 3 vigorous.",
        possible=(0, 3),
        adds_up=False,
        headings=("intensity", "intensity_level", "activity_level"),
    ),
    Channel.COUNTS: MinuteChannel(
        title="counts",
        unit="ActiGraph counts",
        meaning="Accelerometer counts on the vertical axis.",
        possible=(0, 100_000),
        adds_up=True,
        headings=(
            "counts", "axis1", "activity_counts", "activity_count", "counts_per_minute", "cpm",
            "vertical_counts", "paxinten",
        ),
        whole=True,
    ),
    Channel.VECTOR_MAGNITUDE: MinuteChannel(
        title="vector magnitude",
        unit="ActiGraph counts",
        meaning="The vector magnitude of the three axes' counts.",
        possible=(0, 175_000),
        adds_up=True,
        headings=("vector_magnitude", "vm", "vm_counts"),
    ),
    Channel.SLEEP: MinuteChannel(
        title="sleep",
        unit="state",
        meaning="The device's log: 1 asleep, 2 restless, 3 awake within a sleep, 0 up. Null with no log.",
        possible=(0, 3),
        adds_up=False,
    ),
    Channel.WORN: MinuteChannel(
        title="the device's wear flag",
        unit="flag",
        meaning="The device's own judgement: 1 worn, 0 not worn.",
        possible=(0, 1),
        adds_up=False,
        headings=("worn", "is_worn", "wear_flag"),
    ),
}  # fmt: skip
