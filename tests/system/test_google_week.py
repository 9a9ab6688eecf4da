"""A real week through the Google stand-in, with faults and late syncs, to an agent and a server process."""

import datetime as dt
import json
import lzma
import re
import subprocess
import sys
import tarfile
from zoneinfo import ZoneInfo

import pytest

from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.sources.files import read_recordings
from pacewire_agent.tables import ReadOptions
from tests.fakes.google_health import FakeGoogle
from tests.fakes.oauth_service import Response
from tests.servers import served_by_commands
from tests.studies import make_study
from tests.support import shared

pytestmark = pytest.mark.slow

HOUR, DAY = 60, 1440
AGE = 45


def run(module, *arguments, status=0):
    done = subprocess.run(
        [sys.executable, "-m", module, *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    return done


def rows(module, *arguments):
    return [json.loads(line) for line in run(module, *arguments, "--format", "jsonl").stdout.splitlines()]


def fitabase_week(folder):
    """Steps, heart rate, METs and levels from Furberg and colleagues' data."""
    wanted = re.compile(rb"2022484408,4/1[2-8]/2016")
    for kind in ("minuteStepsNarrow", "minuteMETsNarrow", "minuteIntensitiesNarrow", "heartrate_seconds"):
        with lzma.open(shared(f"data/fitabase-2016/{kind}_merged.csv.xz")) as file:
            lines = [next(file)]
            for line in file:
                if wanted.match(line):
                    lines.append(line)
                elif len(lines) > 1:
                    break
        (folder / f"{kind}_merged.csv").write_bytes(b"".join(lines))
    return "America/Chicago", dt.date(2016, 4, 12)


def takeout_week(folder):
    """From the innerGalileo export: calories, resting rates, steps with gaps, and a 25-hour day."""
    zone = ZoneInfo("Australia/Sydney")
    local = [dt.datetime(2020, 4, day) for day in (1, 8)]
    utc = [moment.replace(tzinfo=zone).astimezone(dt.UTC).replace(tzinfo=None) for moment in local]
    wanted = r"heart_rate-2020-04-0[1-7]|(steps|calories)-2020-0(3-09|4-08)|resting_heart_rate-"
    with tarfile.open(shared("data/fitbit-takeout-2020/export.tar.xz"), "r|xz") as archive:
        for member in archive:
            if re.match(wanted, member.name):
                low, high = (
                    f"{t:%m/%d/%y %T}" for t in (utc if member.name.startswith(("heart", "steps")) else local)
                )
                week = [
                    row
                    for row in json.load(archive.extractfile(member))
                    if low <= row["dateTime"] < high and row["dateTime"][6:8] == "20"
                ]
                if week:
                    (folder / member.name).write_text(json.dumps(week))
    return zone.key, local[0].date()


@pytest.mark.parametrize("week", [fitabase_week, takeout_week])
def test_the_server_ends_with_the_days_that_summarize_gives(week, tmp_path):
    files, study, state, config = (tmp_path / name for name in ("files", "study", "state", "pi.toml"))
    files.mkdir()
    zone, first_date = week(files)
    (recording,) = read_recordings([files], ReadOptions(timezone=zone))
    first, end = (recording.calendar.day_start(first_date + dt.timedelta(days)) for days in (0, 7))
    steps, rates = (recording.channels[channel].values for channel in (Channel.STEPS, Channel.HEART_RATE))
    true_steps, true_rates = steps.copy(), rates.copy()

    make_study(study).close()
    run(
        "pacewire", "enroll", study, "P01", "--start", first_date, "--out", config
    )  # age and zone are Google's
    with served_by_commands(study), FakeGoogle(recording, zone=zone, age=AGE) as google:
        said = []

        def agent(sync, *faults, status=0):
            google.sync(sync)
            google.faults.extend(faults)
            said.append(
                run(
                    "pacewire_agent", "run", "--config", config, "--state", state, "--once", status=status
                ).stderr
            )
            assert not google.faults

        google.link(state)
        google.page_limit, google.empty_pages = 900, True
        busy, closed = (Response(429, headers={"Retry-After": seconds}) for seconds in ("0", "3600"))

        # The first two days reach Google with half their steps, and with no heart rate yet.
        steps[: 2 * DAY][steps[: 2 * DAY] > 0] //= 2
        rates[: 2 * DAY] = MISSING
        agent(first + 2 * DAY + 15 * HOUR + 7, 503, None, "expire", busy, None, None, "cut")
        early = rows("pacewire", "export", study, "--table", "days")
        assert [day["finished"] for day in early] == [True, True, False]

        steps[:], rates[:] = true_steps, true_rates
        google.revoke()
        agent(first + 3 * DAY, status=1)
        assert "pacewire-agent link" in said[-1]

        # The tracker syncs days late, and the catching up is cut off part of the way.
        google.link(state)
        agent(end - 5 * HOUR, "drop", *[None] * 24, closed, status=1)
        agent(end, None, 500)
        received = rows("pacewire", "export", study, "--table", "days")

    expected = rows("pacewire_agent", "summarize", files, "--age", AGE, "--timezone", zone, "--segments")
    assert len(expected) == len(received) == 7
    assert early[0]["steps"] < received[0]["steps"]
    assert all(day["target_minutes"] is not None and day["wear_minutes"] for day in received)
    for ours, theirs in zip(expected, received, strict=True):
        # The server numbers its settings, and that number is in the record.
        names = ours.keys() - {"participant", "settings_version", "record_bytes"}
        assert {name: theirs[name] for name in names} == {name: ours[name] for name in names}
    assert not [secret for secret in google.secrets if secret in "".join(said)]
