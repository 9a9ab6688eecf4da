"""How a study is going: enrolment, flow, retention, adherence, and who its people are.

It reads what `monitoring` keeps for each person, and no days, so that a page can show it at once.
"""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from pacewire.store.cohort_tables import characteristics
from pacewire.store.labels import MOST_VALUES
from pacewire.store.sight import HIDDEN_TEXT
from pacewire.store.tables import participants
from pacewire.store.trial_tables import adherence, allocations, visit_states
from pacewire.study import Study

STANDINGS = ("Yet to start", "Taking part", "Finished", "Withdrew")
# An arm's name, or None for those with none.
Arm = str | None

_ARM = allocations.c.arm
_ALLOCATED = participants.outerjoin(allocations)
_PEOPLE = sa.select(
    _ARM,
    participants.c.enrolled_at,
    participants.c.withdrawn_at.is_not(None),
    participants.c.withdrawal_reason,
    adherence.c.start_date,
    adherence.c.stale_at.is_(None),
    adherence.c.weeks,
).select_from(_ALLOCATED.outerjoin(adherence))


class Sums(NamedTuple):
    people: int = 0
    total: float = 0
    squares: float = 0

    def plus(self, other: "Sums") -> "Sums":
        return Sums(self.people + other.people, self.total + other.total, self.squares + other.squares)

    @property
    def mean(self) -> float | None:
        return self.total / self.people if self.people else None

    @property
    def sd(self) -> float | None:
        if self.people < 2:
            return None
        return math.sqrt(max(self.squares - self.total**2 / self.people, 0) / (self.people - 1))


@dataclass
class Group:
    """The people of one arm, or of all."""

    joined: list[dt.date] = field(default_factory=list)  # when each was enrolled, or started if earlier
    standings: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)  # for withdrawing
    weeks: list[bytes] = field(default_factory=list)  # each person's, as `adherence` has them
    withdrew: list[bool] = field(default_factory=list)
    visits: Counter[tuple[str, str]] = field(default_factory=Counter)  # by visit and state
    amounts: defaultdict[str, Sums] = field(default_factory=lambda: defaultdict(Sums))
    categories: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))

    @property
    def people(self) -> int:
        return len(self.joined)

    def weekly_days(self) -> NDArray[np.int64]:
        """A row for each study week: the days expected, and those that are valid."""
        longest = max(map(len, self.weeks), default=0)
        cells = np.frombuffer(b"".join(weeks.ljust(longest, b"\0") for weeks in self.weeks), np.uint8)
        sums: NDArray[np.int64] = cells.reshape(len(self.weeks), longest // 2, 2).sum(axis=0, dtype=np.int64)
        return sums

    def retention(self) -> list[float]:
        """The Kaplan-Meier share that has not withdrawn by the end of each study week."""
        lengths = np.array([len(weeks) // 2 for weeks in self.weeks], np.int64)
        withdrew = np.array(self.withdrew, bool)
        lengths = np.maximum(lengths, withdrew)  # leaving before the start counts in the first week
        at_risk = np.bincount(lengths)[::-1].cumsum()[::-1][1:]
        left = np.bincount(lengths, withdrew)[1:]
        return list(np.cumprod(1 - left / at_risk).tolist())


@dataclass(frozen=True)
class StudyProgress:
    everybody: Group
    arms: dict[Arm, Group]  # empty where nobody in sight has an arm


def read_progress(study: Study, today: dt.date) -> StudyProgress:
    everybody, arms = Group(), defaultdict[Arm, Group](Group)
    spellings: dict[str, str] = {}
    with study.store.reading() as db:
        for arm, enrolled_at, withdrew, reason, start, closed, weeks in db.execute(_PEOPLE):
            waiting = start is None or start > today
            standing = STANDINGS[3 if withdrew else 0 if waiting else 2 if closed else 1]
            joined = min(enrolled_at.date(), start or dt.date.max)
            for group in (everybody, arms[arm]):
                group.joined.append(joined)
                group.standings[standing] += 1
                group.weeks.append(weeks or b"")
                group.withdrew.append(withdrew)
                if withdrew:
                    why = reason or "No reason given"
                    group.reasons[spellings.setdefault(why.casefold(), why)] += 1
        _add_summaries(db, study, everybody, arms)
    ordered = sorted(arms, key=lambda arm: (arm is None, (arm or "").casefold()))
    return StudyProgress(everybody, {arm: arms[arm] for arm in ordered} if any(arms) else {})


def _add_summaries(db: sa.Connection, study: Study, everybody: Group, arms: defaultdict[Arm, Group]) -> None:
    def by_arm(table: sa.Table | None, keys: Sequence[Any], figures: Sequence[Any], *where: Any) -> Any:
        source = _ALLOCATED if table is None else _ALLOCATED.join(table)
        query = sa.select(_ARM, *keys, *figures).select_from(source).where(*where).group_by(_ARM, *keys)
        return [(group, *rest) for arm, *rest in db.execute(query) for group in (everybody, arms[arm])]

    def sums(column: sa.Column[Any]) -> list[Any]:
        value = sa.cast(column, sa.Double)
        return [
            sa.func.count(value),
            *(sa.func.coalesce(sa.func.sum(each), 0.0) for each in (value, value * value)),
        ]

    count, held, visits = [sa.func.count()], characteristics.c, study.settings.design.visits
    for group, visit, state, people in by_arm(
        visit_states, [visit_states.c.visit, visit_states.c.state], count
    ):
        group.visits[visit, state] += people
    amounts: list[Any] = [
        (group, "Age", *rest) for group, *rest in by_arm(None, [], sums(participants.c.age))
    ]
    amounts += by_arm(characteristics, [held.name], sums(held.number), held.number.is_not(None))
    for first in visits[:1]:
        rows = by_arm(visit_states, [], sums(visit_states.c.steps), visit_states.c.visit == first.name)
        amounts += [(group, f"Steps a day at {first.name}", *rest) for group, *rest in rows]
    for group, name, *figures in amounts:
        group.amounts[name] = group.amounts[name].plus(Sums(*figures))
    site = participants.c.site
    categories: list[Any] = [
        (group, "Site", *rest) for group, *rest in by_arm(None, [site], count, site.is_not(None))
    ]
    categories += by_arm(characteristics, [held.name, held.category], count, held.category != HIDDEN_TEXT)
    for group, name, value, people in categories:
        group.categories[name][value] += people
    for name in [name for name, values in everybody.categories.items() if len(values) > MOST_VALUES]:
        del everybody.categories[name]
