import datetime as dt
from zoneinfo import ZoneInfo

import pytest

from pacewire_agent.errors import InputError
from tests.minute_files import first_moment, moments, read, read_one, step_rows, values, write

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


def test_a_channel_in_utc_follows_the_offsets_of_the_others(tmp_path):
    write(tmp_path / "P1_steps.csv", step_rows(2880, SPRING, lambda moment: f"{moment}-05:00"))
    beats = [[f"{moment}Z", 70] for moment in moments(2000, SPRING.replace(hour=6))]
    write(tmp_path / "P1_hr.csv", [["time", "hr"], *beats])
    assert [(day.clock.minutes, day.clock.utc_offset_minutes) for day in read_one(tmp_path).days()] == [
        (1440, -300)
    ] * 2


def test_utc_beside_a_wall_clock_needs_the_zone(tmp_path):
    write(tmp_path / "P1_steps.csv", step_rows(3, SPRING.replace(hour=9)))
    write(tmp_path / "P1_hr.csv", [["time", "hr"], ["2024-03-30T08:00:00Z", 70]])
    with pytest.raises(InputError, match=r"P1_hr\.csv: .* in UTC.*P1_steps\.csv.*--timezone"):
        read(tmp_path)
    assert len({series.first_minute for series in read_one(tmp_path, timezone=ZONE).channels.values()}) == 1


def test_a_change_between_recordings_falls_on_a_day_with_no_rows(tmp_path):
    times = true_minutes(SPRING, 4260 + 1500)
    rows = [[moment.isoformat(), 1] for moment in times[:1440] + times[4260 + 420 : 4260 + 1440]]
    first, *between, last = lengths(read_one(write(tmp_path / "t.csv", [["time", "steps"], *rows])))
    assert (first, sorted(between), last) == (1440, [1380, 1440], 1440)


@pytest.mark.parametrize(
    ("name", "in_utc"),
    [("Time (UTC)", True), ("time_gmt", True), ("timestampUTC", True), ("Time (UTC+1)", False)],
)
def test_a_column_can_name_its_clock(tmp_path, name, in_utc):
    recording = read_one(write(tmp_path / "t.csv", [[name, "steps"], *step_rows(3)[1:]]), timezone=ZONE)
    assert first_moment(recording).hour == (0 if in_utc else 23)


def test_an_actigraph_table_keeps_its_offsets_but_not_a_bare_z(tmp_path):
    def table(spell):
        rows = [[spell(moment), 200] for moment in true_minutes(AUTUMN, 2940)]
        return write(tmp_path / "P1.csv", [["time", "axis1"], *rows])

    assert lengths(read_one(table(dt.datetime.isoformat))) == [1440, 1500]
    people, report = read(table(SPELLINGS["UTC"][0]))
    assert not people["P1"].calendar.zoned
    assert "read as local times" in report.lines()[-1]


def test_days_beyond_the_last_steps_are_unfinished_and_named(tmp_path):
    write(tmp_path / "P1_steps.csv", step_rows(1440))
    write(tmp_path / "P1_hr.csv", [["time", "hr"], *([moment, 70] for moment in moments(3000))])
    people, report = read(tmp_path)
    assert [day.finished for day in people["P1"].days()] == [True, False, False]
    assert "from 2024-01-14 are unfinished" in report.lines()[-1]


@pytest.mark.parametrize("arrange", [lambda rows: rows * 2, lambda rows: rows[::-1]])
def test_the_repeated_hour_in_rows_given_twice_or_newest_first(tmp_path, arrange):
    rows = [[moment.replace(tzinfo=None), n % 97] for n, moment in enumerate(true_minutes(AUTUMN, 2940))]
    recording = read_one(write(tmp_path / "t.csv", [["time", "steps"], *arrange(rows)]), timezone=ZONE)
    assert values(recording) == [n % 97 for n in range(2940)]
