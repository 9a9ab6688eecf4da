"""Measuring people's files under the study's settings, as their agents would have."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from pacewire.agent_settings import settings_for
from pacewire.enrolment import check_id
from pacewire.imports import ImportedPerson, ImportResult, import_days
from pacewire.store.days import read_records
from pacewire.store.people import all_participants, look_up
from pacewire.study import Study
from pacewire_agent import measures
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Recording
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.files import open_recordings
from pacewire_agent.sources.files.caveats import Caveats
from pacewire_agent.tables import ReadOptions


@dataclass(frozen=True)
class FileImport:
    study: Study
    given: Person  # stands in for what the study does not know about a person
    segments: bool = False
    keep_minutes: bool = True

    def run(
        self, paths: Iterable[Path], options: ReadOptions, *, actor: str, say: Callable[[str], None]
    ) -> list[ImportResult]:
        with self.study.store.reading() as db:
            zones = {row.study_id: row.timezone for row in all_participants(db) if row.timezone}
        caveats = Caveats("Give --age, or set each person's age, and import again.")
        with open_recordings(paths, replace(options, known_timezones=zones)) as found:
            for line in found.report.lines():
                say(line)
            for participant in found.participants:
                _check_id(participant)
            people = (self._measured(recording, options, caveats) for recording in found)
            results = import_days(self.study, people, actor=actor)
        for line in caveats.lines():
            say(line)
        return results

    def _measured(self, recording: Recording, options: ReadOptions, caveats: Caveats) -> ImportedPerson:
        settings = settings_for(self.study, recording.participant)
        known = settings.person
        person = msgspec.structs.replace(
            known,
            age=known.age or self.given.age or recording.age,
            resting_hr=known.resting_hr or self.given.resting_hr,
            timezone=known.timezone or options.timezone,
        )
        segments = settings.measures.segments if self.segments else "off"
        settings = msgspec.structs.replace(
            settings, person=person, measures=msgspec.structs.replace(settings.measures, segments=segments)
        )
        records = measures.summarize(recording, settings)
        caveats.add(recording, records, settings)
        # A date between two recordings, or a day cut short, must not replace what an earlier import stored.
        finished = self._finished_dates(recording.participant)
        days = {
            day.date: day
            for day in recording.days()
            if day.channels and (day.finished or day.date not in finished)
        }
        minutes = {
            date: {channel.value: values.tolist() for channel, values in day.channels.items()}
            for date, day in (days.items() if self.keep_minutes else ())
        }
        return ImportedPerson(recording.participant, person, [r for r in records if r.date in days], minutes)

    def _finished_dates(self, participant: str) -> set[dt.date]:
        with self.study.store.reading() as db:
            if look_up(db, participant) is None:
                return set()
        return {record.date for _, record in read_records(self.study, participant) if record.finished}


def _check_id(participant: str) -> None:
    try:
        check_id(participant)
    except InputError as error:
        fix = f"{error.fix} Rename the files, or import this person alone with --participant ID."
        raise InputError(error.problem, fix) from None
