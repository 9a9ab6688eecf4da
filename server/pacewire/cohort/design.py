"""The [design] section of study.toml."""

from typing import Annotated

from msgspec import Meta, Struct

from pacewire_agent.protocol.settings import about, whole

_LAST_DAY = 3660


class PlannedVisit(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A window of days. A person's start is day 0."""

    name: Annotated[str, Meta(min_length=1, max_length=60, description="What the study calls it.")]
    first_day: Annotated[int, whole(0, _LAST_DAY, "Its first day.")]
    last_day: Annotated[int, whole(0, _LAST_DAY, "Its last day.")]


class DesignSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Visits, and how many valid days give a result."""

    visits: Annotated[
        tuple[PlannedVisit, ...],
        about(
            "Windows counted from each person's start, which is day 0. The first is the baseline, such as "
            '[{ name = "Baseline", first_day = 0, last_day = 6 }].'
        ),
    ] = ()
    wear_only_in_visits: Annotated[
        bool, about("Ask for wear only within the visits. Other days are then not owed, and not counted.")
    ] = False
    min_valid_days: Annotated[
        int, whole(1, 365, "Valid days that a visit, week or month needs before it has a mean.")
    ] = 4

    def __post_init__(self) -> None:
        if self.wear_only_in_visits and not self.visits:
            raise ValueError("wear is asked for only within visits, but there are none")
        if len({visit.name.casefold() for visit in self.visits}) < len(self.visits):
            raise ValueError("two visits have one name")
        for earlier, later in zip(self.visits, self.visits[1:], strict=False):
            if later.first_day <= earlier.last_day:
                raise ValueError(f"{later.name} must begin after {earlier.name} has ended")
        for visit in self.visits:
            if visit.last_day - visit.first_day + 1 < self.min_valid_days:
                raise ValueError(f"{visit.name} is too short to hold {self.min_valid_days} valid days")
