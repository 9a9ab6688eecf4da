"""Each person's strongest ties, by days in contact (Faust et al. 2019, case study 2)."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple


class Tie(NamedTuple):
    """Two participants, in either order. A contact list may give no strength."""

    participant: str
    contact: str
    days: int | None


def strongest_ties(ties: Iterable[Tie], count: int = 5) -> dict[str, list[Tie]]:
    """Each person's `count` strongest, strongest first. Equal ties are taken in order of ID."""
    days_by_contact: defaultdict[str, dict[str, int | None]] = defaultdict(dict)
    for one, other, days in ties:
        if one != other and days != 0:
            known = [value for value in (days, days_by_contact[one].get(other)) if value is not None]
            days_by_contact[one][other] = days_by_contact[other][one] = max(known, default=None)
    return {
        person: sorted(
            (Tie(person, contact, days) for contact, days in contacts.items()),
            key=lambda tie: (-(tie.days or 0), tie.contact),
        )[:count]
        for person, contacts in sorted(days_by_contact.items())
    }
