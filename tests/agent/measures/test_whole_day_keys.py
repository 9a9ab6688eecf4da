"""Sleep, cadence, rhythm, regularity and fragmentation on real recordings, beside other programs' results."""

import datetime as dt
from dataclasses import replace
from functools import cache
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from msgspec import structs

from benchmarks import nhanes
from benchmarks import sleep as validation
from pacewire.cohort.rhythm import hourly_rhythm, period_rhythm
from pacewire_agent import measures
from pacewire_agent.calendars import Calendar, dates_between
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.day_rows import day_row
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.protocol.whole_day import composition, transition_chances
from pacewire_agent.sources.files import read_recordings
from tests.support import shared

pytestmark = pytest.mark.slow

NHANES_DAY_1 = dt.date(2006, 1, 1)
MINUTES = [f"MIN{minute}" for minute in range(1, 1441)]


def key(name):
    return pd.read_csv(shared(f"keys/{name}.csv"), dtype={"id": str, "day": str, "first_day": str})


def minute_of(text):
    return int(pd.Timestamp(text).timestamp()) // 60


def date_of(text):
    return (
        NHANES_DAY_1 + dt.timedelta(days=int(text) - 1) if text.isdecimal() else dt.date.fromisoformat(text)
    )


@cache
def fitabase():
    for folder in ("fitabase-2016", "fitabase-2016-sleep"):
        shared(f"data/{folder}")
    return {recording.participant: recording for recording in validation.fitabase()}


@cache
def survey():
    """The keys' people, with the published wear flags as the device's own."""
    shared("data/nhanes-2005-2006")
    wanted = {int(each) for name in ("rhythm", "fragmentation") for each in key(name).id}
    counts = nhanes.table("counts.csv.xz").query("SEQN in @wanted", local_dict={"wanted": wanted})
    counts = counts.sort_values(["SEQN", "DAY"])
    flags = (
        counts[["SEQN", "PAXDAY"]]
        .rename(columns={"PAXDAY": "WEEKDAY"})
        .merge(nhanes.table("wear_flags.csv.xz"))
    )
    first, recordings = Calendar().day_start(NHANES_DAY_1), {}
    for person in set(counts.SEQN):
        channels = {
            channel: Series(
                first, rows[person == rows.SEQN][MINUTES].fillna(MISSING).to_numpy(np.int32).ravel()
            )
            for channel, rows in ((Channel.COUNTS, counts), (Channel.WORN, flags))
        }
        end = channels[Channel.COUNTS].end_minute
        recordings[str(person)] = Recording(participant=str(person), channels=channels, synced_through=end)
    return recordings


@cache
def records(person):
    """As the keys were made: every Fitabase minute is worn, and only a log is sleep. Through the codec."""
    if recording := fitabase().get(person):
        steps = recording.channels[Channel.STEPS]
        worn = Series(steps.first_minute, np.ones_like(steps.values))
        recording = replace(recording, channels={**recording.channels, Channel.WORN: worn})
    settings = Settings(measures=MeasureSettings(segments="off", wear_rule="device", estimate_sleep=False))
    found = measures.summarize(recording or survey()[person], settings)
    return {record.date: decode_day(record.date, encode_day(record)) for record in found}


def week(row):
    """The keys take every day, however little it was worn."""
    first = date_of(row.first_day)
    days = [records(row.id)[date] for date in dates_between(first, first + dt.timedelta(days=row.days - 1))]
    return [structs.replace(record, valid=True) for record in days]


def scored():
    """Each row of the key, with our scores of its minutes."""
    shared("data/mmash")
    wrists = {str(user): recording for user, recording in validation.mmash().items()}
    for row in key("sleep_scores").itertuples():
        if row.id not in wrists:
            folder = shared(f"data/{row.set}")
            (wrists[row.id],) = read_recordings(
                [*folder.glob(f"{row.id}*.agd"), *folder.glob(f"{row.id}*.xz")]
            )
        first = minute_of(row.start)
        counts = wrists[row.id].channels[Channel.COUNTS].between(first, first + row.minutes)
        yield row, first, counts, measures.sleep_scores(counts, row.algorithm)


def test_scores_and_periods_equal_actigraph_sleepr():
    periods, checked = key("sleep_periods"), 0
    for row, first, counts, asleep in scored():
        assert " ".join(str(len(list(run))) for _, run in groupby(asleep)) == row.runs
        assert asleep[0] == (row.first_state == "S")
        custom = measures.sleep_periods(asleep, 10, 12, 60)
        for name, found in (
            ("default", measures.sleep_periods(asleep)),
            ("custom2", [period for period in custom if (counts[period.start : period.end] > 0).sum() >= 20]),
        ):
            own = periods[
                (periods.id == row.id) & (periods.algorithm == row.algorithm) & (periods.settings == name)
            ]
            edges = [(minute_of(p.in_bed) - first, minute_of(p.out_bed) - first) for p in own.itertuples()]
            assert found == [(*edge, total) for edge, total in zip(edges, own.total_sleep_time, strict=True)]
            checked += len(own)
    assert checked == len(periods)


def test_cadence_equals_stepmetrics():
    for row in key("cadence").itertuples():
        found = day_row("", records(row.id)[date_of(row.day)])
        peaks = [found[f"peak_cadence_{minutes}"] for minutes in (1, 30, 60)]
        assert peaks == pytest.approx([row.peak1, row.peak30, row.peak60], abs=1e-4)
        assert [value for name, value in found.items() if name.startswith("cadence_")] == list(row[-8:])
        assert sum(found["hourly_steps"]) == row.steps


def test_a_days_fragmentation_equals_actfrag():
    for row in key("fragmentation").itertuples():
        counted = records(row.id)[date_of(row.day)].transitions
        assert counted[1] + counted[3] == row.kept_minutes
        wanted = [
            None if np.isnan(chance) else pytest.approx(chance, abs=1e-6) for chance in (row.ASTP, row.SATP)
        ]
        assert list(transition_chances(counted)) == wanted


def test_a_weeks_fragmentation_equals_arctools():
    for row in key("fragmentation_week").itertuples():
        days = [day for day in week(row) if sum((day.transitions or (0,) * 4)[1:4:2]) >= 600]
        found = period_rhythm(days)
        assert len(days) == row.valid_days
        assert (found["pooled_astp"], found["pooled_satp"]) == pytest.approx((row.ASTP, row.SATP), abs=1e-6)


def test_stability_and_variability_equal_ggir_and_actcr():
    for row in key("rhythm").query("program in ('GGIR', 'ActCR')").itertuples():
        found = period_rhythm(week(row))
        ours = found["interdaily_stability"], found["intradaily_variability"]
        assert ours == pytest.approx((row.IS, row.IV), abs=1e-6)


def test_unknown_hours_are_treated_as_in_ggir():
    for row in key("rhythm").query("program == 'GGIR-masked'").itertuples():
        counts, worn = (
            survey()[row.id].channels[c].values.reshape(-1, 60) for c in (Channel.COUNTS, Channel.WORN)
        )
        known = (worn == 1).sum(axis=1)
        means = (counts * (worn == 1)).sum(axis=1) / np.where(known, known, np.nan)
        if np.isnan(means.reshape(-1, 24)).all(axis=0).any():
            assert hourly_rhythm(means) == {}  # GGIR's figure then rests on part of the day, and can pass 1.
        else:
            found = hourly_rhythm(means)
            assert (found["interdaily_stability"], found["intradaily_variability"]) == pytest.approx(
                (row.IS, row.IV)
            )


def test_m10_and_l5_on_whole_hours_lie_just_inside_those_by_the_minute():
    for row in key("rhythm").query("program == 'pyActigraphy'").itertuples():
        found = period_rhythm(week(row))
        assert 0.96 * row.M10 <= found["m10"] <= row.M10 + 1e-4 and found["l5"] >= row.L5 - 1e-4
        assert 0 <= round(row.RA - found["relative_amplitude"], 3) <= 0.026


def test_the_cosinor_equals_actcr_on_hours_and_is_close_to_it_on_minutes():
    for row in key("cosinor").query("input in ('minutes', 'hourly_means')").itertuples():
        found, hours = period_rhythm(week(row)), row.input == "hourly_means"
        # The key times each epoch at its end.
        peak = row.acrotime - (0.5 if hours else 0.5 / 60)
        assert found["mesor"] == pytest.approx(row.mesor, rel=1e-6)
        assert found["amplitude"] == pytest.approx(row.amplitude, rel=1e-6 if hours else 0.03)
        assert found["acrophase_hour"] == pytest.approx(peak, abs=1e-5 if hours else 5 / 60)


def test_regularity_equals_ggir():
    for row in key("sri_pairs").itertuples():
        record = records(row.id)[date_of(row.date) + dt.timedelta(days=1)]
        assert (record.regular_minutes or (0, 0))[1] == 1440 * row.frac_valid
        wanted = pytest.approx(row.sri, abs=0.002) if row.frac_valid else None
        assert day_row("", record)["sleep_regularity"] == wanted
    for row in key("sri").itertuples():
        found = period_rhythm(week(row))["sleep_regularity_index"]
        assert found == pytest.approx(row.sri_ggir_weighted, abs=0.002)


def test_without_the_logs_the_rest_window_finds_the_nights():
    shared("keys/nights.csv")
    for without in ((), (Channel.HEART_RATE,)):
        found = validation.agreement(validation.key_nights(fitabase().values(), *without))
        assert found.nights == 196 and found.kappa >= 0.82 and found.onset <= 20 and found.waking <= 15


def test_every_real_day_adds_up_and_waking_sedentary_time_accounts_for_fitbits_own():
    daily = pd.read_csv(shared("data/fitabase-2016/dailyActivity_merged.csv"), parse_dates=["ActivityDate"])
    theirs = {(str(row.Id), row.ActivityDate.date()): row.SedentaryMinutes for row in daily.itertuples()}
    errors = []
    for person, recording in fitabase().items():
        for record in measures.summarize(recording, Settings(measures=MeasureSettings(segments="off"))):
            parts = composition(record)
            assert sum(filter(None, parts)) == record.clock.minutes
            assert parts.unclassified == 0 or not (record.sleep_source and record.finished)
        for date, record in records(person).items():
            if record.sleep_source and record.finished and (person, date) in theirs:
                # Fitbit takes every logged minute from its sedentary ones, even those it graded as light.
                parts = composition(record)
                moving_in_bed = sum(record.level_minutes[1:]) - parts.light - parts.moderate - parts.vigorous
                errors.append(parts.sedentary - moving_in_bed - theirs[person, date])
    assert np.mean(np.abs(errors) <= 1) > 0.95
