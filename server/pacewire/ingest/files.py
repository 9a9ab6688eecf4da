"""Measuring people's files under the study's settings, as their agents would have."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from pacewire.ingest.days import ImportedPerson, ImportResult, import_days
from pacewire.participants.agent_settings import settings_for
from pacewire.participants.enrolment import check_id
from pacewire.store.days import read_records
from pacewire.store.people import all_participants, look_up
from pacewire.study import Study
from pacewire_agent import measures
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.minutes import Channel, DayMinutes, Recording
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import Person, Settings
from pacewire_agent.sources.files import open_recordings
from pacewire_agent.sources.files.caveats import Caveats
from pacewire_agent.sources.files.report import counted
from pacewire_agent.tables import ReadOptions


@dataclass(frozen=True)
class FileImport:
    study: Study
    given: Person  # stands in for what the study does not know about a person
    segments: bool = False
    keep_minutes: bool = True

    def run(
        self,
        paths: Iterable[Path],
        options: ReadOptions,
        *,
        actor: str,
        say: Callable[[str], None],
        names: Mapping[str, str] | None = None,
        measuring: Callable[[int, int], None] = lambda done, people: None,
    ) -> list[ImportResult]:
        """`names` gives people in the files another study ID, or with "" leaves them out."""
        renamed = names or {}
        with self.study.store.reading() as db:
            zones = {row.study_id: row.timezone for row in all_participants(db) if row.timezone}
        zones |= {found: zones[name] for found, name in renamed.items() if name in zones}
        caveats = Caveats(
            "Give each person an age, and import again.",
            "Set the placement in the study's settings, and import again.",
        )
        fuller: Counter[str] = Counter()  # by participant, the days of which the study already holds more
        with open_recordings(paths, replace(options, known_timezones=zones)) as found:
            for line in found.report.lines():
                say(line)
            chosen = {each: name for each in found.participants if (name := renamed.get(each, each))}
            check_names(chosen)

            def people() -> Iterator[ImportedPerson]:
                for done, (each, name) in enumerate(chosen.items()):
                    measuring(done, len(chosen))
                    yield self._measured(
                        replace(found.recording(each), participant=name), options, caveats, fuller
                    )
                measuring(len(chosen), len(chosen))

            results = import_days(self.study, people(), actor=actor)
        for line in caveats.lines():
            say(line)
        if fuller:
            say(
                f"Kept {counted(fuller.total(), 'day')} of which the study already holds more minutes or "
                "channels. To add to those, import all of a person's files together."
            )
        return [replace(result, kept=result.kept + fuller[result.participant]) for result in results]

    def _measured(
        self, recording: Recording, options: ReadOptions, caveats: Caveats, fuller: Counter[str]
    ) -> ImportedPerson:
        settings = self._settings(recording, options)
        records = measures.summarize(recording, settings)
        caveats.add(recording, records, settings)
        held, new, minutes = self._held(recording.participant), [], {}
        for day, record in zip(recording.days(), records, strict=True):
            if not day.channels:  # a date between two recordings
                continue
            begins_late = recording.first_minute > recording.calendar.day_start(day.date)
            if day.date in held and _holds_more(held[day.date], record, day, begins_late):
                fuller[recording.participant] += 1
                continue
            new.append(record)
            if self.keep_minutes:
                minutes[day.date] = {name.value: values.tolist() for name, values in day.channels.items()}
        return ImportedPerson(recording.participant, settings.person, new, minutes)

    def _settings(self, recording: Recording, options: ReadOptions) -> Settings:
        settings = settings_for(self.study, recording.participant)
        known = settings.person
        person = msgspec.structs.replace(
            known,
            age=known.age or self.given.age or recording.age,
            resting_hr=known.resting_hr or self.given.resting_hr,
            timezone=known.timezone or options.timezone,
        )
        segments = settings.measures.segments if self.segments else "off"
        return msgspec.structs.replace(
            settings, person=person, measures=msgspec.structs.replace(settings.measures, segments=segments)
        )

    def _held(self, participant: str) -> dict[dt.date, DayRecord]:
        with self.study.store.reading() as db:
            if look_up(db, participant) is None:
                return {}
        return {record.date: record for _, record in read_records(self.study, participant)}


def _holds_more(held: DayRecord, new: DayRecord, day: DayMinutes, begins_late: bool) -> bool:
    """Whether the files have only a part of a stored day. Corrected values are no such case."""
    totals = {
        Channel.STEPS: held.steps,
        Channel.HEART_RATE: held.heart_rate_minutes,
        Channel.COUNTS: held.counts,
    }
    return (
        any(total is not None and channel not in day.channels for channel, total in totals.items())
        or (not new.finished and (held.finished or held.received_minutes > new.received_minutes))
        or (begins_late and _total(held) > _total(new))
    )


def _total(record: DayRecord) -> int:
    return (record.steps or 0) + (record.counts or 0) + (record.heart_rate_minutes or 0)


def check_names(names: Mapping[str, str]) -> None:
    """Each person in the files, with the study ID that they are to have."""
    for name, count in Counter(names.values()).items():
        _check_id(name)
        if count > 1:
            raise InputError(
                f"{count} people in the files would all be {name}.", "Give each an ID of their own."
            )


def _check_id(participant: str) -> None:
    try:
        check_id(participant)
    except InputError as error:
        words = f"{error.fix} Rename the files, or import this person alone with --participant ID."
        fix = Advice.on("participant", words, error.fix)
        raise InputError(error.problem, fix) from None
