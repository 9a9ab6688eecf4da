"""Whose each file is, decided once all of them are known.

The ID is the part of the paths that differs. Whatever could make one person of two, or two of one, stops
the reading with the mapping as far as it could be guessed.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, permutations
from typing import TypeVar

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.sources.files import naming
from pacewire_agent.sources.files.members import path_parts
from pacewire_agent.sources.files.naming import Clue, Likeness, likeness
from pacewire_agent.sources.files.report import Report
from pacewire_agent.tables.names import listed
from pacewire_agent.tables.options import ReadOptions

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

_STATE_IT = Advice.on(
    "owners",
    "Say whose they are with --owner FILE=ID, where FILE can be a folder or hold a *, or show where the ID "
    "stands, as in --owner '{id}/*/steps.csv'. --one-person joins them all.",
    "Say whose each file is.",
)
# A folder further above a file than this is the computer's, and not the study's.
_NEAR_FOLDERS = 3
_YEAR_SECONDS = 31_556_952


class UnclearOwners(InputError):
    """The paths do not settle who is who. `owners` is the best guess, fit for `ReadOptions.owners`."""

    owners: dict[str, str]


@dataclass(eq=False)
class Share:
    """What one file holds of one person."""

    clue: Clue
    cell: str = ""  # the ID, where the file's rows give it
    measures: Collection[str] = ()
    span: tuple[float, float] = (0, 0)  # seconds since 1970
    participant: str = ""
    # The labels in its path that tell it from other files and were not taken as the ID.
    above: list[str] = field(default_factory=list)
    below: list[str] = field(default_factory=list)


Doubt = tuple[str, Sequence[Share]]


def grouped(things: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for thing in things:
        groups[key(thing)].append(thing)
    return groups


def settle_owners(shares: Sequence[Share], options: ReadOptions, report: Report) -> None:
    """Gives each share its participant."""
    unstated = _apply_stated(shares, options)
    guessed = [share for share in unstated if not share.cell]
    doubts = list(_guess(guessed, options, {share.participant for share in shares})) if guessed else []
    if guessed and options.one_person:
        only, doubts = options.participant or guessed[0].participant, []
        for share in guessed:
            share.participant = only
    elif guessed:
        doubts += [*_merged(guessed), *_split(shares, set(guessed)), *_unpaired(shares, guessed)]
    doubts += _same_cell([share for share in unstated if share.cell], options)
    for problem, concerned in doubts[:1]:
        error = UnclearOwners(f"{problem} The best guess is: {_shown(concerned)}.", _STATE_IT)
        error.owners = {share.clue.name: share.participant for share in _sole(shares)}
        raise error
    for share in shares:
        report.owners.setdefault(share.clue.name, []).append(share.participant)
    people = {share.participant for share in guessed}
    vague = [s for s in guessed if likeness(s.participant) <= Likeness.WORD or _may_be_chunk(s)]
    if len(people) > 1 and vague:
        text = f"Names that do not look like IDs were taken as people: {_shown(vague)}."
        report.warn(Advice.on("owners", f"{text} --owner overrides it.", text))


def _may_be_chunk(share: Share) -> bool:
    """steps_1.csv and steps_2.csv."""
    return len(share.participant) == 1 and re.split(r"[ _-]", share.clue.place.stem)[1:][-1:] == [
        share.participant
    ]


def _shown(shares: Sequence[Share]) -> str:
    paths = [share.clue.place.parts for share in shares]
    common = next((n for n, parts in enumerate(zip(*paths, strict=False)) if len(set(parts)) > 1), -1)
    pairs = (f"{'/'.join(p[common:])} = {s.participant}" for p, s in zip(paths, shares, strict=True))
    return listed(list(dict.fromkeys(pairs)), 8)


def _sole(shares: Sequence[Share]) -> list[Share]:
    """Those of the files that hold one person."""
    counts = Counter(share.clue for share in shares)
    return [share for share in shares if counts[share.clue] == 1]


def _apply_stated(shares: Sequence[Share], options: ReadOptions) -> list[Share]:
    """Returns the shares of one-person files of which the options say nothing."""
    for share in shares:
        share.participant = share.cell
    unstated, used = [], set[str]()
    names = {share.clue.name for share in shares}
    patterns = [key for key in options.owners if key not in names]
    for share in _sole(shares):
        found = {key: said for key in patterns if (said := share.clue.answer(key, options.owners[key]))}
        used |= found.keys()
        if stated := options.owners.get(share.clue.name) or next(iter(found.values()), ""):
            share.participant = stated
        else:
            unstated.append(share)
    if shares and (unused := [key for key in patterns if key not in used]):
        raise InputError(
            f"The owner's pattern {unused[0]} fits no file of one person that was read.", "Correct it."
        )
    return unstated


def _parts(share: Share, options: ReadOptions) -> tuple[str, ...]:
    root = path_parts(options.root) if options.root else ()
    return share.clue.parts[len(root) if share.clue.parts[: len(root)] == root else 0 :]


def _years(share: Share, before: int = 0, after: int = 0) -> range:
    first, last = (1970 + int(second // _YEAR_SECONDS) for second in share.span)
    return range(first - before, last + after + 1) if any(share.span) else naming.ANY_YEAR


def _guess(shares: list[Share], options: ReadOptions, known: set[str]) -> Iterator[Doubt]:
    """Takes each path's likeliest label, of those that not every path has."""
    trails = {s: s.clue.labels(_parts(s, options), s.measures, _years(s, 1, 3)) for s in shares}
    common = set.intersection(*map(set, trails.values()))
    differing = {label for trail in trails.values() for label in trail} - common
    best = max(map(likeness, differing), default=Likeness.OCCASION)
    # In P01/morning.csv and P01/evening.csv the person is what the paths share.
    near = [label for label in trails[shares[0]][-_NEAR_FOLDERS - 1 :] if label in common]
    longest = max(map(len, differing), default=0)
    plain = [
        n for n in near if naming.is_plain_id(n) and (likeness(n) > best or (n.isdecimal() and longest < 3))
    ]
    last = [n for n in near if n == trails[shares[0]][-1]]
    rivals = [n for n in near if naming.may_be_id(n) or (n in last and likeness(n) is Likeness.NUMBER)]
    # A folder such as grant-2310, above the one that was named, is nobody.
    above = {naming.bare(name) for name in shares[0].clue.place.folders[: -shares[0].clue.place.depth]}
    rivals = [n for n in rivals if n not in above or n in last or not re.search("[a-z]{3}", n)]
    kept = {*plain[-1:], *(near[-1:] if not differing else rivals[-1:] if best < Likeness.NUMBER else [])}
    one_default = len({share.clue.default for share in shares}) == 1
    for share, trail in trails.items():
        clue = share.clue
        own = [label for label in trail if label in differing or label in kept]
        own = own or [
            label
            for label in trail[-1:]
            if label == naming.bare(clue.place.stem) and naming.is_plain_id(label)
        ]
        merits = [
            (n in known or (clue.declared and n == clue.default), likeness(n), naming.is_plain_id(n))
            for n in own
        ]
        at = merits.index(max(merits)) if own else 0
        share.participant = own[at] if own else clue.default
        share.above, share.below = own[:at], own[at + 1 :]
        if not differing and not plain and one_default and (own or not options.root):
            share.participant, share.above, share.below = clue.default, [], []
        elif not own and (differing or not options.participant):
            yield "Nothing in a file's path says whose it is.", [share, *shares]
        elif differing and likeness(share.participant) <= Likeness.GROUP and not max(merits)[0]:
            yield f"{share.participant} does not look like a person.", [share, *shares]
    if differing and all(s.participant.isdecimal() and int(s.participant) in _years(s) for s in shares):
        yield "The names could be years.", shares
    for label, own_shares in grouped(shares, lambda share: share.participant).items():
        # STEP-01 is a folder's whole name, though it holds a word for a content.
        whole, *others = {share.clue.default for share in own_shares}
        if (
            not others
            and label not in known
            and likeness(label) < Likeness.ID
            and naming.bare(whole) == label
        ):
            for share in own_shares:
                share.participant = whole


def _overlap(groups: Iterable[Sequence[Share]]) -> bool:
    """Whether two of the groups have the same measure at the same time."""
    spans = sorted(
        (measure, *share.span, number)
        for number, shares in enumerate(groups)
        for share in shares
        for measure in share.measures
        if any(share.span)
    )
    return any(a[0] == b[0] and a[3] != b[3] and b[1] <= a[2] for a, b in pairwise(spans))


def _merged(shares: list[Share]) -> Iterator[Doubt]:
    """One ID in paths that differ by more than a channel, a date or a visit."""
    for participant, own in grouped(shares, lambda share: share.participant).items():
        problem, sure = f"The files of {participant} could be several people's.", likeness(participant)

        def rest(labels: Iterable[str], least: Likeness, participant: str = participant) -> tuple[str, ...]:
            others = (naming.bare(label.replace(participant, "").strip(" _-.")) for label in labels)
            return tuple(label for label in others if label and likeness(label) >= least)

        named = {s: rest(s.above + s.below, Likeness.GROUP) for s in own}
        sites = {tuple(n for n in labels if likeness(n) is Likeness.GROUP) for labels in named.values()}
        if len(sites - {()}) > 1 or any(likeness(n) is Likeness.ID for s in own for n in named[s]):
            yield problem, own
        for measure in {measure for share in own for measure in share.measures}:
            alike = [share for share in own if measure in share.measures]
            for rivals in grouped(alike, lambda share: naming.portion(share.clue.place.stem)).values():
                # Under a sure ID any other word is a visit's, unless the files cover the same time.
                least = Likeness.NUMBER if sure is Likeness.ID else Likeness.GROUP
                paths = {(rest(s.above, Likeness.GROUP), rest(s.below, least)) for s in rivals}
                copies = {
                    naming.copy_marks(s.clue.parts) for s in rivals if not naming.holds_id(s.clue, sure)
                }
                marks = {s: (named[s], naming.occasions(s.clue.parts[-_NEAR_FOLDERS:])) for s in rivals}
                if len(paths) > 1 or len(copies) > 1 or _overlap(grouped(rivals, marks.get).values()):
                    yield problem, rivals


def _split(shares: Sequence[Share], guessed: set[Share]) -> Iterator[Doubt]:
    """IDs with something in common. Those that differ only with the channel are joined."""
    kin: defaultdict[Hashable, list[Share]] = defaultdict(list)
    for share in shares:
        for mark in naming.kinship(share.participant):
            kin[mark].append(share)
        if share in guessed and likeness(share.participant) < Likeness.ID:
            for label in (label for label in share.above if likeness(label) >= Likeness.WORD):
                kin["/", label].append(share)
    for key, family in kin.items():
        people = grouped(family, lambda share: share.participant)
        if len(people) < 2 or guessed.isdisjoint(family):
            continue
        measures = [{measure for share in own for measure in share.measures} for own in people.values()]
        apart = not any(a & b for a, b in permutations(measures, 2))
        if isinstance(key, int):
            core, codes = naming.shared_id(list(people)), {naming.code(name) for name in people}
            if apart and core and all(share in guessed or share.participant == core for share in family):
                for share in family:
                    share.participant = core
                continue
            if not apart and len(codes - {""}) == len(people):
                continue
        elif _overlap(people.values()) and len(set(map(str.casefold, people))) == len(people):
            continue
        yield f"{listed(list(people), 4)} could be one person.", family


def _unpaired(shares: Sequence[Share], guessed: list[Share]) -> Iterator[Doubt]:
    """One with only steps and one with only heart rate, whose names follow no one pattern."""
    people = grouped((share for share in shares if share.measures), lambda share: share.participant)
    kinds = grouped(people, lambda name: frozenset(m for share in people[name] for m in share.measures))
    unsure = {share.participant for share in guessed if likeness(share.participant) < Likeness.ID}
    for (these, names), (those, others) in permutations(kinds.items(), 2):
        shapes = {re.sub(r"\d+", "0", other) for other in others}
        for name in unsure.intersection(names) if these.isdisjoint(those) else ():
            if re.sub(r"\d+", "0", name) not in shapes:
                yield f"{name} and {others[0]} could be one person.", people[name] + people[others[0]]


def _same_cell(shares: list[Share], options: ReadOptions) -> Iterator[Doubt]:
    """An app can call every wearer user 1, while the folders say who it is."""
    for cell, own in grouped(shares, lambda share: share.cell).items():
        in_path = {share: naming.id_in_path(_parts(share, options)[-_NEAR_FOLDERS - 1 :]) for share in own}
        if len(set(in_path.values()) - {""}) > 1:
            for share, label in in_path.items():
                share.participant = label or cell
            yield f"Files under different IDs all hold the participant {cell}.", own
