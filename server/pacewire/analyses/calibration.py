"""A calibration from two folders of files, and its results kept in a study for the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec
import sqlalchemy as sa

from pacewire.analyses.results import Result, chosen_table
from pacewire.cohort.calibration.alignment import MAX_OFFSET_MINUTES
from pacewire.cohort.calibration.pairing import FEATURE_CHANNELS, Wearer, pair_minutes
from pacewire.cohort.calibration.results import Calibration
from pacewire.cohort.calibration.tables import TABLES, dates_by_offset
from pacewire.cohort.progress import Progress, silent
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.function_tables import calibration_wearers
from pacewire.store.people import all_participants
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files import open_recordings
from pacewire_agent.tables import PARTICIPANT_NAMES, Table, read_table
from pacewire_agent.tables.names import listed
from pacewire_agent.tables.options import DEFAULT_OPTIONS, ReadOptions

_FACT = "calibration"
_FEATURES = {"steps": Channel.STEPS, "mets": Channel.METS, "intensity": Channel.INTENSITY}
_BODY_SIZES = {
    "height": ("height_cm", "height_m", "height_in", "stature"),
    "weight": ("weight_kg", "weight_lb", "weight_lbs", "mass", "mass_kg"),
    "BMI": ("body_mass_index",),
}


def train_calibration(
    fitbit: Path,
    actigraph: Path,
    tell: Progress,
    *,
    people: Path | None = None,
    features: Sequence[str] = (),
    method: str | None = None,
    max_offset_minutes: int = MAX_OFFSET_MINUTES,
    seed: int = 0,
    reading: ReadOptions = DEFAULT_OPTIONS,
) -> Calibration:
    from pacewire.cohort.calibration.comparison import calibrate

    if unknown := [name for name in features if name not in _FEATURES]:
        raise InputError(f"{unknown[0]!r} is not a feature.", f"Choose from {', '.join(_FEATURES)}.")
    bodies = read_bodies(read_table(people, reading)) if people else {}
    channels = [channel for name, channel in _FEATURES.items() if name in features or not features]
    wearers = pair_folders(
        fitbit, actigraph, channels, max_offset_minutes=max_offset_minutes, reading=reading, progress=tell
    )
    for wearer in wearers:
        _tell_alignment(wearer, tell)
        if people and wearer.participant not in bodies:
            tell(f"{wearer.participant}: no body size in {people}.")
    found = calibrate(wearers, channels, method=method, bodies=bodies, seed=seed, progress=tell)
    tell(f"Kept {found.model.method}. {found.reason}")
    return found


def _tell_alignment(wearer: Wearer, tell: Progress) -> None:
    used = dates_by_offset(wearer.alignments)
    spells = "; ".join(f"{words} on {len(dates)} days" for words, dates in used.items())
    tell(
        f"{wearer.participant}: " + (f"the ActiGraph's clock is {spells}." if used else "no day can be used.")
    )
    for day in wearer.alignments:
        if day.left_out:
            tell(f"{wearer.participant}: left out {day.date}, {day.left_out}.")


def calibration_table(found: Calibration, name: str) -> Result:
    rows = chosen_table(TABLES, name)(found)
    return Result(rows, list(rows[0]))


def pair_folders(
    fitbit: Path,
    actigraph: Path,
    channels: Sequence[Channel] = FEATURE_CHANNELS,
    *,
    max_offset_minutes: int = MAX_OFFSET_MINUTES,
    reading: ReadOptions = DEFAULT_OPTIONS,
    progress: Progress = silent,
) -> list[Wearer]:
    """Everybody with files in both folders. The readers drop the minutes that files repeat."""
    with open_recordings([fitbit], reading) as fitbits, open_recordings([actigraph], reading) as actigraphs:
        both = [name for name in fitbits.participants if name in actigraphs.participants]
        if not both:
            raise InputError(
                f"Nobody is in both folders: {fitbit} has {listed(fitbits.participants)}, "
                f"and {actigraph} has {listed(actigraphs.participants)}.",
                "Begin a person's file names with one ID, as in 7_FB_minuteSteps.csv and 7_AG.agd.",
            )
        wearers = [
            pair_minutes(fitbits.recording(name), actigraphs.recording(name), channels, max_offset_minutes)
            for name in both
        ]
        for device, found in (("Fitbit", fitbits), ("ActiGraph", actigraphs)):
            for line in found.report.lines():
                progress(f"{device}: {line}")
            if alone := [name for name in found.participants if name not in both]:
                progress(f"Left out {listed(alone)}: there are {device} files only.")
    return wearers


def read_bodies(table: Table) -> dict[str, dict[str, float]]:
    """Height, weight and BMI by participant. Only correlations are taken, so any one unit will do."""
    people = table.text(table.need(*PARTICIPANT_NAMES))
    columns = {
        size: column for size, aliases in _BODY_SIZES.items() if (column := table.find(size, *aliases))
    }
    if not columns:
        problem = f"there is no height, weight or BMI column among {listed(table.columns)}."
        raise InputError.at(table.name, None, problem, "Add one, or name it with --column weight=NAME.")
    bodies: dict[str, dict[str, float]] = {}
    for size, column in columns.items():
        for row, (person, value) in enumerate(zip(people, table.numbers(column).tolist(), strict=True)):
            if value <= 0:
                raise table.error(
                    row, f"{value:g} cannot be a {size}.", "Correct it, or leave the cell empty."
                )
            if person and value > 0 and bodies.setdefault(person, {}).setdefault(size, value) != value:
                raise table.error(row, f"{person} has a second, different {size}.", "Keep one row a person.")
    for body in bodies.values():
        if "BMI" not in columns and body.keys() >= {"height", "weight"}:
            body["weight / height squared"] = body["weight"] / body["height"] ** 2
    return bodies


def save_calibration(study: Study, calibration: Calibration, *, actor: str) -> None:
    """Replaces the earlier one. Each wearer's results are a row of their own, so that they can be erased."""
    content = msgspec.to_builtins(calibration)
    with study.store.writing() as db:
        keys: Mapping[str, int] = {row.study_id: row.id for row in all_participants(db)}
        rows = [
            {"position": position, "participant_id": keys.get(wearer["participant"]), "content": wearer}
            for position, wearer in enumerate(content.pop("wearers"))
        ]
        db.execute(sa.delete(calibration_wearers))
        db.execute(sa.insert(calibration_wearers), rows)
        write_fact(db, _FACT, content)
        audit.record(db, actor, "calibrate", detail=f"{calibration.model.method}, {len(rows)} wearers")


def stored_calibration(study: Study) -> Calibration | None:
    with study.store.reading() as db:
        content = read_fact(db, _FACT)
        query = sa.select(calibration_wearers.c.content).order_by(calibration_wearers.c.position)
        wearers = list(db.scalars(query))
    return msgspec.convert(content | {"wearers": wearers}, Calibration) if content else None
