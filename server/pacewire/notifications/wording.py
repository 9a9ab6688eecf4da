"""What a notice says. It is made from study IDs and causes alone, so it can hold no measurement or note."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pacewire.alerts.causes import kind_of
from pacewire.study.settings import StudySettings
from pacewire_agent.console.output import printable

# Chat services cut long messages short, and the pages have the rest.
_MOST_IDS = 30
_LONGEST_NAME = 60


class Notice(NamedTuple):
    title: str
    body: str


class Call(NamedTuple):
    cause: str
    participant: str
    hosted: bool = False


def news(settings: StudySettings, calls: list[Call]) -> Notice:
    return _notice(settings, _counted(len(calls), "new alert"), _lines(settings, calls))


def digest(settings: StudySettings, date: dt.date, calls: list[Call], others: Mapping[str, int]) -> Notice:
    """`others` counts what is not on the list, by words such as "snoozed"."""
    people = len({call.participant for call in calls})
    headline = f"{people:,} to call on {date}" if people else f"nobody to call on {date}"
    lines = _lines(settings, calls) or ["No alert is open."]
    if counts := [f"{count:,} {what}" for what, count in others.items() if count]:
        lines += ["", f"Also: {', '.join(counts)}."]
    return _notice(settings, headline, lines)


def reminder(settings: StudySettings, text: str, stop_url: str) -> Notice:
    """For a participant."""
    return Notice(_header_text(settings.name), f"{text}\n\nTo stop these reminders: {stop_url}")


def trial(settings: StudySettings) -> Notice:
    return _notice(settings, "a test notice", ["Notices from this study reach this address."])


def _notice(settings: StudySettings, headline: str, lines: list[str]) -> Notice:
    if link := settings.notifications.pages_url:
        lines = [*lines, "", printable(link)]
    label = " (simulated)" if settings.simulated else ""
    return Notice(f"{_header_text(settings.name)}{label}: {headline}", "\n".join(lines))


def _header_text(text: str) -> str:
    """One line, with nothing that a mail program would decode as an encoded word."""
    return printable(" ".join(text.split()))[:_LONGEST_NAME].replace("=?", "= ?")


def _lines(settings: StudySettings, calls: Iterable[Call]) -> list[str]:
    groups: dict[str, set[str]] = defaultdict(set)
    for cause, participant, hosted in calls:
        groups[kind_of(cause, hosted).title if settings.notifications.name_causes else "To call"].add(
            participant
        )
    return [f"{heading}: {_listed(sorted(people))}" for heading, people in groups.items()]


def _listed(people: list[str]) -> str:
    more = f" and {len(people) - _MOST_IDS:,} more" if people[_MOST_IDS:] else ""
    return ", ".join(map(printable, people[:_MOST_IDS])) + more


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
