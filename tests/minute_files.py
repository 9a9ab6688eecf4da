"""Small invented minute files, and a short way to read them."""

import datetime as dt

from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files import Report, read_recordings
from pacewire_agent.tables import ReadOptions

START = dt.datetime(2024, 1, 13)


def moments(count, start=START, seconds=60):
    return [start + dt.timedelta(seconds=seconds * n) for n in range(count)]


def fitabase_time(moment):
    return f"{moment.month}/{moment.day}/{moment.year} {moment.hour % 12 or 12}:{moment:%M:%S %p}"


def csv_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def write(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(rows if isinstance(rows, str) else csv_text(rows), encoding="utf-8")
    return path


def step_rows(count=120, start=START, spell=str):
    return [["time", "steps"], *([spell(moment), n % 97] for n, moment in enumerate(moments(count, start)))]


def read(*paths, **options):
    """The recordings by participant, and the report."""
    report = Report()
    recordings = read_recordings(paths, ReadOptions(**options), report)
    return {recording.participant: recording for recording in recordings}, report


def read_one(*paths, **options):
    (recording,) = read(*paths, **options)[0].values()
    return recording


def values(recording, channel=Channel.STEPS):
    return recording.channels[channel].values.tolist()


def contents(recording):
    channels = {
        name: (series.first_minute, series.values.tolist()) for name, series in recording.channels.items()
    }
    return channels, recording.synced_through


def first_moment(recording):
    """On the UTC axis, which for a file with no zone is its own clock."""
    return dt.datetime(1970, 1, 1) + dt.timedelta(minutes=recording.first_minute)
