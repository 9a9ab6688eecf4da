"""What was read, what was left out, and what was assumed."""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from pacewire_agent.errors import Advice
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.channels import MINUTE_CHANNELS
from pacewire_agent.tables.names import listed

CHANNEL_WORDS = {channel: declared.title for channel, declared in MINUTE_CHANNELS.items()}


def counted(number: int, one: str, several: str = "") -> str:
    return f"{number:,} {one if number == 1 else several or f'{one}s'}"


def _after(prefix: str, text: str) -> str:
    """Advice stays advice, for a page to word."""
    if isinstance(text, Advice):
        return Advice.on(text.argument, prefix + text, prefix + text.plain)
    return prefix + text


@dataclass(frozen=True)
class PersonRead:
    participant: str
    first_date: dt.date
    last_date: dt.date
    channels: tuple[Channel, ...]


@dataclass
class Report:
    people: list[PersonRead] = field(default_factory=list)
    files: Counter[str] = field(default_factory=Counter)  # by format
    passed_over: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by reason
    skipped_rows: Counter[str] = field(default_factory=Counter)  # by reason
    impossible: Counter[str] = field(default_factory=Counter)  # by what was measured
    repeats: int = 0
    conflicts: int = 0
    _first_places: dict[str, str] = field(default_factory=dict)
    _remarks: dict[str, list[str]] = field(default_factory=dict)
    owners: dict[str, list[str]] = field(default_factory=dict)  # the people in each file that was read
    warnings: list[str] = field(default_factory=list)  # what may have made a number wrong

    def skip(self, reason: str, rows: int, first_place: str) -> None:
        if rows:
            self.skipped_rows[reason] += rows
            self._first_places.setdefault(reason, first_place)

    def remark(self, text: str, about: str | None = None) -> None:
        """The same remark about many files or people makes one line."""
        subjects = self._remarks.setdefault(text, [])
        if about is not None and about not in subjects:
            subjects.append(about)

    def advise(self, argument: str, fact: str, option_words: str, about: str) -> None:
        """A remark that an option can answer."""
        self.remark(Advice.on(argument, f"{fact} {option_words}", fact), about)

    def unread_columns(self, names: list[str], about: str) -> None:
        if names:
            self.advise("roles", f"did not read {listed(names)}.", "--column gives one a role.", about)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def lines(self) -> list[str]:
        lines = self._summary() if self.people else []
        for reason, names in self.passed_over.items():
            lines.append(f"Passed over {counted(len(names), 'file')} ({reason}): {listed(names, 3)}.")
        for reason, rows in self.skipped_rows.items():
            lines.append(f"Skipped {counted(rows, 'row')} ({reason}), first at {self._first_places[reason]}.")
        for measure, values in (+self.impossible).items():
            lines.append(f"{counted(values, 'impossible value')} of {measure} became missing.")
        if self.repeats:
            lines.append(f"{counted(self.repeats, 'repeated value')} counted only once.")
        if self.conflicts:
            lines.append(
                f"{counted(self.conflicts, 'value')} differed from a repeat. The more detailed file won; "
                "between equals, the larger value, or the mean of heart rates."
            )
        for text, subjects in self._remarks.items():
            lines.append(_after(f"{listed(subjects, 5)}: ", text) if subjects else text)
        return lines + [_after("Warning: ", warning) for warning in self.warnings]

    def _summary(self) -> list[str]:
        people = self.people
        first, last = min(p.first_date for p in people), max(p.last_date for p in people)
        files = ", ".join(counted(number, f"{kind} file") for kind, number in self.files.items())
        having = Counter(channel for person in people for channel in person.channels)
        channels = [
            word if having[channel] == len(people) else f"{word} ({having[channel]} of {len(people)})"
            for channel, word in CHANNEL_WORDS.items()
            if having[channel]
        ]
        names = listed([person.participant for person in people], 8)
        return [
            f"Read {counted(len(people), 'person', 'people')} ({names}), {first} to {last}, from {files}.",
            f"Channels: {', '.join(channels)}.",
        ]
