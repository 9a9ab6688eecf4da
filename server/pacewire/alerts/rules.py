"""What is wrong with one person at one moment. No store and no clock: the time is passed in.

The words name dates and never durations, so they stay true for as long as they are stored.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pacewire.alerts.causes import BESIDE_A_SILENCE, CAUSES, ONLY_WHILE_WORN, REPORTED
from pacewire.alerts.owed import Owed, silence, visit_at_risk
from pacewire.study.alert_settings import AlertSettings
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES

# A battery that reads 20, 22, 19 has not been charged.
_CHARGED_BY_PERCENT = 10
# A revised day can move an alarm's onset a little past the date on which it first rang.
_ALARM_DRIFT = dt.timedelta(days=7)
_HOUR = dt.timedelta(hours=1)

_FLAGS = (
    (
        Cause.CLIENT_REFUSED.value,
        "client-refused",
        "Google no longer accepts the secret of the study's client.",
    ),
    (Cause.CONSENT_NEEDED.value, "consent-needed", "Consent to read the tracker is missing or about to end."),
    (Cause.NO_SOURCE.value, "no-source", "The Pi is running, but has no account or device to collect from."),
    (Cause.KEY_LOST.value, "key-lost", "The wearable is in range, but no longer accepts the Pi's key."),
    (Cause.MEMORY_LOW.value, "memory-low", "The wearable may run out of room for minutes within 10 days."),
    (
        Cause.SOURCE_PARTIAL.value,
        "source-partial",
        "For over a day Google has not given some of their data. It is read as soon as it comes.",
    ),
    (Cause.DISK_FULL.value, "disk-full", "The Pi has little or no room left for new minutes."),
    (Cause.MEASURES_FAILED.value, "measuring-failed", "The Pi has minutes but cannot turn them into days."),
    (
        Cause.STORE_RESET.value,
        "database-reset",
        "The Pi found its database damaged and began a new one. The days it had sent are safe.",
    ),
)
# In place of the details that speak of a Pi.
_HOSTED_DETAILS = {
    "never-heard": "They have connected their Fitbit, but the server has not read from it.",
    "disk-full": "The server has little or no room left for new minutes.",
    "measuring-failed": "The server has their minutes but cannot turn them into days.",
    "source-failing": "The server cannot get a tracker's minutes from their Google account.",
    "clock-wrong": "The server's clock seems to be wrong.",
    "database-reset": "The server's copy of their minutes was damaged. Their days are safe.",
}
# Release 0.1.0 reports a refused client as a missing consent.
_OR_THE_SECRET = " This Pi's release also says so when the study's Google secret has changed."


class PiStatus(NamedTuple):
    at: dt.datetime
    causes: int = 0
    backlog: int = 0
    clock_error_minutes: int = 0
    last_sync_at: dt.datetime | None = None
    battery_percent: int | None = None


class InvalidDay(NamedTuple):
    date: dt.date
    finished: bool
    wear_minutes: int


class OpenAlarm(NamedTuple):
    measure: str
    date: dt.date
    onset: dt.date
    baseline: float
    level: float
    change_low: float | None = None
    change_high: float | None = None
    as_of: dt.date | None = None
    further: bool = False  # it took over from an episode that worsened


class Outage(NamedTuple):
    start: dt.datetime
    end: dt.datetime


@dataclass(slots=True)
class Situation:
    pi_issued_at: dt.datetime | None  # None for a person with no Pi
    zone: dt.tzinfo = dt.UTC
    start_date: dt.date | None = None
    end_date: dt.date | None = None
    withdrawn: bool = False
    contacts_per_day: int = 4
    heard_at: dt.datetime | None = None
    status: PiStatus | None = None
    # What a Pi has sent since the last valid day, in order, without the days marked ill or holiday.
    invalid_days: Sequence[InvalidDay] = ()
    alarms: Sequence[OpenAlarm] = ()
    outages: Sequence[Outage] = ()  # the server's own
    owed: Owed | None = None
    valid_day: str = ""  # what makes one, as a sentence
    hosted: bool = False  # the server runs their agent, which stands for the Pi here
    has_token: bool = False  # the server holds their Google consent
    invited_at: dt.datetime | None = None  # for a link that still works
    shared_since: dt.datetime | None = None  # their link, if another person has the same account
    first_release: bool = False
    two_pis_at: dt.datetime | None = None  # until it has been said whose days are whose

    def listened(self, since: dt.datetime, now: dt.datetime) -> dt.timedelta:
        """For how much of this span the Pi could have been heard."""
        down = (
            min(end, now) - max(start, since) for start, end in self.outages if since < end and start < now
        )
        return now - since - sum(down, dt.timedelta())

    def date_of(self, moment: dt.datetime) -> dt.date:
        return moment.astimezone(self.zone).date()

    def time_of(self, moment: dt.datetime) -> str:
        return f"{moment.astimezone(self.zone):%Y-%m-%d %H:%M %Z}"

    def expected_from(self, moment: dt.datetime) -> dt.datetime:
        """A Pi that is set up early and then posted is not missed before the start date."""
        if self.start_date is None or self.start_date <= self.date_of(moment):
            return moment
        return dt.datetime.combine(self.start_date, dt.time(), self.zone)


class Finding(NamedTuple):
    cause: str
    since: dt.date
    detail: str
    # For a cause found in the days: a later finding that begins by this date is the same episode.
    through: dt.date | None = None
    hidden: bool = False


def excuse(person: Situation, now: dt.datetime) -> str | None:
    """Why this person is not to be called, whatever their data show."""
    if person.withdrawn:
        return "withdrawn"
    if person.pi_issued_at is None and not (person.owed and (person.start_date or person.end_date)):
        return "no Pi"
    today = person.date_of(now)
    if person.start_date and today < person.start_date:
        return "not started"
    return "ended" if person.end_date and today > person.end_date else None


def assess(
    person: Situation, settings: AlertSettings, now: dt.datetime, *, battery_was_low: bool = False
) -> dict[str, Finding]:
    """Each cause that the latest evidence shows. One that another explains or obscures is `hidden`."""
    if excuse(person, now):  # days in doubt want settling also once the person has finished
        return {finding.cause: finding for finding in _two_pis(person)}
    found = [
        *_two_pis(person),
        *_silence(person, settings, now),
        *_wear(person, settings),
        *_changes(person.alarms),
    ]
    if person.shared_since:
        detail = "Another participant is linked to the same Google account."
        found.append(Finding("shared-account", person.date_of(person.shared_since), detail))
    if status := person.status:
        unworn = any(finding.cause == "not-worn" for finding in found)
        found += _faults(person, status, settings)
        found += _gaps(person, status, settings, unworn=unworn)
        found += _battery(person, status, settings, was_low=battery_was_low)
    if person.owed:
        found = _with_shortfalls(found, person, person.owed, settings)
    if not found:
        return {}
    if person.hosted:
        found = [each._replace(detail=_HOSTED_DETAILS.get(each.cause, each.detail)) for each in found]
    hidden = _unknowable(person, settings, now).union(*(CAUSES[finding.cause].hides for finding in found))
    return {finding.cause: finding._replace(hidden=finding.cause in hidden) for finding in found}


def _with_shortfalls(
    found: list[Finding], person: Situation, owed: Owed, settings: AlertSettings
) -> list[Finding]:
    being_set_up = person.pi_issued_at and not (person.heard_at or owed.last_finished)
    catching_up = person.status and person.status.backlog
    explained = being_set_up or catching_up or any(each.cause not in BESIDE_A_SILENCE for each in found)
    if not owed.schedule.asks(owed.schedule.today):
        found = [finding for finding in found if finding.cause not in ONLY_WHILE_WORN]
    unexplained = (Finding("no-new-days", *each) for each in silence(owed, settings) if not explained)
    return [
        *found,
        *unexplained,
        *(Finding("visit-at-risk", *each) for each in visit_at_risk(owed, settings)),
    ]


def _two_pis(person: Situation) -> Iterator[Finding]:
    if person.two_pis_at:
        detail = "Two Pis send days under this ID. Those in doubt stay out of tests."
        yield Finding("two-pis", person.date_of(person.two_pis_at), detail)


def _patience(person: Situation, settings: AlertSettings) -> dt.timedelta:
    return max(settings.silent_hours, 2 * 24 / person.contacts_per_day + 0.5) * _HOUR


def _unknowable(person: Situation, settings: AlertSettings, now: dt.datetime) -> set[str]:
    status, causes = person.status, set()
    if person.heard_at is None:
        causes.add("not-worn")  # the days are those of the Pi before
    if status and person.listened(status.at, now) >= _patience(person, settings):
        causes |= REPORTED
    if status and status.causes & Cause.CLOCK_WRONG:
        causes.add("not-synced")  # no certificate looks valid, so the Pi cannot ask
    if status and status.backlog and person.invalid_days:
        newest_may_wait = (person.date_of(status.at) - person.invalid_days[-1].date).days > 1
        causes |= {"not-worn"} if newest_may_wait else set()
    return causes


def _silence(person: Situation, settings: AlertSettings, now: dt.datetime) -> Iterator[Finding]:
    if heard := person.heard_at:
        if person.listened(person.expected_from(heard), now) >= _patience(person, settings):
            what = (
                "The server has not collected for them" if person.hosted else "Nothing has come from the Pi"
            )
            detail = f"{what} since {person.time_of(heard)}."
            yield Finding("pi-silent", person.date_of(heard), detail)
    elif person.hosted and not person.has_token and (issued := person.pi_issued_at):
        due = person.expected_from(person.invited_at or issued)
        if person.listened(due, now) >= settings.first_contact_hours * _HOUR:
            detail = "They have no link that works, and no Fitbit connected."
            if person.invited_at:
                detail = f"They have not used the link made on {person.date_of(person.invited_at)}."
            yield Finding("no-source", person.date_of(due), detail)
    elif issued := person.pi_issued_at:
        due = person.expected_from(issued)
        if person.listened(due, now) >= settings.first_contact_hours * _HOUR:
            detail = f"The Pi issued on {person.date_of(issued)} has never been in touch."
            yield Finding("never-heard", person.date_of(due), detail)


def _faults(person: Situation, status: PiStatus, settings: AlertSettings) -> Iterator[Finding]:
    for flag, cause, detail in _FLAGS:
        if status.causes & flag:
            unsure = cause == "consent-needed" and person.first_release
            yield Finding(cause, person.date_of(status.at), detail + _OR_THE_SECRET * unsure)
    if abs(error := status.clock_error_minutes) >= settings.clock_minutes:
        detail = (
            f"The Pi's clock is {_duration(abs(error))} {'ahead of' if error > 0 else 'behind'} the server's."
        )
        yield Finding("clock-wrong", person.date_of(status.at), detail)
    elif status.causes & Cause.CLOCK_WRONG.value:
        yield Finding("clock-wrong", person.date_of(status.at), "The Pi is not sure of the time.")


def _duration(minutes: int) -> str:
    if minutes < 120:
        return f"{minutes} minutes"
    return f"{round(minutes / 60)} hours" if minutes < 48 * 60 else f"{round(minutes / 1440):,} days"


def _gaps(person: Situation, status: PiStatus, settings: AlertSettings, *, unworn: bool) -> Iterator[Finding]:
    """A Pi reports these at once, but going out for the day or one failed call is no reason to ring."""
    synced, hours = status.last_sync_at, float("inf")
    if synced:
        # A cloud states a sync by the true time, and Bluetooth by the Pi's: the shorter gap is the sure one.
        hours = (status.at - person.expected_from(synced)) / _HOUR + min(status.clock_error_minutes, 0) / 60
    if hours < min(settings.not_synced_hours, settings.source_failing_hours) and not unworn:
        return
    since = person.date_of(min(synced or status.at, status.at))
    when = f"since {person.time_of(synced)}" if synced else "yet"
    flat = " Its battery was low, and may be flat." if _is_low(status, settings.battery_percent) else ""
    if status.causes & Cause.SOURCE_FAILED and (unworn or hours >= settings.source_failing_hours):
        yield Finding("source-failing", since, "The Pi cannot get usable minutes from the wearable's source.")
    if hours < settings.not_synced_hours:
        return
    if status.causes & Cause.OUT_OF_RANGE:
        yield Finding("out-of-range", since, f"The Pi has not heard the Bluetooth wearable {when}.{flat}")
    elif synced or status.causes & Cause.NOT_SYNCED:
        yield Finding("not-synced", since, f"The tracker has not synced {when}.{flat}")


def _is_low(status: PiStatus, percent: int) -> bool:
    if status.battery_percent is None:
        return bool(status.causes & Cause.BATTERY_LOW)
    return status.battery_percent <= percent


def _battery(
    person: Situation, status: PiStatus, settings: AlertSettings, *, was_low: bool
) -> Iterator[Finding]:
    if _is_low(status, settings.battery_percent + _CHARGED_BY_PERCENT * was_low):
        level = "low" if status.battery_percent is None else f"at {status.battery_percent}%"
        yield Finding("battery-low", person.date_of(status.at), f"The wearable's battery is {level}.")


def _wear(person: Situation, settings: AlertSettings) -> Iterator[Finding]:
    """Only a finished day that has arrived can show non-wear. Any day can show that it is over."""
    asked = person.owed.schedule.asks if person.owed else lambda _: True
    finished = [day for day in person.invalid_days if day.finished and asked(day.date)]
    if not finished:
        return
    short = [day for day in finished if day.wear_minutes >= settings.worn_minutes]
    last_worn = max(
        (d.date for d in person.invalid_days if d.wear_minutes >= settings.worn_minutes), default=None
    )
    unworn = [day for day in finished if last_worn is None or day.date > last_worn]
    if len(unworn) >= settings.not_worn_days:
        detail = f"The wearable was not worn on {_days(unworn)}."
    elif len(short) >= settings.short_wear_days:
        detail = f"The wearable was worn too little for a valid day on {_days(finished)}."
        detail = f"{detail} {person.valid_day}".strip()
    else:
        return
    yield Finding("not-worn", finished[0].date, detail, through=finished[-1].date)


def _days(days: Sequence[InvalidDay]) -> str:
    return f"{len(days)} days, {days[0].date} to {days[-1].date}" if days[1:] else str(days[0].date)


def _changes(alarms: Sequence[OpenAlarm]) -> Iterator[Finding]:
    """Alarms rest on valid days alone, so no fault hides one. A further fall stands for its measure."""
    if not alarms:
        return
    latest = {alarm.measure: alarm for alarm in sorted(alarms, key=lambda alarm: alarm.date)}
    heart = [latest.pop("resting_hr")] if "resting_hr" in latest else []
    for cause, group in (("activity-declining", sorted(latest.values())), ("resting-hr-rising", heart)):
        if group:
            since, rang = min(alarm.onset for alarm in group), max(alarm.date for alarm in group)
            yield Finding(cause, since, " ".join(map(_change_in_words, group)), rang + _ALARM_DRIFT)


def _change_in_words(alarm: OpenAlarm) -> str:
    subject = measure.alert_subject if (measure := DAILY_MEASURES.get(alarm.measure)) else alarm.measure
    verb = "rose" if alarm.level > alarm.baseline else "fell"
    share = f" by {abs(alarm.level / alarm.baseline - 1):.0%}" if alarm.baseline else ""
    style = ".2g" if 0 < alarm.baseline < 1 else ",.0f"  # a chance is below 1
    known = alarm.change_low is not None and alarm.change_high is not None
    interval = f" (likely {alarm.change_low:+.0f}% to {alarm.change_high:+.0f}%)" if known else ""
    span = f"between {alarm.onset} and {alarm.as_of or alarm.date}"
    change = f"{verb} further {span},{share} in all" if alarm.further else f"{verb}{share} {span}"
    return (
        f"{subject} {change}: "
        f"about {alarm.level:{style}}, against a usual {alarm.baseline:{style}}{interval}."
    )


def same_episode(
    finding: Finding,
    through: dt.date | None,
    closed_at: dt.datetime | None,
    settings: AlertSettings,
    now: dt.datetime,
) -> bool:
    """Whether a finding carries on the person's last alert of its cause, which has these two values."""
    if through is not None:
        return finding.since <= through
    return closed_at is None or now - closed_at < settings.same_episode_hours * _HOUR
