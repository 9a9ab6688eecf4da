"""Time zones as people type them."""

from zoneinfo import available_timezones

from pacewire_agent.calendars import find_zone
from pacewire_agent.errors import InputError
from pacewire_agent.tables.names import tidy


def zone_name(typed: str) -> str:
    """The IANA name, in whatever letter case it was typed."""
    name = tidy(typed).replace(" ", "_")
    try:
        return find_zone(name).key
    except InputError:
        for known in available_timezones():
            if known.casefold() == name.casefold():
                return known
        raise
