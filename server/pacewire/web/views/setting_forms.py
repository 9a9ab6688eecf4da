"""Forms for the settings, made from their own types and descriptions, so that new ones just appear."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
from msgspec import inspect
from starlette.datastructures import FormData

from pacewire.cohort.design import PlannedVisit
from pacewire.study.notification_settings import MAIL_ADDRESS
from pacewire.study.settings import StudySettings
from pacewire.web.setting_labels import EVERYDAY, choice_label, setting_label
from pacewire_agent.errors import InputError

GENERAL = "study"
_GENERAL_FIELDS = ("name", "credit", "simulated")
# These take a restart, and a slip in them would shut out the very page that could mend it.
_IN_THE_FILE_ONLY = ("broker", "web")
_SECRET = {
    ("notifications", "urls"),
    ("notifications", "mail_password"),
    ("google", "client_secret"),
    ("google", "web_client_secret"),
    ("reminders", "mail_url"),
    ("reminders", "sms_url"),
}
# Whoever could set this would be sent every token.
_NOT_ON_THE_PAGES = {("google", "base_url")}
_TITLES = {
    GENERAL: "Name and credit",
    "design": "Visits",
    "notifications": "Mail and notices",
    "measures": "Daily measures",
    "link": "Contacts and storage",
    "adherence": "Wear rule",
    "trends": "Trend tests",
    "alarms": "Decline alarm",
    "alerts": "Call list",
    "patx": "Long-term trends",
    "cohort": "Patterns and outcomes",
    "joining": "Participants' pages",
    "sign_in": "Signing in",
    "google": "Google",
}


@dataclass(frozen=True)
class Field:
    name: str
    meaning: str
    widget: str  # text, words, number, choice, choices, list, periods, visits or secret
    value: Any  # as the form holds it: text, or a list of it for `choices`
    default: Any
    choices: Sequence[str] = ()
    many: bool = False
    section: str = ""

    @property
    def label(self) -> str:
        return setting_label(self.section, self.name)

    @property
    def rare(self) -> bool:
        return self.section in EVERYDAY and self.name not in EVERYDAY[self.section]

    @property
    def changed(self) -> bool:
        return bool(self.value if self.widget == "secret" else _shown(self.value) != self.default)

    @property
    def options(self) -> dict[str, str]:
        return {choice: choice_label(choice) for choice in self.choices}


def section_titles() -> dict[str, str]:
    names = [GENERAL, *(name for name in _sections() if name not in _IN_THE_FILE_ONLY)]
    in_order = [*(name for name in _TITLES if name in names), *names]
    return {name: _TITLES.get(name, name.capitalize()) for name in in_order}


def section_fields(settings: StudySettings, section: str) -> list[Field]:
    holder = settings if section == GENERAL else getattr(settings, section)
    values = {name: getattr(holder, name) for name in getattr(holder, "__struct_fields__", ())}
    first = list(EVERYDAY.get(section, ()))
    fields = (replace(field, section=section) for field in _fields(section, values))
    return sorted(fields, key=lambda field: first.index(field.name) if field.name in first else len(first))


def own_fields(settings: StudySettings, section: str, own: Mapping[str, Any] | None) -> list[Field]:
    """For one person: blank unless they have a value of their own, with the study's as the default."""
    chosen, studys = (own or {}).get(section, {}), section_fields(settings, section)
    return [replace(field, value=_shown(chosen.get(field.name)), default=field.value) for field in studys]


def changes_in(form: FormData, fields: Sequence[Field]) -> dict[str, Any]:
    """What the form holds that differs from `fields`. Blank puts a setting back, but keeps a secret."""
    changes: dict[str, Any] = {}
    for field in fields:
        typed = [text.strip() for text in form.getlist(field.name) if isinstance(text, str)]
        text = "\n".join(typed[0].splitlines()) if typed else ""
        if field.widget == "choices":
            if set(typed) != set(field.value):
                # The first measure is the one that lists show, so those that stay keep their order.
                changes[field.name] = sorted(typed, key=lambda name: (*field.value, name).index(name))
        elif field.widget == "visits":
            if "visit_name" in form and (rows := [row for _, *row in visit_rows(form) if any(row)]) != list(
                field.value
            ):
                changes[field.name] = [
                    dict(zip(PlannedVisit.__struct_fields__, row, strict=True)) for row in rows
                ]
        elif field.widget == "secret":
            if text or form.get(f"{field.name}-remove"):
                changes[field.name] = (text.split() if field.many else text) or None
        elif typed and text != field.value:
            changes[field.name] = _read(field, text) if text else None
    return changes


def visit_rows(form: FormData) -> list[list[str]]:
    """Each row's earlier name, and its name, first day and last day. Emptying the name removes a visit."""
    columns = (
        [str(cell).strip() for cell in form.getlist(f"visit_{name}")]
        for name in ("was", "name", "first", "last")
    )
    return [
        [was, *row] if row[0] or not was else [was, "", "", ""] for was, *row in zip(*columns, strict=False)
    ]


def _without_plain_addresses(changes: dict[str, Any]) -> dict[str, Any]:
    """A plain address among the services would be saved, and never used."""
    for url in changes.get("urls") or ():
        if "://" not in url:
            plain = MAIL_ADDRESS.fullmatch(url)
            raise InputError(
                f"{url if plain else 'One of those'} is not the address of a service.",
                "Put it under “Send notices to”, and give a mail server."
                if plain
                else "Each begins like slack://.",
            )
    return changes


def study_changes(section: str, changes: dict[str, Any]) -> dict[str, Any]:
    """Shaped like study.toml. Google's desktop client is whole or absent."""
    if section == "google" and None in (changes.get("client_id", ""), changes.get("client_secret", "")):
        changes = changes | {"client_id": None, "client_secret": None}
    return changes if section == GENERAL else {section: _without_plain_addresses(changes)}


def _read(field: Field, text: str) -> Any:
    if field.widget == "list":
        return re.split(r"[\s,;]+", text.strip(",; "))
    if field.widget == "periods":
        lines = [line.split(maxsplit=2) for line in text.splitlines() if line.strip()]
        if any(len(parts) < 2 for parts in lines):
            raise InputError(
                f"A line of “{field.label}” has one date.", "Write it like 2026-01-12 2026-05-08 Spring."
            )
        return [dict(zip(("start", "end", "name"), parts, strict=False)) for parts in lines]
    return text


def _sections() -> dict[str, inspect.StructType]:
    kinds = {field.name: _bare(field.type)[0] for field in _study_type().fields}
    return {name: kind for name, kind in kinds.items() if isinstance(kind, inspect.StructType)}


def _study_type() -> inspect.StructType:
    kind = inspect.type_info(StudySettings)
    assert isinstance(kind, inspect.StructType)
    return kind


def _fields(section: str, values: Mapping[str, Any]) -> Iterator[Field]:
    general = [field for field in _study_type().fields if field.name in _GENERAL_FIELDS]
    for field in general if section == GENERAL else _sections()[section].fields:
        if (section, field.name) in _NOT_ON_THE_PAGES:
            continue
        kind, meaning = _bare(field.type)
        many = isinstance(kind, inspect.CollectionType)
        widget, choices = _widget(kind)
        value = values.get(field.name)
        default = _shown(None if field.default is msgspec.NODEFAULT else field.default)
        if (section, field.name) in _SECRET:  # only how many there are leaves the server
            yield Field(
                field.name, meaning, "secret", len(value or ()) if many else bool(value), "", many=many
            )
        else:
            shown: Any = list(value or ()) if widget == "choices" else _shown(value)
            yield Field(field.name, meaning, widget, shown, default, choices)


def _bare(kind: inspect.Type) -> tuple[inspect.Type, str]:
    """The type without its description and its None, and that description."""
    if isinstance(kind, inspect.Metadata):
        inner, meaning = _bare(kind.type)
        return inner, (kind.extra_json_schema or {}).get("description") or meaning
    if isinstance(kind, inspect.UnionType):
        return _bare(next(member for member in kind.types if not isinstance(member, inspect.NoneType)))
    return kind, ""


def _widget(kind: inspect.Type) -> tuple[str, Sequence[str]]:
    match kind:
        case inspect.BoolType():
            return "choice", ("yes", "no")
        case inspect.LiteralType():
            return "choice", [str(value) for value in kind.values]
        case inspect.StrType(max_length=int(longest)) if longest >= 1000:
            return "words", ()
        case inspect.IntType() | inspect.FloatType():
            return "number", ()
        case inspect.CollectionType():
            member = _bare(kind.item_type)[0]
            if isinstance(member, inspect.LiteralType):
                return "choices", [str(value) for value in member.values]
            if isinstance(member, inspect.StructType):
                return "visits" if member.cls is PlannedVisit else "periods", ()
            return "list", ()
    return "text", ()


def _shown(value: Any) -> Any:
    if isinstance(value, tuple) and value and isinstance(value[0], PlannedVisit):
        return [[str(cell) for cell in msgspec.structs.astuple(visit)] for visit in value]
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple) and value and isinstance(value[0], msgspec.Struct):
        return "\n".join(f"{period.start} {period.end} {period.name}".strip() for period in value)
    if isinstance(value, tuple | list):
        return ", ".join(map(str, value))
    return "" if value is None else str(value)
