"""What each wear rule reads and requires."""

from collections.abc import Collection
from dataclasses import dataclass

from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.records import WearRule


@dataclass(frozen=True)
class RunRule:
    """Non-wear as a long run of zeros, which may pass through short spikes."""

    window_minutes: int  # the shortest run that is non-wear, its spikes included
    spike_minutes: int = 0  # the longest spike
    spike_ceiling: int | None = None  # the highest value in a spike
    stream_minutes: int = 1  # the zeros that a spike needs on both sides
    open_ends: bool = False  # zeros are taken to go on before and after the recording

    def __post_init__(self) -> None:
        if not 1 <= self.stream_minutes <= self.window_minutes or self.spike_minutes < 0:
            raise ValueError(f"{self} needs a stream of 1 to window_minutes, and a spike of 0 or more.")

    @property
    def reach_minutes(self) -> int:
        """How far back a new minute can change what was worn."""
        return self.window_minutes + self.spike_minutes + self.stream_minutes


RUN_RULES = {
    WearRule.ZERO_RUN: RunRule(61),  # Winfree and Dominick 2018: more than 60
    WearRule.TROIANO: RunRule(60, spike_minutes=2, spike_ceiling=99),  # Troiano et al. 2008
    WearRule.OAI: RunRule(91, spike_minutes=2, spike_ceiling=99),  # Agarwal et al. 2018: more than 90
    # Choi et al. 2011, with the ends treated as in the authors' R package.
    WearRule.CHOI: RunRule(90, spike_minutes=2, stream_minutes=30, open_ends=True),
}

VALID_DAY_MINUTES = {
    WearRule.HEART_RATE_OR_STEPS: 600,
    WearRule.HEART_RATE: 1152,  # Faust et al. 2019: 80% of the day
    WearRule.ZERO_RUN: 480,
    WearRule.TROIANO: 600,
    WearRule.OAI: 600,
    WearRule.CHOI: 600,
    WearRule.HEART_RATE_OR_MOVEMENT: 600,
    WearRule.DEVICE: 600,
}

COUNT_RULES = (WearRule.TROIANO, WearRule.OAI, WearRule.CHOI)

# A rule needs one of its channels.
_NEEDS = {
    WearRule.HEART_RATE_OR_STEPS: ("heart rate", (Channel.HEART_RATE,)),  # steps alone miss all sitting
    WearRule.HEART_RATE: ("heart rate", (Channel.HEART_RATE,)),
    WearRule.HEART_RATE_OR_MOVEMENT: (
        "heart rate, steps or counts",
        (Channel.HEART_RATE, Channel.STEPS, Channel.COUNTS, Channel.VECTOR_MAGNITUDE),
    ),
    WearRule.DEVICE: ("a wear flag", (Channel.WORN,)),
    WearRule.ZERO_RUN: ("steps", (Channel.STEPS,)),
    **dict.fromkeys(COUNT_RULES, ("counts", (Channel.COUNTS, Channel.VECTOR_MAGNITUDE))),
}


def choose_rule(choice: str, channels: Collection[Channel]) -> WearRule:
    """The named rule, or for `auto` the best one for a device that gives these channels."""
    if choice != "auto":
        return WearRule(choice)
    if Channel.WORN in channels:
        return WearRule.DEVICE
    if Channel.HEART_RATE in channels:
        return WearRule.HEART_RATE_OR_MOVEMENT
    if Channel.COUNTS in channels or Channel.VECTOR_MAGNITUDE in channels:
        return WearRule.CHOI
    return WearRule.ZERO_RUN


def missing_channel(rule: str, channels: Collection[Channel]) -> str | None:
    """What a named rule reads and `channels` lacks, in words. Without it, wear goes unseen."""
    if rule == "auto":
        return None
    words, needed = _NEEDS[WearRule(rule)]
    return None if any(channel in channels for channel in needed) else words
