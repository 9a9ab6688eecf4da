"""Devices' files that are not read, and what turns each into one that is."""

import re
from typing import NamedTuple

from pacewire_agent.tables.decoding import Stream, peek_text
from pacewire_agent.tables.grids import NotATable

_TABLE = "a CSV table with a time and the steps or heart rate of each minute"
_FROM_RAW = f"Derive steps from it with a program such as GGIR or stepcount, and save {_TABLE}."


class _Format(NamedTuple):
    what: str
    fix: str
    signature: str  # in its first bytes
    extensions: str = ""  # for a file that is not text


_FORMATS = (
    _Format(
        "an Apple Health XML export, whose samples span several minutes and overlap between devices",
        "Have an export app write one device's steps as CSV, with a row for each minute or each day.",
        r"<!DOCTYPE HealthData|<HealthData\b|(?s:<ClinicalDocument.*Health Data Export)"
        r"|\APK(?s:.{28})apple_health_export/",
    ),
    _Format(
        "a FIT file, as Garmin and other watches write",
        f"Convert it with the FIT SDK's FitCSVTool or a like program, and save {_TABLE}.",
        r"\A[\x0c\x0e](?s:.{7})\.FIT",
        "fit",
    ),
    _Format(
        "an ActiGraph file of raw acceleration, a .gt3x or its CSV",
        "Have ActiLife make an .agd file or a CSV of counts from it, with epochs of 60 seconds or less.",
        r"\APK(?s:.{28})(log\.bin|info\.txt|activity\.bin)|\ASerial Number: (?s:.*)\nSample Rate: "
        r"|Created By ActiGraph(?s:.*)\nEpoch Period \(hh:mm:ss\) 00:00:00\b",
        "gt3x",
    ),
    _Format("an Axivity .cwa file of raw acceleration", _FROM_RAW, r"\AMD\xfc\x03", "cwa"),
    _Format(
        "a GENEActiv file of acceleration",
        _FROM_RAW,
        r"\A\W*Device Identity\s|(?m:^\W*Device Type\W+GENEActiv)",
    ),
    _Format(
        "an Actiwatch file, whose counts are not ActiGraph's, so that no cut point here fits them",
        "Use Actiware or GGIR for it. Only its time with another device's steps or heart rate can be read.",
        r"\A.{0,30}(Actiware[ -]Export|exportation Actiware)|(?m:^\W*Actiwatch (Type|Serial|Data Prop))"
        r"|(?i:\bactivity\W+marker\W+white ?light\b)",
        "awd|aw[3-7]",
    ),
    _Format(
        "an activPAL file of events or raw acceleration",
        "Have PALanalysis or PALbatch export epochs of 60 seconds or less as CSV, with their StepCount.",
        r"DataCount.*ActivityCode|ActivityCode.*CumulativeStepCount|Event Type.*Cumulative Step Count",
        "datx|pal",
    ),
)


class ForeignFormat(NotATable):
    """A known format that has to be converted first."""


def refuse_foreign(stream: Stream, name: str) -> None:
    text = peek_text(stream)
    head = text or stream.peek()[:256].decode("latin-1")
    for known in _FORMATS:
        # Actiwatch's .awd is text, but has no signature.
        by_name = known.extensions and re.search(rf"(?i)\.({known.extensions})(/|$)", name)
        if re.search(known.signature, head[:1000]) or (by_name and not re.search(r"[,;\t]", text)):
            raise ForeignFormat.at(name, None, f"it is {known.what}.", known.fix)
