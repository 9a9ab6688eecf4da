"""Where the readers put what they find. Samples wait on disk, so memory does not grow with the input."""

import datetime as dt
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum, StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.protocol.channels import MINUTE_CHANNELS, Channel, MinuteChannel
from pacewire_agent.protocol.settings import Placement
from pacewire_agent.sources.files.members import Place
from pacewire_agent.sources.files.naming import Clue
from pacewire_agent.sources.files.report import Report
from pacewire_agent.tables.names import find_column
from pacewire_agent.tables.options import ReadOptions
from pacewire_agent.tables.plausibility import Loss

if TYPE_CHECKING:
    from pacewire_agent.sources.google_health.replies import Readings

Seconds = NDArray[np.int64]  # since 1970, on the clock of their origin
Numbers = NDArray[Any]  # floats, NaN where there is no value

# No wearable recorded outside these years. A reset clock says 1970.
_FIRST_SECOND, _END_SECOND = (
    int(dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp()) for year in (1980, 2100)
)


class Ingredient(StrEnum):
    """What a file may hold that is no channel, but that one is worked out from."""

    AXIS_2 = "axis 2"
    AXIS_3 = "axis 3"
    CALORIES = "calories"
    SLEEP_STAGE = "sleep stage"


Measure = Channel | Ingredient
_AXIS = replace(MINUTE_CHANNELS[Channel.COUNTS], meaning="Accelerometer counts on another axis.")
READABLE: dict[Measure, MinuteChannel] = {
    **{channel: MINUTE_CHANNELS[channel] for channel in Channel},
    Ingredient.AXIS_2: replace(_AXIS, title="axis 2", headings=("axis2", "activity_horizontal")),
    Ingredient.AXIS_3: replace(_AXIS, title="axis 3", headings=("axis3", "3rd_axis")),
    Ingredient.SLEEP_STAGE: replace(MINUTE_CHANNELS[Channel.SLEEP], title="sleep stages"),
    Ingredient.CALORIES: MinuteChannel(
        title="calories", unit="kcal", meaning="Energy used.", possible=(0, 100), adds_up=True
    ),
}


class Rank(IntEnum):
    """Where two files have the same minute, the lower rank is taken."""

    USUAL = 0
    SECOND_COPY = 1  # a wide table beside the narrow one, Takeout's JSON beside its CSV
    PHONE = 2  # taken only for a person with no tracker


class NotMinutes(Exception):
    """A file that is passed over. The argument is the reason."""


@dataclass(frozen=True, kw_only=True)
class Origin:
    place: Place
    rank: Rank = Rank.USUAL
    utc: bool = False  # otherwise the wall clock
    epoch_seconds: int = 60
    device: str = ""


class Spool:
    """A nameless scratch file, which the system removes however the process ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="pacewire-")  # noqa: SIM115

    def put(self, value: Any) -> int:
        position = self._file.seek(0, 2)
        pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
        return position

    def get(self, position: int) -> Any:
        self._file.seek(position)
        return pickle.load(self._file)

    def close(self) -> None:
        self._file.close()


class Piece(NamedTuple):
    origin: Origin
    position: int
    first_second: int
    last_second: int


@dataclass
class Wearer:
    """All that one file says about one person, or that all of them do."""

    pieces: defaultdict[Measure, list[Piece]] = field(default_factory=lambda: defaultdict(list))
    # For each measure, minutes ahead of UTC, by the UTC minute of a row that said so.
    offsets: defaultdict[Measure, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    resting_hr: dict[dt.date, int] = field(default_factory=dict)
    timezone: str | None = None
    birth_date: dt.date | None = None  # gives the age, and goes no further
    from_takeout: bool = False
    # The first and last UTC second in each of Takeout's one-day files.
    day_files: dict[dt.date, tuple[int, int]] = field(default_factory=dict)
    google_replies: "Readings | None" = None
    google_pages: list[bytes] = field(default_factory=list)  # until it is known whose they are
    placements: list[Placement] = field(default_factory=list)  # of each file that says

    def absorb(self, other: "Wearer") -> None:
        for name in (each.name for each in fields(self)):
            setattr(self, name, _joined(getattr(self, name), getattr(other, name)))

    def add_resting_hr(self, date: dt.date, rate: float) -> None:
        """Exports pad the days that have none with 0."""
        if 20 <= rate <= 300:
            self.resting_hr[date] = max(int(rate + 0.5), self.resting_hr.get(date, 0))


def _joined(held: Any, more: Any) -> Any:
    """Whatever the order of the files, but for the order of lists."""
    if isinstance(held, dict):
        held.update({key: _joined(held[key], new) if key in held else new for key, new in more.items()})
    elif isinstance(held, list):
        held += more
    elif held is None or (isinstance(more, int) and more > held):
        return more
    return held


class Who(NamedTuple):
    """Somebody in one file. `owners` settles who that is."""

    clue: Clue
    cell: str = ""  # the ID, where the file's rows give it
    actigraph: bool = False


class Intake:
    def __init__(self, options: ReadOptions, report: Report) -> None:
        self.options, self.report = options, report
        self.wearers: defaultdict[Who, Wearer] = defaultdict(Wearer)
        self.columns_found: set[str] = set()  # of those that the options name
        self.losses: dict[str, Loss] = {}  # of steps, by participant
        self.advice: list[str] = []  # for the files of formats that are not read
        self._spool = Spool()

    def note_columns(self, names: Sequence[str]) -> None:
        mapped = self.options.columns.values()
        self.columns_found |= {name for name in mapped if find_column(names, [name]) is not None}

    def add(self, who: Who, origin: Origin, seconds: Seconds, values: dict[Measure, Numbers]) -> None:
        plausible = (seconds >= _FIRST_SECOND) & (seconds < _END_SECOND)
        self.report.skip("dated before 1980 or after 2099", int((~plausible).sum()), origin.place.name)
        if not plausible.any():
            return
        stamps = seconds[plausible].astype(np.uint32)
        for measure, numbers in values.items():
            position = self._spool.put((stamps, numbers[plausible].clip(-1e9, 1e9).astype(np.float32)))
            piece = Piece(origin, position, int(stamps.min()), int(stamps.max()))
            self.wearers[who].pieces[measure].append(piece)

    def samples(self, pieces: list[Piece], first_second: int, end_second: int) -> tuple[Seconds, Numbers]:
        """Those in the span, in the order they were read."""
        seconds, values = [np.empty(0, np.int64)], [np.empty(0)]
        for piece in pieces:
            if piece.first_second < end_second and piece.last_second >= first_second:
                stamps, numbers = self._spool.get(piece.position)
                stamps = stamps.astype(np.int64)
                inside = (stamps >= first_second) & (stamps < end_second)
                seconds.append(stamps[inside])
                values.append(numbers[inside])
        return np.concatenate(seconds), np.concatenate(values)

    def close(self) -> None:
        self._spool.close()
