"""Reading every file first, then handing over one person at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pacewire_agent.calendars import find_zone
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.minutes import Recording
from pacewire_agent.sources.files.assembly import assemble
from pacewire_agent.sources.files.formats import read_member
from pacewire_agent.sources.files.intake import READABLE, Intake, Spool, Wearer, Who
from pacewire_agent.sources.files.layouts import check_roles
from pacewire_agent.sources.files.members import members
from pacewire_agent.sources.files.naming import natural_order
from pacewire_agent.sources.files.owners import Share, settle_owners
from pacewire_agent.sources.files.replies import gather_pages
from pacewire_agent.sources.files.report import PersonRead, Report
from pacewire_agent.tables.names import listed
from pacewire_agent.tables.options import DEFAULT_OPTIONS, ReadOptions
from pacewire_agent.tables.plausibility import judge_losses

Paths = Iterable[Path | str] | Path | str


class Recordings:
    """The people found. Their minutes wait in a scratch file, and each is loaded when asked for."""

    def __init__(self, spool: Spool, positions: dict[str, int], report: Report) -> None:
        self._spool, self._positions = spool, positions
        self.participants = list(positions)
        self.report = report

    def __len__(self) -> int:
        return len(self.participants)

    def __iter__(self) -> Iterator[Recording]:
        return map(self.recording, self.participants)

    def recording(self, participant: str) -> Recording:
        recording: Recording = self._spool.get(self._positions[participant])
        return recording


@contextmanager
def open_recordings(
    paths: Paths, options: ReadOptions = DEFAULT_OPTIONS, report: Report | None = None
) -> Iterator[Recordings]:
    """Whatever is wrong with the input is raised here, before the first person is handed over."""
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    report = report or Report()
    check_roles(options.columns)
    if options.timezone:
        find_zone(options.timezone)
    with closing(Spool()) as spool:
        positions = {}
        with closing(Intake(options, report)) as intake:
            for path in dict.fromkeys(files):
                for place, stream in members(path):
                    read_member(place, stream, intake)
            _check_mapping(intake, files)
            for participant, wearer in _chosen(_by_participant(intake), options.participant).items():
                if (position := _put_aside(participant, wearer, intake, spool)) is not None:
                    positions[participant] = position
        report.warnings += judge_losses(intake.losses, options.drop_impossible)
        if not positions:
            raise _nothing_found(files, report, intake.advice)
        yield Recordings(spool, positions, report)


def read_recordings(
    paths: Paths, options: ReadOptions = DEFAULT_OPTIONS, report: Report | None = None
) -> Iterator[Recording]:
    with open_recordings(paths, options, report) as recordings:
        yield from recordings


def _put_aside(participant: str, wearer: Wearer, intake: Intake, spool: Spool) -> int | None:
    gather_pages(wearer)
    if recording := assemble(participant, wearer, intake):
        intake.report.people.append(_described(recording))
        return spool.put(recording)
    intake.report.remark("no minute has a value.", participant)
    return None


def _share(who: Who, wearer: Wearer) -> Share:
    pieces = [piece for own in wearer.pieces.values() for piece in own]
    span = min((p.first_second for p in pieces), default=0), max((p.last_second for p in pieces), default=0)
    device = "ActiGraph " if who.actigraph else ""
    return Share(who.clue, who.cell, {device + READABLE[measure].title for measure in wearer.pieces}, span)


def _by_participant(intake: Intake) -> dict[str, Wearer]:
    """A Fitbit and an ActiGraph on one person have their own clocks and steps, so they stay apart."""
    shares = {who: _share(who, wearer) for who, wearer in intake.wearers.items()}
    settle_owners(list(shares.values()), intake.options, intake.report)
    joined: defaultdict[tuple[str, bool], Wearer] = defaultdict(Wearer)
    for who, share in shares.items():
        joined[share.participant, who.actigraph].absorb(intake.wearers[who])
    found = {key: wearer for key, wearer in joined.items() if wearer.pieces or wearer.google_pages}
    wearers = {}
    for (participant, actigraph), wearer in found.items():
        if actigraph and (participant, False) in found:
            participant = f"{participant}-actigraph"
            intake.report.remark("kept apart from the same person's other device.", participant)
        wearers[participant] = wearer
    spellings = Counter(map(str.casefold, wearers))
    for participant in wearers:
        if spellings[participant.casefold()] > 1:
            intake.report.remark("read as different people, though only letter case differs.", participant)
    return {participant: wearers[participant] for participant in sorted(wearers, key=natural_order)}


def _chosen(wearers: dict[str, Wearer], participant: str | None) -> dict[str, Wearer]:
    if participant is None or not wearers:
        return wearers
    if participant in wearers:
        return {participant: wearers[participant]}
    if len(wearers) == 1:
        return {participant: next(iter(wearers.values()))}
    raise InputError(
        f"There is no participant {participant!r} among {listed(list(wearers))}.",
        Advice.on(
            "one_person",
            "Give one of these, or --one-person if the files all belong to one.",
            "Give one of these.",
        ),
    )


def _check_mapping(intake: Intake, paths: list[Path]) -> None:
    for role, name in intake.options.columns.items():
        if name not in intake.columns_found:
            where = listed([str(path) for path in paths], 3)
            fix = Advice.on("roles", f"Check --column {role}={name}.")
            raise InputError.at(where, None, f"no table has a column {name!r}.", fix)


def _described(recording: Recording) -> PersonRead:
    first, last = map(recording.calendar.date_of, (recording.first_minute, recording.received_through - 1))
    return PersonRead(recording.participant, first, last, tuple(recording.channels))


def _nothing_found(paths: list[Path], report: Report, advice: list[str]) -> InputError:
    reasons = [
        *sorted(report.passed_over, key=lambda reason: not reason.startswith("it is ")),
        *report.skipped_rows,
        *(f"impossible {name}" for name in +report.impossible),
    ]
    problem = f"found no minute data ({'; '.join(reasons[:4]) or 'no values'})."
    give = "Give minute-level Fitabase, Takeout or ActiGraph files, or a table"
    named = "whose columns you name with --column time=NAME --column steps=NAME"
    fix = " ".join(dict.fromkeys(advice)) or Advice.on(
        "roles",
        f"{give} {named}. `pacewire trend` reads daily totals.",
        f"{give} with a row for each minute.",
    )
    return InputError.at(listed([str(path) for path in paths], 3), None, problem, fix)
