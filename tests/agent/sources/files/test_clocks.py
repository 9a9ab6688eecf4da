import datetime as dt
from zoneinfo import ZoneInfo

import pytest

from tests.minute_files import moments, read, read_one, step_rows, values, write

ZONE = "Europe/Berlin"
SPRING, AUTUMN = dt.datetime(2024, 3, 30), dt.datetime(2024, 10, 26)


def true_minutes(start, count):
    utc = start.replace(tzinfo=ZoneInfo(ZONE)).astimezone(dt.UTC)
    return [moment.astimezone(ZoneInfo(ZONE)) for moment in moments(count, utc)]


def lengths(recording):
    return [day.clock.minutes for day in recording.days() if day.finished]


SPELLINGS = {
    "wall clock": (lambda moment: moment.replace(tzinfo=None), ZONE),
    "with offsets": (dt.datetime.isoformat, None),
    "UTC": (lambda moment: f"{moment.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%SZ}", ZONE),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize(("start", "minutes"), [(SPRING, 1380), (AUTUMN, 1500)])
def test_rows_that_follow_the_clock_change(tmp_path, start, minutes, spelling, sort):
    spell, zone = SPELLINGS[spelling]
    times = true_minutes(start, 2880 + minutes)
    rows = [[spell(moment), n % 97] for n, moment in enumerate(times)]
    rows = sorted(rows, key=lambda row: row[0]) if sort else rows
    recording = read_one(write(tmp_path / "t.csv", [["time", "steps"], *rows]), timezone=zone)
    assert lengths(recording) == [1440, minutes, 1440]
    assert values(recording) == [n % 97 for n in range(len(times))]
    assert recording.calendar.zoned
    assert recording.first_minute * 60 == times[0].timestamp()


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_padded_days_stay_1440_minutes_and_lose_nothing(tmp_path, start, copies):
    header, *rows = step_rows(3 * 1440, start)
    people, report = read(write(tmp_path / "P1.csv", [header, *rows * copies]), timezone=ZONE)
    assert lengths(people["P1"]) == [1440] * 3
    assert values(people["P1"]) == [n % 97 for n in range(3 * 1440)]
    assert not people["P1"].calendar.zoned
    assert "ignore a clock change" in report.lines()[-1]


def test_utc_with_no_zone_says_so(tmp_path):
    _, report = read(write(tmp_path / "t.csv", step_rows(5, spell=lambda moment: f"{moment}Z")))
    assert "Give --timezone" in report.lines()[-1]


def test_a_day_cut_short_is_unfinished(tmp_path):
    days = list(read_one(write(tmp_path / "t.csv", step_rows(1500))).days())
    assert [(day.received_minutes, day.finished) for day in days] == [(1440, True), (60, False)]
