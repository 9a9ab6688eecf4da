"""`summarize`: the day records of existing files, with no study and no server."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click
import msgspec

from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings, WearChoice
from pacewire_agent.tables import ReadOptions

if TYPE_CHECKING:
    from pacewire_agent.minutes import Recording


class _SettingsFile(msgspec.Struct, kw_only=True):
    """A study's own settings file will do: its other sections are passed over."""

    measures: MeasureSettings | None = None
    person: Person = Person()


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--age", type=click.IntRange(1, 120), help="Age in years, for the heart-rate zone.")
@click.option(
    "--resting-hr", type=click.IntRange(25, 150), help="Resting heart rate, in place of the files'."
)
@click.option(
    "--wear-rule",
    type=click.Choice(get_args(WearChoice), case_sensitive=False),
    help="Which minutes count as worn. The default, auto, picks by what a day holds.",
)
@click.option("--calibration", metavar="FILE", help="A calibration model, or the name of a built-in one.")
@click.option(
    "--quantiles", "-k", type=click.IntRange(0, 1439), help="K, the quantiles in a day; 19 by default."
)
@click.option("--join-first", is_flag=True, help="Join runs first and apply the shortest bout length after.")
@click.option("--segments", is_flag=True, help="Also segment each valid day, as an agent does. Slower.")
@click.option(
    "--settings",
    "settings_path",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="A TOML file with a [measures] section, such as a study's. Options override it.",
)
@click.option(
    "--table", type=click.Choice(["days", "bouts"]), default="days", show_default=True, help="What to print."
)
@recording_options
@format_option
def summarize(paths: tuple[Path, ...], table: str, reading: ReadOptions, style: str, **choices: Any) -> None:
    """Measure each day in Fitabase, Takeout, ActiGraph or other minute files.

    A PATH is a file, a folder or an archive. What was read and what was left out goes to standard error.
    """
    from dataclasses import replace

    from pacewire_agent.protocol.day_rows import BOUT_COLUMNS, DAY_COLUMNS
    from pacewire_agent.sources.files import open_recordings

    settings = _settings(**choices)
    with open_recordings(
        paths, replace(reading, timezone=reading.timezone or settings.person.timezone)
    ) as found:
        for line in found.report.lines():
            say(line)
        write_rows(_rows(found, settings, table), DAY_COLUMNS if table == "days" else BOUT_COLUMNS, style)


def _settings(
    *,
    settings_path: Path | None,
    calibration: str | None,
    age: int | None,
    resting_hr: int | None,
    wear_rule: str | None,
    quantiles: int | None,
    join_first: bool,
    segments: bool,
) -> Settings:
    from pacewire_agent.errors import InputError
    from pacewire_agent.presets.calibration_files import load_calibration
    from pacewire_agent.tables import read_settings

    file = _SettingsFile(measures=MeasureSettings())
    if settings_path:
        file = read_settings(settings_path, _SettingsFile, other_sections=True)
    if file.measures is None:
        raise InputError.at(str(settings_path), None, "there is no [measures] section.", "Add one.")
    measures = {"wear_rule": wear_rule, "quantiles": quantiles, "join_first": join_first or None}
    if not segments and file.measures.segments == "auto":
        measures["segments"] = "off"
    return Settings(
        person=msgspec.structs.replace(file.person, **_given({"age": age, "resting_hr": resting_hr})),
        measures=msgspec.structs.replace(file.measures, **_given(measures)),
        calibration=load_calibration(calibration) if calibration else None,
    )


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _rows(recordings: Iterable["Recording"], settings: Settings, table: str) -> Iterator[dict[str, Any]]:
    from pacewire_agent import measures
    from pacewire_agent.protocol.day_rows import bout_rows, day_row
    from pacewire_agent.sources.files.caveats import Caveats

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
        say(line)


COMMANDS = [summarize]
