"""Participant IDs: from a cell, or else a file's name less the words for its content, or its folder's."""

import re
from collections.abc import Sequence

from pacewire_agent.errors import InputError
from pacewire_agent.sources.files.members import Place
from pacewire_agent.tables.decoding import ENCODING_FIX, is_undecoded
from pacewire_agent.tables.names import fold, tidy

_CONTENT = (
    r"minutes?|minutely|intraday|daily|resting|steps?|mets?|intensit(?:y|ies)|calories|heart|rate|pulse|counts"
    r"|activity|levels?|narrow|wide|merged|seconds|fitbit|fitabase|actigraph|\d+(?:min|sec)"
)
_FILLER = r"fb|ag|hr|bpm|data|table|export(?:ed|s)?|raw|csv|json|files?|copy|final|clean(?:ed)?|new|old|of"
_PART = r"(?:day|week|wk|part|page|month)[ _-]?\d+|\(\d{1,2}\)"
_DATE = r"\(?(?:19|20)\d\d(?:-\d\d(?:-\d\d)?|_\d\d_\d\d|[01]\d[0-3]\d)\)?"
_GAP = r"[\s_.-]"
_NOISE = rf"(?:{_CONTENT}|{_FILLER}|{_PART})+"
_TRAILING = re.compile(rf"(?:^|{_GAP}+|(?<=\))){_NOISE}$", re.IGNORECASE)
_TRAILING_DATE = re.compile(rf"(?:^|{_GAP}+){_DATE}$")
# "AG-01" and "HR-01" can be two people's IDs, so filler is never taken from the front.
_LEADING = re.compile(rf"^(?:copy of|(?:{_CONTENT})+){_GAP}+", re.IGNORECASE)
_FITABASE = re.compile(r"(.+?)_((?:minute[A-Z]|heartrate_|dailyResting).*)_\d{8}_\d{8}")
# An ID that somebody has put before the name of a file from a Fitbit export.
_ID_IN_FRONT = re.compile(r"([A-Za-z_-]*\d+[A-Za-z]?)[_ -](?=[A-Za-z])")
_SERIAL_NUMBER = re.compile(r"[A-Z]{3}\d[A-Z]\d{8}")
_TAKEOUT_FOLDER = re.compile(
    r"takeout\d*|fitbit|googlehealth|globalexportdata|physicalactivity(googledata)?|yourprofile|personalaccount"
)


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


def _label(stem: str) -> str:
    label, before = tidy(stem), None
    while label != before:
        before, label = label, _LEADING.sub("", _TRAILING.sub("", label))
        undated = _TRAILING_DATE.sub("", label)
        # One ActiGraph is lent to one person after another, and only the date tells their files apart.
        if not _SERIAL_NUMBER.fullmatch(undated):
            label = undated
    return label


def _folder_label(place: Place) -> str:
    named = (folder for folder in reversed(place.folders) if _label(folder))
    return tidy(next(named, place.stem))


def file_owner(place: Place, sheet: str | None = None) -> str:
    """A workbook can have a sheet for each person, or for each channel."""
    if sheet and not re.fullmatch(r"(sheet|tabelle|feuil|hoja|blad)\d*", fold(sheet)) and _label(sheet):
        return _label(sheet)
    fitabase = _FITABASE.match(place.stem.removeprefix("Copy of "))
    return tidy(fitabase[1]) if fitabase else _label(place.stem) or _folder_label(place)


def content_words(place: Place) -> str:
    """What a file's name says of its content. Fitabase puts a label of any words before that."""
    fitabase = _FITABASE.match(place.stem)
    return (fitabase[2] if fitabase else place.stem).lower()


def reply_owner(place: Place) -> str:
    """Saved replies are called anything, so a name counts only where it looks like an ID."""
    label = _label(place.stem)
    like_id = re.fullmatch(r"[A-Za-z]{1,2}[-_]?\d+", label) or place.stem.startswith(f"{label}_")
    return label if like_id and re.search(r"\d", label) else _folder_label(place)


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


def takeout_owner(place: Place) -> str:
    """The archive or folder around the export. Older exports have the wearer's own name inside."""
    if (own_id := _ID_IN_FRONT.match(place.stem)) and _label(own_id[1]):
        return own_id[1]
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
    name = tidy(folders[-1]) if folders else "takeout"
    return re.sub(r"(?i)^(takeout-\d{8}T\d{6}Z)(-\d+)+$", r"\1", name)  # one export in several archives


def natural_order(participant: str) -> list[tuple[int, str]]:
    """P2 before P10."""
    parts = re.split(r"(\d{1,30})", participant, flags=re.ASCII)
    return [(int(part), part) if index % 2 else (0, part) for index, part in enumerate(parts)]
