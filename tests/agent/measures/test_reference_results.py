"""The measures on real recordings, beside the results of other programs."""

import csv
import lzma
import sqlite3
from collections import defaultdict
from contextlib import closing
from itertools import groupby

import numpy as np
import pytest

from pacewire_agent import measures
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings
from pacewire_agent.sources.files import read_recordings
from tests.support import shared

TICKS_PER_MINUTE = 600_000_000


def table(relative):
    with shared(relative).open(newline="") as file:
        return list(csv.DictReader(file))


def settings_with(**choices):
    return Settings(person=Person(age=35, resting_hr=60), measures=MeasureSettings(segments="off", **choices))


@pytest.fixture(scope="module")
def fitabase():
    folder = shared("data/fitabase-2016")
    files = [folder / f"{name}_merged.csv.xz" for name in ("minuteStepsNarrow", "heartrate_seconds")]
    return list(read_recordings(files))


def records_by_day(recordings, **choices):
    return {
        (recording.participant, record.date.isoformat()): record
        for recording in recordings
        for record in measures.summarize(recording, settings_with(**choices))
    }


def test_quantiles_equal_the_key(fitabase):
    records, key = records_by_day(fitabase), table("keys/quantiles.csv")
    assert len(key) == 216
    for row in key:
        record = records[row.pop("Id"), row.pop("date")]
        assert [record.steps, record.pa_minutes, *record.quantile_minutes] == list(map(int, row.values()))


@pytest.mark.parametrize(
    ("join_first", "column"), [(False, "target_minutes"), (True, "target_minutes_join_first")]
)
def test_target_minutes_equal_the_key(fitabase, join_first, column):
    records, key = records_by_day(fitabase, join_first=join_first), table("keys/target_minutes.csv")
    assert len(key) == 69
    for row in key:
        record = records[row["Id"], row["date"]]
        expected = [int(row[name]) for name in ("measured_minutes", "imputed_minutes", column)]
        assert [record.heart_rate_minutes, record.imputed_minutes, record.target_minutes] == expected


def test_the_error_of_the_mean_coarse_curve_falls_with_k(fitabase):
    days = [day.channels.get(Channel.STEPS, np.zeros(0)) for person in fitabase for day in person.days()]
    days = np.array([steps for steps in days if len(steps) == 1440 and steps.min() >= 0 and steps.any()])
    assert len(days) == 827
    for k, error in {0: 21565.1, 3: 8935.7, 9: 2143.7, 19: 786.9, 39: 366.5}.items():
        curves = [measures.coarse_curve(steps.sum(), measures.quantile_minutes(steps, k)) for steps in days]
        assert ((np.mean(curves, axis=0) - days.mean(axis=0)) ** 2).sum() == pytest.approx(error, abs=0.05)


def nhanes(name, weekday_column):
    """Each person's days by weekday, in the order worn. Both tables have five columns before the minutes."""
    people = defaultdict(dict)
    with lzma.open(shared(f"data/nhanes-2005-2006/{name}.csv.xz"), "rt", newline="") as file:
        rows = csv.reader(file)
        weekday = next(rows).index(weekday_column)
        for row in rows:
            minutes = [int(cell) if cell not in ("", "NA") else MISSING for cell in row[5:]]
            people[row[0]][row[weekday]] = np.array(minutes, np.int32)
    return people


@pytest.fixture(scope="module")
def nhanes_counts():
    return nhanes("counts", "PAXDAY")


def joined(days):
    return np.concatenate(list(days))


def test_choi_wear_equals_the_key(nhanes_counts):
    key = table("keys/choi_wear.csv")
    assert len(key) == 266
    for person, rows in groupby(key, lambda row: row["SEQN"]):
        counts = Series(0, joined(nhanes_counts[person].values()))
        recording = Recording(
            participant=person, channels={Channel.COUNTS: counts}, synced_through=counts.end_minute
        )
        records = measures.summarize(recording, settings_with())
        assert [record.wear_minutes for record in records] == [int(row["worn_minutes"]) for row in rows]


@pytest.mark.slow
def test_sliding_windows_equal_the_nhanes_flags_and_oai_differs_as_documented(nhanes_counts):
    all_flags = nhanes("wear_flags", "WEEKDAY")
    counts = [joined(days.values()) for days in nhanes_counts.values()]
    flags = joined(all_flags[person][day] for person, days in nhanes_counts.items() for day in days) == 1
    assert np.array_equal(joined(map(measures.worn_by_windows, counts)), flags)

    flags = flags.reshape(5402, 1440)
    oai = joined(measures.worn_minutes("oai", {Channel.COUNTS: week}) for week in counts).reshape(flags.shape)
    assert (oai == flags).all(axis=1).sum() == 3927
    assert ((flags & ~oai).sum(), (oai & ~flags).sum()) == (108_372, 3073)
    assert [(worn.sum(axis=1) >= 600).sum() for worn in (flags, oai)] == [4383, 4315]


def agd_counts(relative):
    (recording,) = read_recordings([shared(relative)])
    return recording.channels[Channel.COUNTS].values


def periods(worn):
    return [(flag, len(list(minutes))) for flag, minutes in groupby(worn.tolist())]


def actilife_periods(algorithm):
    """Each set of parameters with the periods that ActiLife found."""
    rows = table(f"data/actigraph-sleepr/GT3XPlus-RawData-Day01-{algorithm}-periods.csv")
    for _, group in groupby(rows, lambda row: (row["nonwear_algorithm"], row.get("endat_nnz_seq"))):
        group = list(group)
        yield group[0], [(row["wear"] == "TRUE", int(row["length"])) for row in group]


def test_troiano_periods_equal_actilife():
    counts = agd_counts("data/actigraph-sleepr/GT3XPlus-RawData-Day01.agd")
    cases = list(actilife_periods("Troiano"))
    assert len(cases) == 6
    for row, expected in cases:
        limits = [int(row[name]) for name in ("min_period_len", "spike_tolerance", "spike_stoplevel")]
        if row["endat_nnz_seq"] == "TRUE":
            assert periods(measures.worn_by_runs(counts, measures.RunRule(*limits))) == expected
        else:
            assert periods(measures.worn_by_spike_total(counts, *limits)) == expected
    assert periods(measures.worn_minutes("troiano", {Channel.COUNTS: counts})) == cases[0][1]


def test_choi_periods_equal_actilife():
    counts = agd_counts("data/actigraph-sleepr/GT3XPlus-RawData-Day01.agd")
    cases = list(actilife_periods("Choi"))
    assert len(cases) == 3
    for row, expected in cases:
        window, spike, stream = (int(row[n]) for n in ("min_period_len", "spike_tolerance", "min_window_len"))
        rule = measures.RunRule(window, spike, stream_minutes=stream)
        assert periods(measures.worn_by_runs(counts, rule)) == expected


def test_the_choi_rule_equals_the_periods_actilife_stored_in_a_file():
    relative = "data/actigraph-activanalyzer/acc.agd"
    with closing(sqlite3.connect(f"{shared(relative).as_uri()}?mode=ro", uri=True)) as agd:
        stored = agd.execute("select isWearTime, stopTicks - startTicks from wtvBouts").fetchall()
    worn = measures.worn_minutes("choi", {Channel.COUNTS: agd_counts(relative)})
    assert len(stored) == 11
    assert periods(worn) == [(bool(flag), ticks // TICKS_PER_MINUTE) for flag, ticks in stored]
