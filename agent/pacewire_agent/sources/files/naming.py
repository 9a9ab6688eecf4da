"""What a cell or a path says of a participant's ID. `owners` weighs the paths against each other."""

import functools
import re
from collections.abc import Collection, Sequence
from enum import IntEnum
from typing import NamedTuple

from pacewire_agent.errors import InputError
from pacewire_agent.sources.files.members import Place, without_extensions
from pacewire_agent.tables.decoding import ENCODING_FIX, is_undecoded
from pacewire_agent.tables.names import OCCASIONS, VISITS, fold, tidy

_CONTENT = (
    r"minutes?|minutely|intraday|daily|resting|steps?|mets?|intensit(?:y|ies)|calories|heart|rate|pulse|counts"
    r"|activity|levels?|narrow|wide|merged|seconds|fitbit|fitabase|actigraph|\d+(?:min|sec)"
    r"|wear(?:time)?|sleep|summary|tracker|garmin|polar"
)
_FILLER = r"data|table|export(?:ed|s)?|raw|csv|json|files?|copy|final|clean(?:ed)?|with_datetime"
# "AG-01" and "HR-01" can be two people's IDs, so these are never taken from before a number.
_SHORT = r"fb|ag|hr|bpm|new|old|of|time|via"
_PART = r"(?:day|week|wk|part|page|month)(?:\d+|[ _-]\d\d?(?!\d))"
_COPY = r"\(\d{1,2}\)"
_MONTH, _DAY = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    rf"(?:^|[\s_.-]+)\(?(?:(?:19|20)\d\d(?:-{_MONTH}(?:-{_DAY})?|_{_MONTH}_{_DAY}|{_MONTH}{_DAY})"
    r"(?:(?:T|(?<=\d{8})_)(?:[01]\d|2[0-3])[-:.]?[0-5]\d(?:[-:.]?[0-5]\d)?Z?|[_ ]\d\d[-:.]\d\d[-:.]\d\d)?"
    r"|\d\d?[-.]\d\d?[-.]20\d\d)\)?(?![^\W_])"
)
_GAP = r"[\s_.-]"
_NOISE = rf"(?:(?:{_CONTENT}|{_FILLER}|{_SHORT}|{_PART}|{_COPY})+|{VISITS})"
_TRAILING = re.compile(rf"(?:^|{_GAP}+|(?<=\))){_NOISE}$|(?<=\d)(?:steps?|hr|heartrate)$", re.IGNORECASE)
_VISIT = re.compile(rf"{_GAP}+(?:{VISITS})(?={_GAP})", re.IGNORECASE)
_LEADING = re.compile(
    rf"^(?:copy of|(?:{_CONTENT}|{_FILLER})+|{VISITS}|{_PART}|(?:{_SHORT})(?=.[a-z]+\d)){_GAP}+",
    re.IGNORECASE,
)
_FITABASE = re.compile(r"(.+?)_((?:minute[A-Z]|heartrate_|daily[A-Z]|fitbitWear).*)_\d{8}_\d{8}")
# An ID that somebody has put before the name of a file from a Fitbit export.
_ID_IN_FRONT = re.compile(r"([A-Za-z_-]*\d+[A-Za-z]?)[_ -](?=[A-Za-z])")
_SERIAL_NUMBER = re.compile(r"[A-Z]{3}\d[A-Z]\d{8}")
_TAKEOUT_FOLDER = re.compile(
    r"takeout\d*|fitbit|googlehealth|globalexportdata|physicalactivity(googledata)?|yourprofile|personalaccount"
)
_PERSON = r"(?:p|pp|pt|pid|id|sub|subj|subject|participant|patient|person|user)[-_ ]?"
_SURE_ID = re.compile(rf"(?<![a-z\d]){_PERSON}\d+[a-z]?(?![a-z\d])", re.IGNORECASE)
_GROUP = (
    r"(?:site|cent(?:re|er)|clinic|cohort|group|arm|school|batch|study)[ _-]?(?:\d+|[a-z])?"
    r"|controls?|intervention|treatment|cases?"
)
# Digits that number a device or an export, and not its wearer.
_NO_ONE = re.compile(
    rf"{_SERIAL_NUMBER.pattern}.*|takeout-\d{{8}}T\d{{6}}Z|(?:actigraph|actisleep|w?gt\dx)[a-z\d]*"
    rf"|(?<![a-z\d])(?:{_GROUP}|{_NOISE}|[tv]\d)(?![a-z\d])",
    re.IGNORECASE,
)
ANY_YEAR = range(1900, 2100)


class Likeness(IntEnum):
    """How much a label looks like a participant's ID."""

    OCCASION = 0  # january, T1
    GROUP = 1  # site2, control
    WORD = 2  # anna, a device's serial number
    NUMBER = 3  # 1001, AG-01
    ID = 4  # P01, sub-01


class Clue(NamedTuple):
    """Where a file's owner can be read."""

    place: Place
    parts: tuple[str, ...]  # the folders and names that can hold the ID
    default: str  # the ID if this were the only file
    declared: bool = False  # the format has a place for the ID, and `default` stands there
    sheet: str | None = None

    @property
    def name(self) -> str:
        return f"{self.place.name}/{self.sheet}" if self.sheet else self.place.name

    def labels(self, parts: Sequence[str], measures: Collection[str], years: range) -> list[str]:
        """What is left of each part, from the outermost, where anything is."""
        labels: list[str] = []
        for part in _without_date_folders(parts):
            label = bare(part, years)
            if {*measures} == {"heart rate"}:
                label = bare(re.sub(rf"(?i)^(hr|bpm){_GAP}+", "", label), years)
            labels.append(part if self.declared and part == self.default else label)
        return list(dict.fromkeys(_valid(label) for label in labels if label))

    def answer(self, pattern: str, participant: str) -> str:
        """Whose file it is, if the pattern fits the end of its path or of a folder that it is in."""
        wanted = re.escape(pattern.replace("\\", "/").removeprefix("./").strip("/"))
        wanted = wanted.replace(r"\*", "[^/]*").replace(r"\{id\}", "([^/]+?)")
        parts = (*self.place.parts, *filter(None, [self.sheet]))
        paths = ["/".join(parts[:end]) for end in range(len(parts), 0, -1)]
        for path in (*paths, self.name):
            # An archive's extension is not kept among the folders.
            for text in (without_extensions(path), path, f"{path}.zip"):
                if found := re.search(rf"(?:^|/){wanted}$", text):
                    return participant or _valid("-".join(found.groups()))
        return ""


def _without_date_folders(parts: Sequence[str]) -> Sequence[str]:
    """Below an ID, 2024/03/14 is a date. Elsewhere 03 can be a person."""
    path = "/".join(parts)
    found = re.search(rf"/20\d\d/{_MONTH}(/{_DAY})?(?=/|$)", path)
    if not found or not any(map(is_plain_id, path[: found.start()].split("/")[-2:])):
        return parts
    return (path[: found.start()] + path[found.end() :]).split("/")


def _valid(label: str) -> str:
    """A file's name need not be valid text."""
    return label.encode(errors="replace").decode()


def participant_id(cell: str) -> str:
    """Text stays as it is, except for what a spreadsheet does to a long number."""
    text = tidy(cell)
    if re.fullmatch(r"[1-9]\d{0,2}([,. ])\d{3}(\1\d{3}){2,}", text):
        return re.sub(r"\D", "", text)
    return text[:-2] if re.fullmatch(r"[1-9]\d{3,}[.,]0", text) else text


def check_ids(ids: Sequence[str], name: str) -> None:
    for text in ids:
        if is_undecoded(text):
            raise InputError.at(name, None, "a participant ID is not UTF-8 text.", ENCODING_FIX)
        if re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
            problem = f"a spreadsheet has rounded the participant ID {text}, so people cannot be told apart."
            raise InputError.at(name, None, problem, "Export it again with that column as text.")


@functools.lru_cache(4096)
def bare(part: str, years: range = ANY_YEAR) -> str:
    """A name less the words for its content, its visit and its date. Outside `years` a date is a number."""

    def undated(date: re.Match[str]) -> str:
        return "" if int(re.findall(r"\d{4}", date[0])[0]) in years else date[0]

    label, before = tidy(part), None
    # One ActiGraph is lent to one person after another, and only the date tells their files apart.
    if not _SERIAL_NUMBER.match(label) and not re.fullmatch(r"(?i)takeout-\d{8}T\d{6}Z", label):
        label = _DATE.sub(undated, re.sub(r"(?<=[a-zA-Z])_\d{8}_\d{8}$", "", label))
        label = label if label == tidy(part) else label.lstrip(" _.-")
    while label != before:
        before, label = label, _VISIT.sub("", _LEADING.sub("", _TRAILING.sub("", label)))
        if (split := re.fullmatch(rf"(.+){_GAP}(\w+)", label)) and OCCASIONS.fullmatch(split[2]):
            label = split[1] if is_plain_id(split[1]) else label
    return label


@functools.lru_cache(4096)
def likeness(label: str) -> Likeness:
    if _SURE_ID.search(label):
        return Likeness.ID
    if OCCASIONS.fullmatch(label):
        return Likeness.OCCASION
    if re.fullmatch(_GROUP, label, re.IGNORECASE):
        return Likeness.GROUP
    return Likeness.NUMBER if re.search(r"\d", _NO_ONE.sub("", label)) else Likeness.WORD


def is_plain_id(label: str) -> bool:
    """Sure enough to be taken with no other path to compare."""
    return bool(_SURE_ID.fullmatch(label) or re.fullmatch(r"[A-Z]{1,4}[-_]?\d{2,}|(?!20\d\d$)\d{3,}", label))


def may_be_id(label: str) -> bool:
    """Though every path has it: 7XK3QB or 101-001, but not a folder such as trial2."""
    coded = label.isupper() or not re.search("[A-Za-z]", label)
    return likeness(label) >= Likeness.NUMBER and (
        coded or is_plain_id(_core(label)) or bool(re.search(r"[A-Z]-?\d\d", label))
    )


def id_in_path(parts: Sequence[str]) -> str:
    """A number in a file's own name can be that of a chunk, so only a folder's counts."""
    labels = [bare(part) for part in parts]
    found = [*filter(is_plain_id, labels[:-1]), *filter(_SURE_ID.fullmatch, labels[-1:])]
    return found[-1] if found else ""


def rapids_id(names: Sequence[str], place: Place) -> str | None:
    """RAPIDS has only a device's ID in its tables. A folder such as raw/p01 joins a person's devices."""
    folded = set(map(fold, names))
    marked = "deviceid" in folded and not folded.isdisjoint({"localdatetime", "fitbitdata"})
    return "device_id" if marked and not id_in_path([*place.folders[-1:], place.stem]) else None


def holds_id(clue: Clue, participant: Likeness) -> bool:
    return participant is Likeness.ID or bool(bare(clue.parts[-1]) or id_in_path(clue.parts[-2:]))


def portion(stem: str) -> tuple[str, ...]:
    """Which week or part a file's name says that it holds."""
    return tuple(re.findall(_PART, stem.lower()))


def occasions(parts: Sequence[str]) -> tuple[str, ...]:
    """The words for a visit, a place on the body or a make. Files that differ in them cannot overlap."""
    words = re.findall(r"[^\W_]+", "/".join(parts).lower())
    return tuple(word for word in words if OCCASIONS.fullmatch(word) or word in ("garmin", "polar"))


def copy_marks(parts: Sequence[str]) -> tuple[str, ...]:
    """A browser numbers downloads of the same name, whoever's they are."""
    return tuple(re.findall(_COPY, "/".join(parts)))


def _core(label: str) -> str:
    """The word that numbers the person."""
    words = _SURE_ID.findall(label) or re.findall(r"[^\W_]*\d[^\W_]*", _NO_ONE.sub("", label))
    return str(max(reversed(words), key=lambda word: sum(map(str.isdecimal, word)), default=""))


@functools.lru_cache(4096)
def kinship(label: str) -> Sequence[int | str]:
    """What two spellings of one person have in common: their number, or else a word."""
    if core := _core(label):
        number = re.fullmatch(r"\D*(\d{1,30})[A-Za-z]?", core)
        return [int(number[1]) if number else core.casefold()]
    words = re.findall(r"[^\W_]{2,}", _NO_ONE.sub("", label).casefold())
    return [fold(label), *(word for word in words if not re.fullmatch(_PERSON, word))]


def code(label: str) -> str:
    """The letters or the site that make AG-01 and HR-01 two people. Empty if there is no such thing."""
    found = re.fullmatch(rf"([A-Za-z]{{1,4}}|([A-Z]{{1,4}}\d*|\d\d+|(?i:{_GROUP}))[-_ ])\d+[A-Za-z]?", label)
    if _SURE_ID.fullmatch(label):
        return "person"
    return fold(found[1]) if found and not OCCASIONS.fullmatch(fold(found[1])) else ""


def shared_id(labels: Sequence[str]) -> str:
    """P01, from ecg_P01 and P01_walk."""
    labels = [re.sub(rf"(?i)^(?:{_CONTENT}|hr|bpm)+(?=\d)", "", label) for label in labels]
    core, *others = {_core(label) for label in labels}
    coded = any(code(label) for label in labels if label != core)
    return core if not others and not coded and is_plain_id(core) else ""


def _folder_label(place: Place) -> str:
    named = (folder for folder in reversed(place.folders) if bare(folder))
    return tidy(next(named, place.stem))


def _clue(place: Place, parts: Sequence[str], default: str, *, declared: bool = False) -> Clue:
    return Clue(place, tuple(parts), _valid(default), declared)


def file_owner(place: Place, sheet: str | None = None) -> Clue:
    """A workbook can have a sheet for each person, or for each channel."""
    fitabase = _FITABASE.match(place.stem.removeprefix("Copy of "))
    name = tidy(fitabase[1]) if fitabase else place.stem
    parts, default = [*place.folders, name], name if fitabase else bare(name) or _folder_label(place)
    if sheet and not re.fullmatch(r"(sheet|tabelle|feuil|hoja|blad)\d*", fold(sheet)) and bare(sheet):
        parts, default = [*parts, sheet], bare(sheet)
    return _clue(place, parts, default, declared=bool(fitabase))._replace(sheet=sheet)


def content_words(place: Place) -> str:
    """What a file's name says of its content. Fitabase puts a label of any words before that."""
    fitabase = _FITABASE.match(place.stem)
    return (fitabase[2] if fitabase else place.stem).lower()


def reply_owner(place: Place) -> Clue:
    """Saved replies are called anything, so a name counts only where it looks like an ID."""
    label = bare(place.stem)
    like_id = re.fullmatch(r"[A-Za-z]{1,2}[-_]?\d+", label) or place.stem.startswith(f"{label}_")
    if (like_id or likeness(label) is Likeness.ID) and re.search(r"\d", label):
        return _clue(place, [*place.folders, label], label)
    return _clue(place, [*place.folders, ""], _folder_label(place))


@functools.lru_cache(1)  # Each reader asks about the same file.
def takeout_root(place: Place) -> int | None:
    """Which of the folders is the top of a Fitbit export."""
    folders = [fold(folder) for folder in place.folders]
    for index, folder in reversed(list(enumerate(folders))):
        below = folders[index + 1] if index + 1 < len(folders) else ""
        if folder == "myfitbitdata" and below:
            return index
        if re.fullmatch(r"takeout\d*", folder) and below in ("fitbit", "googlehealth"):
            return index
    return None


def takeout_name(place: Place) -> str:
    """The file's name as Fitbit gave it."""
    own_id = _ID_IN_FRONT.match(place.stem)
    return place.stem[own_id.end() if own_id else 0 :].lower()


def takeout_owner(place: Place) -> Clue:
    """The archive or folder around the export. Older exports have the wearer's own name inside."""
    if (own_id := _ID_IN_FRONT.match(place.stem)) and bare(own_id[1]):
        return _clue(place, [*place.folders, own_id[1]], own_id[1], declared=True)
    root = takeout_root(place)
    if root is None:
        folders = [
            folder
            for folder in place.folders
            if not _TAKEOUT_FOLDER.fullmatch(fold(folder))
            and not re.fullmatch(f"({_CONTENT})+", fold(folder))
        ]
    else:
        folders = list(place.folders[:root])
    # One export can come in several archives.
    folders = [re.sub(r"(?i)^(takeout-\d{8}T\d{6}Z)(-\d+)+$", r"\1", tidy(name)) for name in folders]
    return _clue(place, folders or ["takeout"], folders[-1] if folders else "takeout")


def natural_order(participant: str) -> list[tuple[int, str]]:
    """P2 before P10."""
    parts = re.split(r"(\d{1,30})", participant, flags=re.ASCII)
    return [(int(part), part) if index % 2 else (0, part) for index, part in enumerate(parts)]
