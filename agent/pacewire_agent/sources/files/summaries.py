"""Measuring files in this process, with no store: what `summarize` does, as a command and in Python."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from pacewire_agent import measures
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Recording
from pacewire_agent.presets.calibration_files import load_calibration
from pacewire_agent.protocol.day_rows import BOUT_COLUMNS, DAY_COLUMNS, bout_rows, day_row
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings
from pacewire_agent.sources.files.caveats import Caveats
from pacewire_agent.sources.files.recordings import open_recordings
from pacewire_agent.tables import ReadOptions, read_settings
from pacewire_agent.tables.overriding import overridden

TABLES = {"days": DAY_COLUMNS, "bouts": BOUT_COLUMNS}


class _SettingsFile(msgspec.Struct, kw_only=True):
    """A study's own settings file will do: its other sections are passed over."""

    measures: MeasureSettings | None = None
    person: Person = Person()


def summary_settings(
    *,
    settings_path: Path | None,
    calibration: str | None,
    age: int | None,
    resting_hr: int | None,
    wear_rule: str | None,
    quantiles: int | None,
    join_first: bool,
    segments: bool,
    placement: str | None = None,
    sleep_scoring: str | None = None,
) -> Settings:
    file = _SettingsFile(measures=MeasureSettings())
    if settings_path:
        file = read_settings(settings_path, _SettingsFile, other_sections=True)
    if file.measures is None:
        raise InputError.at(str(settings_path), None, "there is no [measures] section.", "Add one.")
    given = {"wear_rule": wear_rule, "quantiles": quantiles, "join_first": join_first or None}
    given |= {"placement": placement, "sleep_scoring": sleep_scoring}
    if not segments and file.measures.segments == "auto":
        given["segments"] = "off"
    return Settings(
        person=overridden(file.person, age=age, resting_hr=resting_hr),
        measures=overridden(file.measures, **given),
        calibration=load_calibration(calibration) if calibration else None,
    )


@contextmanager
def summary_rows(
    paths: Iterable[Path], reading: ReadOptions, settings: Settings, table: str, tell: Callable[[str], None]
) -> Iterator[Iterator[dict[str, Any]]]:
    """The rows of one of `TABLES`, a person at a time. `tell` hears what was read and what was left out."""
    reading = replace(reading, timezone=reading.timezone or settings.person.timezone)
    with open_recordings(paths, reading) as found:
        for line in found.report.lines():
            tell(line)
        yield _rows(found, settings, table, tell)


def _rows(
    recordings: Iterable[Recording], settings: Settings, table: str, tell: Callable[[str], None]
) -> Iterator[dict[str, Any]]:
    caveats = Caveats("Give --age.")
    for recording in recordings:
        records = measures.summarize(recording, settings)
        caveats.add(recording, records, settings)
        for record in records:
            if table == "days":
                yield day_row(recording.participant, record)
            else:
                yield from bout_rows(recording.participant, record)
    for line in caveats.lines():
        tell(line)
