"""Numbers, times and messages as a coordinator would say them."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

from markupsafe import Markup, escape

from pacewire.store.schema import utc_now
from pacewire.web.setting_labels import EVERYDAY, setting_label
from pacewire_agent.errors import Advice, PacewireError, SettingError
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.settings import Person

NO_VALUE = "\N{EN DASH}"
MEASURE_TITLES = {name: measure.title for name, measure in DAILY_MEASURES.items()}

_DETAIL_LABELS = {"start_date": "first day", "end_date": "last day"}
# What to do on a page about each argument or command that an `Advice` names.
_REMEDIES = {
    "categorical": "Correct it, or name that column under “Columns whose numbers are codes”.",
    "date_order": "Say which under “Dates are written”.",
    "decimal": "Name the decimal mark under “Decimal mark”.",
    "enroll": "Enrol them under the same study ID to give them one.",
    "drop_impossible": "Check the file, or tick “Read on without impossible values”.",
    "one_person": "If they are all one person's, tick “All of it is one person's”.",
    "owners": "Say below whose each file is.",
    "pi-file": "Their own page has their Pi's file, or a new Pi.",
    "roles": "Columns can be named under “How to read it”.",
    "sheet": "“Sheet” chooses another.",
    "skip_unknown": "Correct the ID, enrol that person, or tick “Leave out IDs that are not in the study”.",
    "wave": "Name it in a wave column, or fill in “Wave”.",
    "zone": "Give the wearer's own under “Time zone”.",
}


def number(value: float | None) -> str:
    """Whole, but for a chance or a share."""
    if value is None:
        return NO_VALUE
    return f"{value:.2g}" if 0.005 <= abs(value) < 1 else f"{value:,.0f}"


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def percent(part: float | None, whole: float | None) -> str:
    """100% means all."""
    if not whole:
        return NO_VALUE
    share = (part or 0) / whole
    return f"{share if share >= 1 else min(share, 0.99):.0%}"


def size(count: float | None) -> str:
    if count is None:
        return NO_VALUE
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{count / scale:,.{int(count < 10 * scale)}f}\N{NO-BREAK SPACE}{unit}"
    return f"{count:.0f}\N{NO-BREAK SPACE}bytes"


def duration(minutes: float | None) -> str:
    if minutes is None:
        return NO_VALUE
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02} min" if hours and rest else f"{hours} h" if hours else f"{rest} min"


def clock(minute: float | None) -> str:
    return NO_VALUE if minute is None else "{:02}:{:02}".format(*divmod(round(minute), 60))


def day(date: dt.date | None, year: bool = True) -> str:
    """With the month's name, which no reader takes for the day."""
    return NO_VALUE if date is None else f"{date.day} {date:%b}" + f" {date.year}" * year


def recent_day(date: dt.date | None) -> str:
    """With its year only when that is not this one."""
    return day(date, year=date is not None and date.year != dt.date.today().year)


def spelled_dates(text: str) -> str:
    """The server's own sentence, with its ISO dates written as `day` writes them."""
    return re.sub(r"\b\d{4}-\d\d-\d\d\b", lambda found: day(dt.date.fromisoformat(found[0])), text)


def moment(when: dt.datetime | None) -> str:
    """In UTC, until the page's script puts it on the reader's own clock."""
    if when is None:
        return NO_VALUE
    return Markup('<time datetime="{}" data-local>{}, {:%H:%M} UTC</time>').format(
        when.isoformat(), day(when), when
    )


def ago(when: dt.datetime | None, never: str = "never") -> str:
    if when is None:
        return never
    minutes = int((utc_now() - when).total_seconds() // 60)
    if minutes < 2:
        words = "just now"
    elif minutes < 120:
        words = f"{minutes} minutes ago"
    else:
        words = f"{minutes // 60} hours ago" if minutes < 48 * 60 else f"{minutes // 1440:,} days ago"
    return Markup('<time datetime="{}">{}</time>').format(when.isoformat(), words)


def problem(error: PacewireError) -> str:
    """A setting goes by its label on the form."""
    if not isinstance(error, SettingError) or not error.setting:
        return error.problem
    if error.setting in Person.__struct_fields__:
        return f"{error.origin}, {_DETAIL_LABELS.get(error.setting, error.setting)}: {error.reason}"
    section, _, rest = error.setting.partition(".")
    name = re.split(r"[.\[]", rest)[0]
    if not name and section in EVERYDAY:  # several of its settings disagree
        return error.reason[:1].upper() + error.reason[1:]
    return f"{setting_label(section, name) if name else setting_label('study', section)}: {error.reason}"


def on_a_page(message: object) -> str:
    match message:
        case PacewireError():
            return f"{on_a_page(problem(message))} {on_a_page(message.fix)}".strip()
        case Advice():
            return f"{message.plain} {_REMEDIES.get(message.argument, '')}".strip()
    return str(message)


def prose(message: object) -> Markup:
    """An error or a description, with its `names` set as code."""
    text = on_a_page(message)
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def phrase(name: str) -> str:
    """A name of the program's, such as "replace-pi", as words."""
    text = re.sub(r"[-_]", " ", name).capitalize()
    for word, spelling in (
        ("pi", "Pi"),
        ("hr", "heart rate"),
        ("pa", "PA"),
        ("mb", "MB"),
        ("urls", "Addresses"),
        ("url", "address"),
        ("id", "ID"),
        ("timezone", "Time zone"),
        ("enroll", "Enrol"),
    ):
        text = re.sub(rf"\b{word}\b", spelling, text, flags=re.IGNORECASE)
    return text


_FIGURES = (number, counted, percent, size, duration, clock)
FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (*_FIGURES, day, recent_day, spelled_dates, moment, ago, problem, prose, phrase)
} | {"measure_title": MEASURE_TITLES.__getitem__}
