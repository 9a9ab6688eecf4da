"""One download from a Polar band: read its clock, fetch what has changed, and remove what is old."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TypeVar

from msgspec import Struct

from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.ble.history.drift import Reading
from pacewire_agent.sources.ble.history.driver import BadReply, Driver, Minutes, Visit, batch_of, load_state
from pacewire_agent.sources.ble.history.polar import files, setup
from pacewire_agent.sources.ble.history.polar.protobuf import field
from pacewire_agent.sources.ble.history.polar.timing import Timing
from pacewire_agent.sources.ble.history.polar.transfer import REQUESTS, SERVICE, Transfer
from pacewire_agent.sources.ble.profiles import battery
from pacewire_agent.sources.sleep_logs import log_series

T = TypeVar("T")

_ROOT, _RATES_FOLDER = "/U/0/", "/U/0/AUTOS/"
_DAY_FOLDER, _FILE = re.compile(r"[0-9]{8}/"), re.compile(r"[A-Z0-9_]{1,16}\.BPB")
_GET_LOCAL_TIME, _GET_DISK_SPACE, _FLUSH = 4, 5, 13
_START_SYNC, _STOP_SYNC, _OPEN_SESSION, _END_SESSION = 0, 1, 8, 9
_SET_CLOCK_AT_SECONDS = 5
# Today and yesterday can still change, and stay on the band.
_KEPT_DAYS = 2
# A file that is refused this often no longer holds up the days after it. It is never removed.
_MOST_TRIES = 3
_EDGE_MINUTES, _EDGE_DAYS = 15, 60
# Polar gives the memory's size and no rate. These are cautious guesses.
_BYTES_A_DAY, _MOST_DAYS = 500_000, 21


class Fetched(Struct, array_like=True):
    size: int
    refusals: int = 0  # in a row; none once it is stored
    date: str = ""  # as a day folder's name
    end_minute: int = 0  # of an activity file's dated minutes
    utc_offset_minutes: int = 0


class Progress(Struct):
    """The cursor."""

    timing: Timing | None = None
    files: dict[str, Fetched] = {}
    undated: dict[str, int] = {}  # how many of a file's minutes have been set aside
    # By day, the steps of its first and last minutes, which drift can put in one true minute with another's.
    edges: dict[str, dict[int, int]] = {}
    heart_rate_on: bool | None = None


def download(visit: Visit, cursor: bytes | None) -> Iterator[Batch]:
    band, progress = Transfer(visit), load_state(cursor, Progress)
    band.query(_FLUSH)
    band.notice(_OPEN_SESSION)
    band.notice(_START_SYNC)
    if (level := visit.port.read(battery.PROFILE.characteristic)) and level[0] <= 100:
        visit.battery_percent = level[0]
    if not setup.is_set_up(band):  # new, or reset since
        setup.set_clock(band, visit)
        # Its first file may begin at midnight. Those zeros were not measured, and must replace nothing.
        begun = Reading(now := visit.now(), now)
        progress = Progress(Timing(opened=begun, latest=begun))
        yield batch_of(visit, progress)
        setup.set_up(band, visit)
    wanted = visit.settings.link.wearable_heart_rate_minutes > 0
    if progress.heart_rate_on != wanted:
        setup.switch_heart_rate(band, wanted)
        progress.heart_rate_on = wanted
    yield from _Download(visit, band, progress).run()
    visit.room_days = _room_days(visit, band)
    band.notice(_STOP_SYNC, field(1, True))
    band.notice(_END_SESSION)


def _room_days(visit: Visit, band: Transfer) -> float:
    """The minutes are stored by now, so a bad answer does not fail the download."""
    try:
        if space := band.query(_GET_DISK_SPACE):
            return min(files.read_free_bytes(space) / _BYTES_A_DAY, _MOST_DAYS)
    except BadReply:
        visit.refused += 1
    return _MOST_DAYS


class _Download:
    def __init__(self, visit: Visit, band: Transfer, progress: Progress) -> None:
        self._visit, self._band, self._progress = visit, band, progress
        self._reading = self._read_clock()
        self._timing = progress.timing = progress.timing or Timing()
        self._timing.note(self._reading)
        self._sizes: dict[str, int] = {}
        self._fresh: set[str] = set()  # read and stored in this download
        self._in_doubt = False

    def run(self) -> Iterator[Batch]:
        """What is new comes first, so that a link which never lasts long still gets through it all."""
        yield batch_of(self._visit, self._progress)
        days = sorted(name[:-1] for name in self._list(_ROOT) if _DAY_FOLDER.fullmatch(name))
        for day in days:
            paths = self._files_in(f"{_ROOT}{day}/ACT/") + self._files_in(f"{_ROOT}{day}/SLEEP/", "SLEEPRES")
            if any(map(self._has_changed, paths)):
                yield from self._store_day(day)
        for path in self._files_in(_RATES_FOLDER):
            if path not in self._fresh and self._has_changed(path):
                yield from self._store_rates(path)
        known = self._progress.files
        self._progress.files = {path: known[path] for path in self._sizes if path in known}
        self._progress.undated = {p: n for p, n in self._progress.undated.items() if p in self._sizes}
        yield batch_of(self._visit, self._progress, synced_through=self._synced_through())
        # A file can change and keep its size, so each is read once more before it goes.
        for day in sorted({*days, *(file.date for file in self._progress.files.values())} - {""}):
            if not self._is_old(day) or self._may_remove():
                yield from self._refresh(day)
                if self._is_old(day):
                    self._remove(day, has_folder=day in days)
        yield from self._correct_clock()

    def _read_clock(self) -> Reading:
        before, reply = self._visit.now(), self._band.query(_GET_LOCAL_TIME)
        if reply is None:
            raise BadReply("the band does not tell its time")
        return Reading(files.read_clock(reply), (before + self._visit.now()) / 2)

    def _correct_clock(self) -> Iterator[Batch]:
        # A release that is taken back also takes back the cursor, and with it all memory of the setting.
        if abs(self._reading.error) >= _SET_CLOCK_AT_SECONDS and self._visit.may_delete():
            self._timing.setting = reading = self._read_clock()
            yield batch_of(self._visit, self._progress)
            setup.set_clock(self._band, self._visit)
            self._timing.note_set(reading)
            yield batch_of(self._visit, self._progress)

    def _list(self, folder: str) -> dict[str, int]:
        return files.read_listing(self._band.get(folder) or b"")

    def _files_in(self, folder: str, beginning: str = "") -> list[str]:
        listing = self._list(folder)
        names = sorted(name for name in listing if _FILE.fullmatch(name) and name.startswith(beginning))
        self._sizes |= {folder + name: listing[name] for name in names}
        return [folder + name for name in names]

    def _has_changed(self, path: str) -> bool:
        known = self._progress.files.get(path)
        return known is None or known.size != self._sizes[path] or 0 < known.refusals < _MOST_TRIES

    def _paths_of(self, day: str) -> list[str]:
        known = self._progress.files
        in_folder = f"{_ROOT}{day}/"
        return [p for p in self._sizes if p.startswith(in_folder) or (p in known and known[p].date == day)]

    def _fetch(self, path: str, read: Callable[[bytes], T]) -> T | None:
        """None for a file that is refused. A fault of the link or the framing ends the download."""
        content, before = self._band.get(path), self._progress.files.get(path)
        self._progress.files[path] = fetched = Fetched(self._sizes[path])
        try:
            # Protobuf has no end mark, so a file that lacks its last fields would pass for whole.
            if content is None or len(content) < fetched.size:
                raise BadReply("a file is shorter than its folder says")
            found = read(content)
        except BadReply as fault:
            self._visit.transcript.note(f"! {fault.problem}")
            self._visit.refused += 1
            self._fresh.discard(path)
            fetched.refusals = (before.refusals if before else 0) + 1
            self._in_doubt |= fetched.refusals < _MOST_TRIES
            return None
        self._fresh.add(path)
        return found

    def _store_day(self, day: str) -> Iterator[Batch]:
        """All of its activity files at once, as they may share a minute."""
        minutes: Minutes = defaultdict(dict)
        paths = [path for path in self._sizes if path.startswith(f"{_ROOT}{day}/")]
        for path in paths:
            if "/ACT/" in path and (activity := self._fetch(path, files.read_activity)):
                self._add_activity(path, activity, minutes)
        if minutes[Channel.STEPS]:
            self._join_edges(day, minutes[Channel.STEPS])
        sleeps = [self._fetch(path, files.read_sleep) for path in paths if "/SLEEP/" in path]
        for sleep in filter(None, sleeps):
            series = log_series(sleep.start, sleep.end, sleep.wakings)
            if (first := self._timing.true_minute(series.first_minute)) is not None:
                minutes[Channel.SLEEP] |= dict(enumerate(series.values.tolist(), first))
        yield batch_of(self._visit, self._progress, minutes)

    def _add_activity(self, path: str, activity: files.Activity, minutes: Minutes) -> None:
        fetched, steps, undated = self._progress.files[path], minutes[Channel.STEPS], {}
        fetched.utc_offset_minutes = activity.utc_offset_minutes
        for shown, count in activity.minutes[Channel.STEPS].items():
            if (minute := self._timing.true_minute(shown)) is None:
                undated[shown] = count
                continue
            # A fast clock now and then has two minutes in a true one.
            steps[minute] = steps.get(minute, 0) + count
            fetched.end_minute = max(fetched.end_minute, minute + 1)
            for channel in (Channel.METS, Channel.INTENSITY, Channel.WORN):
                minutes[channel][minute] = activity.minutes[channel].get(shown, MISSING)
        # The zeros after them may only fill the time that a setting of the clock skipped.
        if last := max((shown for shown, count in undated.items() if count), default=0):
            self._set_aside(path, {shown: count for shown, count in undated.items() if shown <= last})

    def _join_edges(self, day: str, steps: dict[int, int]) -> None:
        first, last, edges = min(steps), max(steps), self._progress.edges
        own = {at: n for at, n in steps.items() if n and min(at - first, last - at) < _EDGE_MINUTES}
        for other in edges.keys() - {day}:
            for at, count in edges[other].items():
                if first <= at <= last:
                    steps[at] = steps.get(at, 0) + count
        self._progress.edges = dict(sorted((edges | {day: own}).items())[-_EDGE_DAYS:])

    def _set_aside(self, path: str, steps: dict[int, int]) -> None:
        """Each file once for each count, since today's is read at every download."""
        if (new := len(steps) - self._progress.undated.get(path, 0)) > 0:
            self._progress.undated[path] = len(steps)
            self._visit.undated_minutes += new
            rows = "".join(f"{minute},{count}\n" for minute, count in steps.items())
            name = f"{path.removeprefix(_ROOT).replace('/', '-')}.{min(steps)}.csv"
            self._visit.set_aside(name, f"minute_shown,steps\n{rows}".encode())

    def _store_rates(self, path: str) -> Iterator[Batch]:
        """With every other file of its date, since a series replaces all that it spans."""
        if (rates := self._fetch(path, files.read_heart_rates)) is None:
            yield batch_of(self._visit, self._progress)
            return
        day, samples = f"{rates.date:%Y%m%d}", rates.samples
        others = [other for other in self._paths_of(day) if other.startswith(_RATES_FOLDER)]
        self._progress.files[path].date = day
        for other in others:
            if more := self._fetch(other, files.read_heart_rates):
                self._progress.files[other].date = f"{more.date:%Y%m%d}"
                samples += more.samples if more.date == rates.date else []
        # Their times have no offset, so that of the day's activity file is borrowed.
        activity = (self._progress.files.get(each) for each in self._paths_of(day) if "/ACT/" in each)
        offset = next((file.utc_offset_minutes for file in activity if file), 0)
        by_minute = defaultdict(list)
        for at, bpm in samples:
            if (minute := self._timing.true_minute(at // 60 - offset)) is not None:
                by_minute[minute].append(bpm)
        means = {minute: (2 * sum(each) + len(each)) // (2 * len(each)) for minute, each in by_minute.items()}
        yield batch_of(self._visit, self._progress, {Channel.HEART_RATE: means})

    def _refresh(self, day: str) -> Iterator[Batch]:
        known = self._progress.files
        stale = [path for path in self._paths_of(day) if path not in self._fresh and not known[path].refusals]
        if any(not path.startswith(_RATES_FOLDER) for path in stale):
            yield from self._store_day(day)
        for path in stale:
            if path not in self._fresh and path.startswith(_RATES_FOLDER):
                yield from self._store_rates(path)

    def _synced_through(self) -> int | None:
        """The end of the band's own data, which can lag its clock by 40 minutes."""
        end = max((file.end_minute for file in self._progress.files.values()), default=0)
        return None if self._in_doubt or not end else min(end, int(self._reading.true // 60))

    def _is_old(self, day: str) -> bool:
        """By the true date and by the band's, which may be another."""
        first_kept = (
            dt.datetime.fromtimestamp(max(now, 86_400 * _KEPT_DAYS), dt.UTC) - dt.timedelta(_KEPT_DAYS - 1)
            for now in (self._reading.true, self._reading.shown)
        )
        return day < f"{min(first_kept):%Y%m%d}"

    def _may_remove(self) -> bool:
        return not self._in_doubt and self._visit.may_delete()

    def _remove(self, day: str, *, has_folder: bool) -> None:
        paths = self._paths_of(day)
        if not self._fresh.issuperset(paths) or not self._may_remove():
            return
        for path in paths:
            if path.startswith(_RATES_FOLDER):
                self._band.remove(path)
        if has_folder:
            self._band.remove(f"{_ROOT}{day}/")


POLAR = Driver(
    name="polar-history",
    service=SERVICE,
    characteristic=REQUESTS,
    advertised_names=("Polar Loop", "Polar 360"),
    delivers=("history", "heart-rate", "steps", "mets", "wear", "sleep", "battery"),
    precedence=dict.fromkeys(
        (Channel.STEPS, Channel.METS, Channel.INTENSITY, Channel.WORN, Channel.SLEEP), 16
    )
    | {Channel.HEART_RATE: 26},
    download=download,
    pairs_once=True,
)
