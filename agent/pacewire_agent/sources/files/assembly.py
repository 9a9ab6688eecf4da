"""One person's recording, from everything the files said about them."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pacewire_agent.calendars import Calendar, utc_datetime
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES as DAY
from pacewire_agent.protocol.settings import Placement
from pacewire_agent.sources.cloud.values import ReplyError, derive_mets_x10, whole_values
from pacewire_agent.sources.files import zone_inference
from pacewire_agent.sources.files.clocks import followed_calendar, stated_calendar
from pacewire_agent.sources.files.intake import (
    READABLE,
    Ingredient,
    Intake,
    Measure,
    Numbers,
    Piece,
    Seconds,
    Wearer,
)
from pacewire_agent.sources.files.owners import grouped
from pacewire_agent.sources.files.reduction import Reducer
from pacewire_agent.sources.files.report import Report
from pacewire_agent.sources.files.sleep import EPOCH_SECONDS as SLEEP_MEASURES
from pacewire_agent.sources.files.sleep import sleep_series
from pacewire_agent.tables import limits

_GIVE_ZONE = Advice.on("zone", "Give the wearer's zone with --timezone, such as --timezone Europe/Berlin.")
_OF_AXES = {Channel.COUNTS, Channel.VECTOR_MAGNITUDE}


def assemble(participant: str, wearer: Wearer, intake: Intake) -> Recording | None:
    """None for somebody with no value in any minute."""
    if wearer.google_replies:
        return _from_google(participant, wearer, intake)
    if not set(wearer.pieces) - {Ingredient.CALORIES}:
        return None
    return _Assembly(participant, wearer, intake).recording()


def _check_span(where: str, participant: str, first_minute: int, end_minute: int) -> None:
    if end_minute - first_minute > limits.MAX_SPAN_YEARS * 366 * DAY:
        first, last = (utc_datetime(minute).date() for minute in (first_minute, end_minute - 1))
        problem = f"{participant}'s rows run from {first} to {last}, over {limits.MAX_SPAN_YEARS} years."
        raise InputError.at(where, None, problem, "Correct or remove the rows with the wrong date.")


def _given_zone(participant: str, intake: Intake) -> str | None:
    return intake.options.known_timezones.get(participant) or intake.options.timezone


def _from_google(participant: str, wearer: Wearer, intake: Intake) -> Recording:
    assert wearer.google_replies
    if wearer.pieces:
        problem = f"{participant} has both Google Health replies and other minute files."
        raise InputError(problem, "Read one kind at a time.")
    try:
        recording = wearer.google_replies.recording(participant, _given_zone(participant, intake))
    except ReplyError as error:
        raise InputError.at(participant, None, error.problem, error.fix) from None
    _check_span("Google Health replies", participant, recording.first_minute, recording.received_through)
    intake.report.impossible["Google Health data"] += wearer.google_replies.impossible
    return recording


class _Assembly:
    def __init__(self, participant: str, wearer: Wearer, intake: Intake) -> None:
        self._participant, self._wearer = participant, wearer
        self._intake, self._report = intake, intake.report
        self._given_zone = _given_zone(participant, intake)
        self._pieces = [piece for pieces in wearer.pieces.values() for piece in pieces]
        earliest = min(self._pieces, key=lambda piece: piece.first_second)
        latest = max(self._pieces, key=lambda piece: piece.last_second)
        self._first_minute, self._end_minute = earliest.first_second // 60, latest.last_second // 60 + 1
        files = dict.fromkeys(piece.origin.place.name for piece in (earliest, latest))
        _check_span(" and ".join(files), participant, self._first_minute, self._end_minute)
        # Whole days, with room for any offset from UTC.
        self._low, self._high = (self._first_minute // DAY - 1) * DAY, (self._end_minute // DAY + 2) * DAY

    def recording(self) -> Recording | None:
        calendar = self._calendar()
        reducer = Reducer(self._intake, self._report, calendar, self._low, self._high)
        channels = {channel: series for channel, series in self._series(reducer, calendar) if series}
        if Channel.STEPS in self._wearer.pieces:
            self._intake.losses[self._participant] = reducer.lost_steps
        if Ingredient.CALORIES in self._wearer.pieces and Channel.METS in channels:
            _cut_padding(channels)
        # A sleep log can reach beyond the other channels, and does not show that they were synced.
        last = max((series.end_minute for series in channels.values()), default=0)
        if sleep := sleep_series(self._wearer, self._intake, calendar):
            channels[Channel.SLEEP], last = sleep, last or sleep.end_minute
        if not channels:
            return None
        # Files with a row for every minute end at the last sync. An export leaves out the empty minutes.
        padded = reducer.ends.get(Channel.STEPS) or reducer.ends.get(Channel.COUNTS)
        recording = Recording(
            participant=self._participant,
            channels=channels,
            synced_through=padded if padded and not self._wearer.from_takeout else last,
            calendar=calendar,
            resting_hr=self._wearer.resting_hr,
            placement=self._placement(),
        )
        if recording.received_through - recording.synced_through > DAY:
            since = calendar.date_of(recording.synced_through)
            text = f"the steps or counts end before the rest, so the days from {since} are unfinished."
            self._report.remark(text, self._participant)
        return replace(recording, age=self._age(calendar.date_of(recording.first_minute)))

    def _placement(self) -> Placement:
        """No one set of cut points suits files from both hip and wrist."""
        named = set(self._wearer.placements)
        if len(named) < 2:
            return named.pop() if named else "auto"
        text = f"the files were worn in different places ({', '.join(sorted(named))}). Read each place apart."
        self._report.remark(text, self._participant)
        return "other"

    def _series(self, reducer: Reducer, calendar: Calendar) -> Iterator[tuple[Channel, Series | None]]:
        pieces = self._wearer.pieces

        def minutes(measure: Measure) -> Numbers:
            return reducer.minutes(measure, pieces.get(measure, []))

        if Channel.METS not in pieces and Ingredient.CALORIES in pieces:
            self._report.remark("METs were derived from calories.", self._participant)
            calories = minutes(Ingredient.CALORIES)
            yield self._whole(Channel.METS, derive_mets_x10(calories, self._low, calendar))
        for channel in Channel:
            if channel in pieces and channel not in (*_OF_AXES, *SLEEP_MEASURES):
                yield self._whole(channel, minutes(channel))
        if pieces.keys() & _OF_AXES:
            yield self._whole(Channel.COUNTS, counts := minutes(Channel.COUNTS))
            of_axes = np.hypot(counts, minutes(Ingredient.AXIS_2), dtype=np.float64)
            np.hypot(of_axes, minutes(Ingredient.AXIS_3), out=of_axes)
            np.copyto(of_axes, minutes(Channel.VECTOR_MAGNITUDE), where=np.isnan(of_axes))
            yield self._whole(Channel.VECTOR_MAGNITUDE, of_axes)

    def _whole(self, channel: Channel, measured: Numbers) -> tuple[Channel, Series | None]:
        """Rounded a month at a time, as a recording can span many years."""
        values = np.empty(len(measured), np.int32)
        for start in range(0, len(measured), 30 * DAY):
            month = slice(start, start + 30 * DAY)
            values[month], impossible = whole_values(channel, measured[month])
            self._report.impossible[READABLE[channel].title] += impossible
        return channel, _trim(Series(self._low, values))

    def _age(self, first_date: dt.date) -> int | None:
        if not (born := self._wearer.birth_date):
            return None
        age = first_date.year - born.year - ((first_date.month, first_date.day) < (born.month, born.day))
        return age if 1 <= age <= 120 else None

    def _calendar(self) -> Calendar:
        in_utc = any(piece.origin.utc for piece in self._pieces)
        zone = self._takeout_zone() if in_utc and self._wearer.from_takeout else self._given_zone
        if zone is None and in_utc:
            return stated_calendar(self._wearer.offsets.values()) or self._utc_calendar()
        if zone is None:
            return Calendar()
        calendar = Calendar.of_zone(zone, self._first_minute, self._end_minute)
        if not in_utc:
            calendar = followed_calendar(calendar, self._stamps)
        if not calendar.zoned:
            text = f"the rows ignore a clock change in {zone}, so they keep their own clock."
            self._report.remark(text, self._participant)
        return calendar

    def _stamps(self, first_second: int, end_second: int) -> Iterator[Seconds]:
        # A log counts on through a clock change, whatever the other rows do.
        held = self._wearer.pieces
        for pieces in (held[measure] for measure in held.keys() - SLEEP_MEASURES):
            for own in grouped(pieces, lambda piece: piece.origin).values():
                yield self._intake.samples(own, first_second, end_second)[0]

    def _utc_calendar(self) -> Calendar:
        names = {piece.origin.utc: piece.origin.place.name for piece in self._pieces}
        if False in names:
            problem = f"some times are in UTC, but others in {names[False]} have no zone."
            raise InputError.at(names[True], None, problem, _GIVE_ZONE)
        text = "times are in UTC, and so are the days."
        self._report.advise("zone", text, "Give --timezone for the wearer's own days.", self._participant)
        return Calendar(zoned=True)

    def _takeout_zone(self) -> str:
        evidence, wearer = self._zone_evidence(), self._wearer
        if zone := self._given_zone or wearer.timezone:
            if not self._given_zone:
                self._report.remark(f"the time zone is the profile's, {zone}.", self._participant)
            if not zone_inference.fits(zone, evidence):
                days = len(evidence) - zone_inference.days_agreeing(zone, evidence)
                text = f"on {days} of {len(evidence)} days the export does not fit {zone}."
                self._report.advise("zone", text, "Check --timezone.", self._participant)
            return zone
        if not (zone := zone_inference.best_zone(evidence)):
            problem = (
                f"The export of {self._participant} is in UTC, and its time zone cannot be told from it."
            )
            raise InputError(problem, _GIVE_ZONE)
        offsets = zone_inference.describe(zone, self._first_minute, self._end_minute)
        self._report.advise(
            "zone",
            f"inferred the time zone from the export: {offsets} (as in {zone}), which fits "
            f"{zone_inference.days_agreeing(zone, evidence)} of {len(evidence)} days.",
            "--timezone overrides it.",
            self._participant,
        )
        return zone

    def _zone_evidence(self) -> zone_inference.Evidence:
        def on_own_clock(measure: Measure, utc: bool) -> Numbers:
            pieces: list[Piece] = [p for p in self._wearer.pieces.get(measure, ()) if p.origin.utc == utc]
            return Reducer(self._intake, Report(), Calendar(), self._low, self._high).minutes(measure, pieces)

        steps, calories = on_own_clock(Channel.STEPS, True), on_own_clock(Ingredient.CALORIES, False)
        from_files = zone_inference.offsets_from_day_files(self._wearer.day_files)
        return from_files | zone_inference.offsets_from_calories(self._low, steps, calories)


def _trim(series: Series) -> Series | None:
    present = series.values != MISSING
    if not present.any():
        return None
    first, end = int(present.argmax()), len(present) - int(present[::-1].argmax())
    return Series(series.first_minute + first, series.values[first:end])


def _cut_padding(channels: dict[Channel, Series]) -> None:
    """An export has calories for every minute, also before the tracker was first worn and after."""
    mets = channels.pop(Channel.METS)
    if channels:
        first = min(series.first_minute for series in channels.values())
        end = max(series.end_minute for series in channels.values())
        if worn := _trim(Series(first, mets.between(first, end))):
            channels[Channel.METS] = worn
