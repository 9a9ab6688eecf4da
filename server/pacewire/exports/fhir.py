"""Days and bouts as FHIR R4 Observations, coded after HL7's Physical Activity guide (1.0.1).

Every resource has an ID that the next export repeats, so a second load adds nothing twice.
"""

import datetime as dt
import hmac
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from pacewire.exports.chunks import batches
from pacewire.exports.diaries import Diary
from pacewire.store.sources import TWO_PIS
from pacewire.study import Study
from pacewire_agent.protocol.day_fields import Loinc
from pacewire_agent.protocol.day_rows import DAY_FIELDS, wall_time
from pacewire_agent.protocol.records import BoutKind, DayRecord

Resource = dict[str, Any]

_LOINC = "http://loinc.org"
_UCUM = "http://unitsofmeasure.org"
_CATEGORY_CODES = "http://terminology.hl7.org/CodeSystem/observation-category"
_GUIDE_CODES = "http://hl7.org/fhir/us/physical-activity/CodeSystem/pa-temporary-codes"
_TEST_DATA = {"security": [{"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}]}
_BUNDLE_START = b'{"resourceType":"Bundle","type":"transaction"'
_ENTRIES_PER_CHUNK = 200


def _concept(system: str, code: str) -> Resource:
    return {"coding": [{"system": system, "code": code}]}


_CATEGORIES = [_concept(_CATEGORY_CODES, "activity"), _concept(_GUIDE_CODES, "PhysicalActivity")]
_VITAL_CATEGORIES = [*_CATEGORIES, _concept(_CATEGORY_CODES, "vital-signs")]
_WEAR = _concept(_GUIDE_CODES, "DeviceActivePercentage")
_DAILY = [(field, field.loinc) for field in DAY_FIELDS.values() if field.loinc]
_BOUT = Loinc("55411-3", "Duration of one bout of activity", "min", "min")


def fhir_chunks(
    study: Study, diaries: Iterable[Diary], tables: Collection[str], *, bundle_per_line: bool
) -> Iterator[bytes]:
    namespace = uuid.UUID(bytes=hmac.digest(study.secret, b"fhir", "sha256")[:16], version=4)
    common = {"meta": _TEST_DATA} if study.settings.simulated else {}
    people = (_Person(diary, namespace, common).resources(tables) for diary in diaries)
    if bundle_per_line:
        for resources in people:
            yield from _bundle(resources)
    else:
        yield from _bundle(resource for resources in people for resource in resources)


def _bundle(resources: Iterable[Resource]) -> Iterator[bytes]:
    yield _BUNDLE_START
    begun = False  # FHIR forbids an empty list
    for batch in batches(map(_entry, resources), _ENTRIES_PER_CHUNK):
        yield (b"," if begun else b',"entry":[') + msgspec.json.encode(batch)[1:-1]
        begun = True
    yield b"]}\n" if begun else b"}\n"


def _entry(resource: Resource) -> Resource:
    request = {"method": "PUT", "url": f"{resource['resourceType']}/{resource['id']}"}
    return {"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource, "request": request}


class _Person:
    def __init__(self, diary: Diary, namespace: uuid.UUID, common: Mapping[str, Any]) -> None:
        self._diary, self._common = diary, common
        self._id = uuid.uuid5(namespace, diary.participant)
        self._identifier = {"system": namespace.urn, "value": diary.participant}
        self._subject = {"reference": self._id.urn, "identifier": self._identifier}

    def resources(self, tables: Collection[str]) -> Iterator[Resource]:
        yield {
            "resourceType": "Patient",
            "id": str(self._id),
            **self._common,
            "identifier": [self._identifier],
        }
        if "days" in tables:
            for record in self._diary.records:
                # A reader takes a daily total for the whole day's, which only a valid day's is.
                if record.valid:
                    yield from self._day(record)
        if "bouts" in tables:
            yield from map(self._bout, _whole_bouts(self._diary.records))

    def _observation(self, measure: Loinc, key: str, value: float) -> Resource:
        codings = [{"system": _LOINC, "code": code} for code in (measure.code, measure.vital_sign) if code]
        return {
            "resourceType": "Observation",
            "id": str(uuid.uuid5(self._id, f"{measure.code} {key}")),
            **self._common,
            "status": "final",
            "category": _VITAL_CATEGORIES if measure.vital_sign else _CATEGORIES,
            "code": {"coding": codings, "text": measure.text},
            "subject": self._subject,
            "valueQuantity": _quantity(value, measure.unit, measure.ucum),
        }

    def _day(self, record: DayRecord) -> Iterator[Resource]:
        date, worn = record.date.isoformat(), round(100 * record.wear_minutes / record.clock.minutes, 1)
        shared: Resource = {
            "effectiveDateTime": date,
            "component": [{"code": _WEAR, "valueQuantity": _quantity(worn, "%", "%")}],
        }
        if source := self._diary.sources.get(record.date):
            shared["device"] = {"display": source}
        if mark := self._diary.marks.get(record.date):
            note = {"text": f"The study marked this day: {mark}."}
            if marker := self._diary.markers.get(record.date):
                note |= {"authorString": marker[0], "time": marker[1].isoformat(timespec="seconds")}
            shared["note"] = [note]
        if mark == TWO_PIS:  # it may be somebody else's
            shared["status"] = "preliminary"
        for field, loinc in _DAILY:
            if (value := field.of(record)) is not None:
                method = {"method": {"text": text}} if (text := loinc.method(record)) else {}
                observation = self._observation(loinc, date, value) | shared | method
                yield _as_night(observation, record) if field.name == "sleep_minutes" else observation

    def _bout(self, bout: "_Bout") -> Resource:
        # FHIR has no time of day without an offset, and none is made up.
        start, end = (time if time.tzinfo else time.date() for time in (bout.start, bout.end))
        return self._observation(_BOUT, f"{bout.kind} {bout.start.isoformat()}", bout.minutes) | {
            "effectivePeriod": {"start": start.isoformat(), "end": end.isoformat()},
            "method": {"text": f"Found from {bout.kind.replace('-', ' ')}"},
        }


def _as_night(observation: Resource, record: DayRecord) -> Resource:
    """Sleep is no physical activity, and it has its own times where their zone is known."""
    start, end = (DAY_FIELDS[name].of(record) for name in ("sleep_start", "sleep_end"))
    if start.tzinfo:
        del observation["effectiveDateTime"]
        observation["effectivePeriod"] = {"start": start.isoformat(), "end": end.isoformat()}
    return observation | {"category": _CATEGORIES[:1]}


def _quantity(value: float, unit: str, ucum: str) -> Resource:
    return {"value": value, "unit": unit, "system": _UCUM, "code": ucum}


@dataclass
class _Bout:
    kind: BoutKind
    start: dt.datetime
    end: dt.datetime
    minutes: int


def _whole_bouts(records: Sequence[DayRecord]) -> list[_Bout]:
    """Joined across midnight, and of one kind a day, since a reader adds them up and the kinds overlap."""
    bouts: list[_Bout] = []
    for record in records:
        kind = BoutKind.COUNTS if record.counts is not None else BoutKind.CADENCE
        kind = BoutKind.HEART_RATE if record.target_minutes is not None else kind
        for part in record.bouts if record.finished else ():
            if part.kind is not kind:
                continue
            start, end = (wall_time(record, part.start_minute + later) for later in (0, part.minutes))
            if part.continued and bouts and (bouts[-1].kind, bouts[-1].end) == (kind, start):
                bouts[-1].end, bouts[-1].minutes = end, bouts[-1].minutes + part.minutes
            else:
                bouts.append(_Bout(kind, start, end, part.minutes))
    return bouts
