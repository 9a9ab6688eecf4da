"""FHIR Observations of activity summed per day, which is the input of Lingg et al. (2023)."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from pacewire_agent.calendars import find_zone
from pacewire_agent.errors import InputError
from pacewire_agent.sources.files.members import Place, members
from pacewire_agent.sources.files.naming import file_owner, natural_order
from pacewire_agent.sources.files.owners import Share, settle_owners
from pacewire_agent.sources.files.report import Report
from pacewire_agent.tables import limits
from pacewire_agent.tables.decoding import is_undecoded, peek_text, whole_text
from pacewire_agent.tables.json_text import looks_like_json, parse_documents
from pacewire_agent.tables.names import fold
from pacewire_agent.tables.options import DEFAULT_OPTIONS, ReadOptions
from pacewire_agent.tables.table import Table

_MINUTES_IN = (
    dict.fromkeys(("min", "mins", "minute", "minutes", "mind", "minday"), 1.0)
    | dict.fromkeys(("s", "sec", "second", "seconds"), 1 / 60)
    | dict.fromkeys(("h", "hr", "hour", "hours"), 60.0)
    | {"ms": 1 / 60_000}
)
# By LOINC. Each of these covers all of the activity, so the first one present is used alone.
_WHOLE = {"minutes": ("55411-3", "101691-4"), "steps": ("41950-7", "55423-8")}
# Sleep, a questionnaire's average, heart rate and blood pressure.
_OTHER_CODES = {"93832-4", "68516-4", "8867-4", "85354-9"}
_OTHER_WORDS = re.compile(r"sleep|sedentary|\bwear|\bworn", re.IGNORECASE)
_LONGEST = dt.timedelta(hours=26)
_FHIR_HEAD = re.compile(r'"(resourceType|fullUrl|effectivePeriod|effectiveDateTime)"\s*:')


class _Coding(Struct):
    code: str = ""
    display: str = ""


class _Concept(Struct):
    coding: list[_Coding] = []
    text: str = ""

    @property
    def key(self) -> str:
        codes = [coding.code for coding in self.coding]
        known = (code for code in codes if any(code in whole for whole in _WHOLE.values()))
        return next(known, codes[0] if codes else self.text)

    @property
    def words(self) -> str:
        return " ".join([self.text, *(f"{coding.code} {coding.display}" for coding in self.coding)])


class _Quantity(Struct):
    value: float | None = None
    unit: str = ""
    code: str = ""


class _Period(Struct):
    start: str = ""
    end: str = ""


class _Identifier(Struct):
    value: str = ""


class _Subject(Struct):
    """Its `display` can be a name, and is not read."""

    reference: str = ""
    identifier: _Identifier | None = None


class _Component(Struct, rename="camel"):
    code: _Concept = msgspec.field(default_factory=_Concept)
    value_quantity: _Quantity | None = None
    value_integer: int | None = None


class _Observation(_Component, rename="camel"):
    status: str = ""
    category: list[_Concept] = []
    subject: _Subject = msgspec.field(default_factory=_Subject)
    effective_period: _Period = msgspec.field(default_factory=_Period)
    effective_date_time: str = ""
    effective_instant: str = ""
    component: list[_Component] = []
    has_member: list[Any] = []


@dataclass(frozen=True)
class _Entry:
    participant: str
    column: str
    code: str
    start: dt.datetime
    end: dt.datetime


class _Skipped(Exception):
    """The argument is the reason."""


def read_fhir_days(path: Path | str, options: ReadOptions = DEFAULT_OPTIONS) -> Table | None:
    """`participant`, `date`, and `minutes` or `steps` or both. None where there is no FHIR at the path.

    Takes Bundles, lists and NDJSON, in a file, folder or archive. A day with no Observation has no row.
    """
    if not (Path(path).is_file() or Path(path).is_dir()):
        return None  # A pipe can be read only once, and is left to the table reader.
    report, found, is_fhir = Report(), defaultdict[tuple[Place, str], list[tuple[_Entry, float]]](list), False
    for place, stream in members(Path(path)):
        if looks_like_json(head := peek_text(stream)) and _FHIR_HEAD.search(head):
            is_fhir = True
            text = whole_text(stream, place.name, options.encoding, limits.MAX_WHOLE_BYTES)
            resources = _observations([document for _, document in parse_documents(text, place.name)])
            for number, resource in enumerate(resources, 1):
                where = f"{place.name}, Observation {number}"
                try:
                    for entry, amount in _entries(resource, where, options.timezone):
                        found[place, entry.participant].append((entry, amount))
                except _Skipped as reason:
                    report.skip(str(reason), 1, where)
    if not is_fhir:
        return None
    shares, amounts = (
        [Share(file_owner(place), cell, ["activity"]) for place, cell in found],
        dict[_Entry, float](),
    )
    settle_owners(shares, options, report)
    for share, entries in zip(shares, found.values(), strict=True):
        for unowned, amount in entries:
            entry = replace(unowned, participant=share.participant)
            report.repeats += entry in amounts
            amounts[entry] = max(amount, amounts.get(entry, 0))
    if not amounts:
        fix = "Each needs a start, and an end or a duration; or a count of steps."
        raise InputError.at(path, None, "it holds no Observation of activity.", fix)
    return _daily_table(str(path), amounts, options, report)


def _observations(resources: list[Any]) -> Iterator[dict[str, Any]]:
    waiting = resources[::-1]
    while waiting:
        match waiting.pop():
            case list(several) | {"entry": list(several)}:
                waiting += several[::-1]
            case {"resourceType": str(kind)} as observation if fold(kind) == "observation":
                yield observation
            case {"resource": resource}:
                waiting.append(resource)


def _entries(resource: dict[str, Any], where: str, zone: str | None) -> list[tuple[_Entry, float]]:
    try:
        observation = msgspec.convert(resource, _Observation, strict=False)
        period = observation.effective_period
        start = _moment(
            period.start or observation.effective_date_time or observation.effective_instant, zone
        )
        end = _moment(period.end, zone)
    except (msgspec.ValidationError, ValueError, OverflowError) as error:
        raise InputError.at(where, None, f"this is not valid FHIR ({error}).", "Correct it.") from None
    if fold(observation.status) in ("enteredinerror", "cancelled"):
        raise _Skipped("withdrawn by its status")
    if start is None:
        raise _Skipped("no start")
    end = None if end is None or "T" not in period.end else end.replace(tzinfo=end.tzinfo or start.tzinfo)
    start = start.replace(tzinfo=start.tzinfo or (end.tzinfo if end else None))
    if end and not dt.timedelta() <= end - start <= _LONGEST:
        raise _Skipped("a period that runs backwards or is longer than a day")
    subject = observation.subject
    reference = re.split("[/:]", subject.reference.partition("/_history")[0])[-1]
    participant = (subject.identifier and subject.identifier.value) or reference
    if is_undecoded(participant):
        raise InputError.at(where, None, "the subject is not UTF-8 text.", "Save the file as UTF-8.")
    entries = []
    for column, code, amount in _amounts(observation, end - start if end else None):
        if not 0 <= amount <= (1500 if column == "minutes" else 200_000):
            raise _Skipped("an impossible value")
        lasting = dt.timedelta(minutes=amount if column == "minutes" else 0)
        entries.append((_Entry(participant, column, code, start, end or start + lasting), amount))
    return entries


def _moment(text: str, zone: str | None) -> dt.datetime | None:
    if not text.strip():
        return None
    moment = dt.datetime.fromisoformat(text.strip())
    if not 1900 <= moment.year < 2200:
        raise ValueError(f"the year {moment.year}")
    if zone and moment.tzinfo:
        # A fixed offset, so that differences are elapsed time.
        moment = moment.astimezone(
            dt.timezone(moment.astimezone(find_zone(zone)).utcoffset() or dt.timedelta())
        )
    return moment


def _amounts(observation: _Observation, period: dt.timedelta | None) -> list[tuple[str, str, float]]:
    """Minutes and steps: stated in the value or a component, or else the length of the period."""
    words = observation.code.words
    categories = " ".join(category.words for category in observation.category).lower()
    if _OTHER_WORDS.search(words) or observation.code.key in _OTHER_CODES or "laboratory" in categories:
        raise _Skipped("not about activity")
    amounts = []
    for part in (observation, *observation.component):
        quantity = part.value_quantity or _Quantity(part.value_integer)
        unit = quantity.code or quantity.unit
        if quantity.value is None or _OTHER_WORDS.search(part.code.words):
            continue
        if part.code.key in _WHOLE["steps"] or fold(unit) == "steps" or fold(part.code.text) == "steps":
            amounts.append(("steps", part.code.key, quantity.value))
        elif fold(unit) in _MINUTES_IN and not unit.startswith("/"):
            amounts.append(("minutes", part.code.key, quantity.value * _MINUTES_IN[fold(unit)]))
    # The period of a vital sign, or of any other figure, is how long it was measured for.
    measured = observation.value_quantity or observation.value_integer is not None or "vital" in categories
    if period is not None and not (
        measured or observation.has_member or "minutes" in (a[0] for a in amounts)
    ):
        amounts.append(("minutes", observation.code.key, period.total_seconds() / 60))
    if not amounts:
        raise _Skipped("neither a duration nor steps")
    return amounts


def _shares(entry: _Entry) -> Iterator[tuple[dt.date, float]]:
    """An activity across midnight counts in both days. A whole day's total stays in its own."""
    start, end = entry.start, entry.end
    midnight = dt.datetime.combine(start.date() + dt.timedelta(days=1), dt.time(), start.tzinfo)
    if end <= midnight or start.time() == dt.time():
        yield start.date(), 1.0
    else:
        yield start.date(), (midnight - start) / (end - start)
        yield midnight.date(), (end - midnight) / (end - start)


def _daily_table(name: str, amounts: dict[_Entry, float], options: ReadOptions, report: Report) -> Table:
    by_code: dict[tuple[str, dt.date], dict[str, dict[str, float]]] = defaultdict(dict)
    for entry, amount in amounts.items():
        for date, share in _shares(entry):
            codes = by_code[entry.participant, date].setdefault(entry.column, {})
            codes[entry.code] = codes.get(entry.code, 0) + amount * share
    columns = [column for column in _WHOLE if any(column in day for day in by_code.values())]

    def total(codes: dict[str, float] | None, column: str) -> str:
        if codes is None:
            return ""
        whole = next((code for code in _WHOLE[column] if code in codes), None)
        if whole and len(codes) > 1:
            report.remark(f"On days with LOINC {whole}, other {column} were taken as parts of it.")
        return f"{codes[whole] if whole else sum(codes.values()):.6f}"

    days = sorted(by_code, key=lambda day: (natural_order(day[0]), day[1]))
    rows = [
        (number, [who, str(date), *(total(by_code[who, date].get(column), column) for column in columns)])
        for number, (who, date) in enumerate(days, 1)
    ]
    table = Table(name, ["participant", "date", *columns], rows, options)
    table.remarks = report.lines()
    return table
