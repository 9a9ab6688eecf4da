"""The [alerts] section of study.toml."""

from typing import Annotated

from msgspec import Struct

from pacewire_agent.protocol.settings import whole

_YEAR_HOURS = 8760


class AlertSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """When somebody goes on the call list."""

    silent_hours: Annotated[
        int, whole(1, _YEAR_HOURS, "Hours after which a Pi is silent, if it has also missed two contacts.")
    ] = 24
    first_contact_hours: Annotated[
        int, whole(0, _YEAR_HOURS, "Hours that a new Pi has for its first contact, from the start date.")
    ] = 48
    not_synced_hours: Annotated[
        int, whole(1, _YEAR_HOURS, "Hours for which a tracker may go unsynced, or stay out of range.")
    ] = 24
    source_failing_hours: Annotated[
        int, whole(0, _YEAR_HOURS, "Hours for which a failing source may hold up the data.")
    ] = 12
    not_worn_days: Annotated[int, whole(1, 365, "Finished days in a row without wear.")] = 2
    worn_minutes: Annotated[int, whole(1, 1440, "A day with fewer worn minutes is one without wear.")] = 60
    short_wear_days: Annotated[
        int, whole(1, 365, "Days with some wear but too little, since the last valid day.")
    ] = 4
    battery_percent: Annotated[int, whole(0, 80, "The level at or below which a battery is low.")] = 20
    clock_minutes: Annotated[int, whole(2, 1440, "How far a Pi's clock may be from the server's.")] = 15
    same_episode_hours: Annotated[
        int, whole(0, _YEAR_HOURS, "A fault that returns within these hours reopens its earlier alert.")
    ] = 24
    no_new_days: Annotated[
        int, whole(2, 365, "Owed days in a row that have not arrived, when nothing else explains it.")
    ] = 3
    visit_spare_days: Annotated[
        int, whole(0, 365, "A visit is at risk once it can lose no more than this many further days.")
    ] = 1
