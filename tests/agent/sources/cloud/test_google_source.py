import contextlib
import dataclasses
import datetime as dt
import json
import logging
import subprocess
import sys

import pytest

from pacewire_agent.calendars import Calendar
from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources import google_health
from pacewire_agent.sources.cloud import transport
from pacewire_agent.sources.google_health import source as google_source
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, HEART, PROFILE, SETTINGS
from tests.fakes.cloud_wearer import DAY, FIRST_DATE, HOUR, ZONE, Pi, comparable, simulated_wearer
from tests.fakes.google_health import FakeGoogle, stamp
from tests.fakes.oauth_service import Response


@pytest.fixture
def linked(tmp_path):
    with contextlib.ExitStack() as stack:

        def link(days=1, wearer=None, granted=None, **person):
            wearer = wearer or simulated_wearer(days)
            google = stack.enter_context(FakeGoogle(wearer, zone=ZONE))
            google.granted = set(granted or google.granted)
            google_health.install_token(tmp_path, google.token_bytes())
            pi = Pi(tmp_path, google_health, **{"start_date": next(wearer.days()).date} | person)
            stack.callback(pi.store.close)
            google.requests.clear()
            return google, pi, wearer.first_minute

        yield link


def assert_mirrors(pi, google):
    assert comparable(pi.days()) == comparable(google.recording.days())


def minute_reads(google):
    """The spans for which steps were asked for minute by minute."""
    bodies = [json.loads(r.body) for r in google.requests if r.path.endswith("steps/dataPoints:rollUp")]
    return [(b["range"]["startTime"], b["range"]["endTime"]) for b in bodies if b["windowSize"] == "60s"]


def failure(pi):
    with pytest.raises(SourceUnavailable) as caught:
        pi.collect()
    assert pi.source.health().causes & caught.value.cause
    return caught.value


def test_an_unlinked_agent_has_no_source_and_does_not_import_requests(tmp_path):
    code = f"""
import sys, pathlib
from pacewire_agent.sources import base, fitbit_web, google_health
context = base.SourceContext(state_dir=pathlib.Path({str(tmp_path)!r}), settings=base.Settings())
assert google_health.open_sources(context) == fitbit_web.open_sources(context) == []
assert "requests" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_channel_arrives_through_short_and_empty_pages_without_the_phones_steps(linked):
    google, pi, _ = linked()
    google.page_limit, google.empty_pages = 700, True
    batches = pi.collect()
    assert_mirrors(pi, google)
    assert (batches[0].age, batches[0].timezone) == (58, ZONE)
    health = pi.source.health()
    assert (health.causes, health.last_sync_minute, health.battery_percent) == (
        Cause(0),
        google.last_sync,
        64,
    )


def test_nothing_is_fetched_until_the_sync_moves(linked):
    google, pi, _ = linked()
    pi.collect()
    google.requests.clear()
    assert pi.collect() == []
    assert [request.path for request in google.requests] == ["/token", "/v4/users/me/pairedDevices"]


def test_a_day_is_finished_only_once_the_tracker_has_synced_past_its_end(linked):
    google, pi, first = linked(2)
    google.sync(first + DAY - 1, minutes_ago=3 * DAY)
    pi.collect()
    assert [(day.received_minutes, day.finished) for day in pi.days()] == [(DAY - 1, False)]
    assert pi.source.health().causes == Cause.NOT_SYNCED
    google.sync(first + DAY + 10)
    pi.collect()
    assert [(day.received_minutes, day.finished) for day in pi.days()] == [(DAY, True), (10, False)]


def test_a_revision_days_back_is_found_and_only_its_hour_is_read_again(linked):
    google, pi, first = linked(4)
    google.sync(first + 4 * DAY - HOUR)
    pi.collect()
    google.recording.channels[Channel.STEPS].values[9 * HOUR + 5] += 11
    google.recording.channels[Channel.HEART_RATE].values[9 * HOUR : 10 * HOUR] = MISSING
    google.sync(first + 4 * DAY)
    google.requests.clear()
    pi.collect()
    assert_mirrors(pi, google)
    hours = [(first + hour * HOUR) * 60 for hour in (9, 10, 95, 96)]
    assert minute_reads(google) == [tuple(map(stamp, hours[:2])), tuple(map(stamp, hours[2:]))]


def test_revised_steps_are_found_at_the_next_sync_and_calories_when_a_day_ends(linked):
    google, pi, first = linked(3)
    google.sync(first + 3 * DAY - 2 * HOUR)
    pi.collect()
    google.recording.channels[Channel.STEPS].values[9 * HOUR] += 11
    google.recording.channels[Channel.METS].values[20 * HOUR] += 11
    google.sync(first + 3 * DAY - HOUR)
    pi.collect()
    truth = [next(google.recording.days())]
    assert comparable(pi.days()[:1], [Channel.STEPS]) == comparable(truth, [Channel.STEPS])
    google.sync(first + 3 * DAY)
    pi.collect()
    assert_mirrors(pi, google)


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "America/St_Johns", "Pacific/Kiritimati"])
def test_syncs_at_any_minute_in_any_zone_end_with_the_same_minutes(linked, zone):
    midnight = Calendar().day_start(FIRST_DATE)
    wearer = simulated_wearer(2, calendar=Calendar.of_zone(zone, midnight, midnight + 2 * DAY))
    wearer.channels[Channel.METS].values[14 * HOUR : 16 * HOUR] = 45  # a sync whose minutes hold no rest
    google, pi, first = linked(wearer=wearer)
    google.zone = zone
    for minute in (1, 14 * HOUR + 45, 15 * HOUR + 50, DAY - 1, DAY + 10, DAY + 20, 2 * DAY):
        google.sync(first + minute)
        pi.collect(restart=False)
    assert_mirrors(pi, google)


def test_heart_rate_that_lags_a_fresh_sync_is_picked_up_without_another_sync(linked):
    google, pi, first = linked()
    rates = google.recording.channels[Channel.HEART_RATE].values
    held_back, rates[-300:] = rates[-300:].copy(), MISSING
    google.sync(first + DAY, minutes_ago=1)
    pi.collect()
    assert pi.collect() == []
    rates[-300:], google.now = held_back, google.now + 30
    pi.collect()
    assert_mirrors(pi, google)
    assert pi.collect() == []


def test_a_second_trackers_late_sync_is_read(linked):
    google, pi, first = linked(3)
    pi.collect()
    google.recording.channels[Channel.STEPS].values[2 * HOUR : 3 * HOUR] = 40
    google.other_devices.append({"deviceType": "TRACKER", "lastSyncTime": stamp((first + DAY) * 60)})
    pi.collect()
    assert_mirrors(pi, google)


def test_a_tracker_that_syncs_ten_days_late_leaves_them_unreceived_until_then(linked):
    google, pi, first = linked(11)
    for series in google.recording.channels.values():
        series.values.reshape(11, DAY)[:, 9 * HOUR :] = MISSING  # fewer minutes, for a quicker test
    google.sync(first + 8 * HOUR, minutes_ago=10 * DAY)
    pi.collect()
    assert [(day.received_minutes, day.finished) for day in pi.days()] == [(8 * HOUR, False)]
    google.sync(first + 11 * DAY)
    pi.collect()
    assert_mirrors(pi, google)


def test_a_replaced_tracker_takes_over_though_the_old_one_stays_listed(linked):
    google, pi, first = linked(2)
    google.sync(first + DAY)
    pi.collect()
    old = {"deviceType": "TRACKER", "batteryStatus": "Empty", "lastSyncTime": stamp(google.last_sync * 60)}
    google.other_devices.append(old)
    google.sync(first + 2 * DAY, minutes_ago=HOUR)
    pi.collect()
    assert_mirrors(pi, google)
    assert pi.source.health().causes == Cause(0)


def test_a_level_that_began_before_the_new_minutes_still_covers_them(linked):
    google, pi, first = linked()
    google.joins_levels = True
    google.recording.channels[Channel.INTENSITY].values[8 * HOUR + 10 : 17 * HOUR] = 0
    for minute in (9 * HOUR + 30, 15 * HOUR + 5, DAY):
        google.sync(first + minute)
        pi.collect()
    assert_mirrors(pi, google)


def test_mets_are_put_right_when_a_day_begins_with_no_rest(linked):
    google, pi, first = linked()
    google.recording.channels[Channel.METS].values[:HOUR] = 35
    for minute in (HOUR, 9 * HOUR + 17, DAY):
        google.sync(first + minute)
        pi.collect()
    assert_mirrors(pi, google)


@pytest.mark.parametrize(("date", "minutes"), [(dt.date(2026, 3, 29), 1380), (dt.date(2026, 10, 25), 1500)])
def test_a_clock_change_falls_at_its_true_minute_though_the_tracker_was_off(linked, date, minutes):
    google, pi, first = linked(wearer=simulated_wearer(1, date))
    for minute in (90, 4 * HOUR, minutes):
        google.sync(first + minute)
        pi.collect()
    assert_mirrors(pi, google)
    assert pi.days()[0].clock.minutes == minutes


@pytest.mark.parametrize("with_levels", [True, False])
def test_travel_follows_the_offsets_in_the_data(linked, with_levels):
    landing = Calendar().day_start(FIRST_DATE) + 16 * HOUR + 25
    wearer = simulated_wearer(2, calendar=Calendar(((0, 120), (landing, -240)), zoned=True))
    if not with_levels:
        del wearer.channels[Channel.INTENSITY]
    google, pi, first = linked(wearer=wearer)
    google.sync(first + 8 * HOUR)
    pi.collect()
    google.zone = "America/New_York"
    for minute in (landing + 90, wearer.synced_through):
        google.sync(minute)
        pi.collect()
    assert_mirrors(pi, google)
    assert [day.clock.minutes for day in pi.days()] == [1800, 1440]


def test_backfill_resumes_where_it_was_interrupted(linked, monkeypatch):
    monkeypatch.setattr(google_source, "PIECE_MINUTES", DAY)
    google, pi, first = linked(2)
    google.faults.extend([None] * 14 + [503] * 12)
    assert "HTTP 503" in str(failure(pi))
    assert [day.finished for day in pi.days()] == [True]
    google.requests.clear()
    pi.collect()
    assert_mirrors(pi, google)
    assert minute_reads(google) == [(stamp((first + DAY) * 60), stamp((first + 2 * DAY) * 60))]
    assert pi.source.health().causes == Cause(0)


def test_with_no_start_date_history_goes_back_thirty_days(linked):
    google, pi, first = linked(2, start_date=None)
    google.sync(first + 31 * DAY + HOUR)
    pi.collect()
    assert minute_reads(google)[0][0] == stamp((first + DAY) * 60)


def test_nothing_outside_the_study_dates_is_read_until_they_move(linked):
    second = FIRST_DATE + dt.timedelta(1)
    google, pi, first = linked(3, start_date=second, end_date=second)
    pi.collect()
    assert minute_reads(google) == [(stamp((first + DAY) * 60), stamp((first + 2 * DAY) * 60))]
    assert [day.date for day in pi.days()] == [second]
    pi.person = {"start_date": FIRST_DATE}
    pi.collect()
    assert_mirrors(pi, google)


def test_a_study_that_has_not_begun_reads_no_minutes(linked):
    google, pi, _ = linked(start_date=dt.date(2027, 1, 1))
    pi.collect()
    assert minute_reads(google) == []


def test_passing_faults_are_ridden_out(linked):
    google, pi, _ = linked()
    busy = Response(429, headers={"Retry-After": "0"})
    google.faults.extend([500, None, "expire", None, "drop", busy, None, "cut", 502, None, 429, "expire"])
    google.token_faults.extend([503, "drop"])
    google.slowest_minutes = 500
    pi.collect()
    assert not google.faults
    assert_mirrors(pi, google)


def test_a_long_retry_after_is_honoured(linked):
    google, pi, _ = linked()
    google.faults.append(Response(429, headers={"Retry-After": "3600"}))
    wait = failure(pi).retry_at - dt.datetime.now(dt.UTC)
    assert 3000 < wait.total_seconds() <= 3600
    google.requests.clear()
    with pytest.raises(SourceUnavailable, match="limiting"):
        pi.collect(restart=False)
    assert google.requests == []


def test_a_failure_that_lasts_is_tried_ever_less_often_until_it_ends(linked):
    google, pi, first = linked()

    def rest_minutes():
        with pytest.raises(SourceUnavailable) as caught:
            pi.collect(restart=False)
        until = caught.value.retry_at
        return until and round((until - dt.datetime.now(dt.UTC)).total_seconds() / 60)

    google.refusals["steps"] = google.refusals["heart-rate"] = (400, "INVALID_ROLLUP_QUERY_DURATION")
    assert [rest_minutes() for _ in range(8)] == [None, 2, 4, 8, 16, 32, 60, 60]
    google.faults.extend(["drop"] * 4)
    assert rest_minutes() is None  # a link that is down costs next to nothing, and may be back at any time
    google.refusals.clear()
    google.sync(first + HOUR)
    pi.collect(restart=False)
    google.revoke()
    assert [rest_minutes(), rest_minutes()] == [None, 2]


def test_ranges_are_long_again_after_a_slow_spell(linked):
    google, pi, first = linked()
    google.slowest_minutes = HOUR
    google.sync(first + 3 * HOUR)
    pi.collect()
    google.slowest_minutes = None
    google.sync(first + DAY)
    google.requests.clear()
    pi.collect(restart=False)
    assert len(minute_reads(google)) == 1


@pytest.mark.parametrize(
    ("kind", "refusal", "words", "lost"),
    [
        ("total-calories", (400, "INVALID_ROLLUP_QUERY_DURATION"), "METs", Channel.METS),
        ("activity-level", (400, "INVALID_DATA_POINT_FILTER"), "activity level", Channel.INTENSITY),
        ("daily-resting-heart-rate", (403, "MISSING_OAUTH_SCOPE"), "resting heart rate", None),
    ],
)
def test_a_refused_extra_is_reported_and_costs_neither_steps_nor_heart_rate(
    linked, kind, refusal, words, lost
):
    google, pi, first = linked()
    google.refusals[kind] = refusal
    for minute in (9 * HOUR, DAY, DAY):
        google.sync(first + minute)
        pi.collect()
        assert pi.source.health().causes == Cause.SOURCE_FAILED
    (day,), truth = pi.days(), google.recording.day(FIRST_DATE)
    assert set(day.channels) == set(truth.channels) - {lost}
    assert all((values == truth.channels[channel]).all() for channel, values in day.channels.items())
    assert minute_reads(google)[-1][0] == stamp((first + 9 * HOUR) * 60)
    (check,) = [check for check in pi.open().check() if not check.ok]
    assert words in check.finding


def test_a_silent_service_times_out(linked, monkeypatch):
    google, pi, _ = linked()
    monkeypatch.setattr(transport, "SILENCE_SECONDS", 0.05)
    google.token_faults.extend(["stall"] * 4)
    assert "in time" in str(failure(pi))


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (Response(body=b"<html>Hotel wifi</html>"), "not a whole Google Health reply"),
        (Response(body={"pairedDevices": 7}), "not a whole Google Health reply"),
        (Response(404, b"<html></html>"), "HTTP 404"),
        (Response(302, b"", {"Location": "/elsewhere"}), "redirected"),
        (Response(body=b" " * 17_000_000), "over 16 MB"),
        (Response(body={"nextPageToken": "again"}), "do not end"),
    ],
)
def test_a_strange_reply_is_one_line_and_stores_nothing(linked, reply, words):
    google, pi, _ = linked()
    google.faults.extend([reply] * 2)
    error = failure(pi)
    assert words in str(error)
    assert error.cause == Cause.SOURCE_FAILED
    assert pi.store.minutes.extent() is None


@pytest.mark.parametrize(
    ("status", "reason", "cause", "words"),
    [
        (400, "ACCOUNT_NOT_LINKED", Cause.CONSENT_NEEDED, "phone app"),
        (412, None, Cause.CONSENT_NEEDED, "phone app"),
        (403, "RESOURCE_PERMISSION_DENIED", Cause.CONSENT_NEEDED, "third-party"),
        (403, "DISALLOWED_OAUTH_SCOPES", Cause.CONSENT_NEEDED, "this study alone"),
        (403, "API_PRIVATE_PREVIEW_ACCESS_DENIED", Cause.SOURCE_FAILED, "will not help"),
        (400, "INVALID_DATA_POINT_FILTER", Cause.SOURCE_FAILED, "INVALID_DATA_POINT_FILTER"),
    ],
)
def test_a_refusal_is_explained_and_not_retried(linked, status, reason, cause, words):
    google, pi, _ = linked()
    google.faults.extend([google.error(status, reason)] * 2)
    error = failure(pi)
    assert (error.cause, words in str(error), len(google.requests)) == (cause, True, 3)


def test_revoked_consent_is_reported_without_secrets_and_renewal_catches_up(linked, caplog):
    caplog.set_level(logging.DEBUG)
    google, pi, first = linked()
    google.sync(first + 9 * HOUR)
    pi.collect()
    google.revoke()
    google.sync(first + DAY)
    error = failure(pi)
    assert error.cause == Cause.CONSENT_NEEDED
    (check,) = pi.source.check()
    assert not check.ok and "pacewire-agent link" in check.fix
    shown = f"{caplog.text} {error!r} {check} {pi.source.token!r} {pi.store.minutes.cursor(pi.source)}"
    assert not [secret for secret in google.secrets if secret in shown]
    google.link(pi.state_dir)
    pi.collect()
    assert_mirrors(pi, google)


@pytest.mark.parametrize("token_knows", [True, False])
def test_a_missing_scope_costs_only_its_data_and_is_made_up_later(linked, token_knows):
    everything = set(GOOGLE.permissions)
    google, pi, first = linked(2, granted=everything - {HEART} if token_knows else everything)
    google.granted = everything - {HEART}
    google.sync(first + 12 * DAY)
    for _ in range(2):
        pi.collect()
        assert pi.source.health().causes == Cause.CONSENT_NEEDED
    assert set(pi.days()[0].channels) == {Channel.STEPS, Channel.METS, Channel.INTENSITY}
    assert [check.finding for check in pi.source.check() if not check.ok] == [
        "Not allowed to read: heart rate."
    ]
    google.granted = everything
    google.link(pi.state_dir)
    pi.collect()
    assert comparable(pi.days()[:2]) == comparable(google.recording.days())
    assert pi.source.health().causes == Cause(0)


@pytest.mark.parametrize(("age", "cause"), [(None, Cause.CONSENT_NEEDED), (40, Cause(0))])
def test_no_consent_is_asked_for_an_age_that_the_study_has_given(linked, age, cause):
    google, pi, first = linked(granted=set(GOOGLE.permissions) - {PROFILE}, age=age)
    google.sync(first + HOUR)
    pi.collect()
    assert pi.source.health().causes == cause


def test_without_the_last_sync_reading_stops_at_the_last_minute_with_data(linked):
    google, pi, first = linked(2, granted={ACTIVITY, HEART}, timezone=ZONE)
    google.sync(first + DAY + 9 * HOUR + 30, minutes_ago=9 * DAY)
    pi.collect()
    assert SETTINGS not in google.granted
    assert [(day.received_minutes, day.finished) for day in pi.days()] == [(DAY, True), (570, False)]


def test_an_account_with_no_tracker_says_so(linked):
    google, pi, _ = linked()
    google.last_sync = 0
    assert failure(pi).cause == Cause.NOT_SYNCED


def test_a_sync_dated_in_the_future_finishes_no_day_early(linked):
    google, pi, first = linked()
    google.sync(first + 400 * DAY, minutes_ago=-400 * DAY + 10 * HOUR)
    pi.collect()
    assert [(day.received_minutes, day.finished) for day in pi.days()] == [(10 * HOUR, False)]


def test_doctor_and_health_show_a_testing_token_and_a_low_battery(linked):
    google, pi, _ = linked()
    assert all(check.ok for check in pi.open().check())
    google.consent_seconds, google.battery = 604799, 9
    google.link(pi.state_dir)
    assert [check.name for check in pi.open().check() if not check.ok] == [
        "Google Health consent",
        "Tracker battery",
    ]
    assert pi.source.health().causes == Cause.BATTERY_LOW
    google.sync(google.last_sync + 6 * DAY + HOUR)
    pi.source.check()
    assert pi.source.health().causes == Cause.BATTERY_LOW | Cause.CONSENT_NEEDED


def test_a_damaged_token_asks_for_consent(linked):
    _, pi, _ = linked()
    GOOGLE.token_path(pi.state_dir).write_bytes(b'{"format": 1')
    assert failure(pi).cause == Cause.CONSENT_NEEDED


@pytest.mark.parametrize("status", [400, 403, 500, 504])
@pytest.mark.parametrize(
    "kind",
    ["steps", "heart-rate", "total-calories", "activity-level", "daily-resting-heart-rate", "pairedDevices"],
)
def test_one_failing_type_stops_nothing_else_and_is_made_up_with_no_new_sync(linked, kind, status):
    google, pi, _ = linked()
    google.refusals[kind] = (status,)
    for _ in range(2):
        pi.collect()
        assert pi.source.health().causes == Cause.SOURCE_FAILED
    (day,) = pi.days()
    assert day.finished and len(day.channels) >= 3
    google.refusals.clear()
    pi.collect()
    assert_mirrors(pi, google)
    assert pi.source.health().causes == Cause(0)


@pytest.mark.parametrize("late", [slice(None), slice(8 * HOUR, 12 * HOUR), slice(-2, None)])
def test_levels_that_come_after_the_steps_are_read(linked, late):
    google, pi, _ = linked(2)
    google.recording.channels[Channel.STEPS].values[-2:] = 0
    levels = google.recording.channels[Channel.INTENSITY].values
    held_back, levels[late] = levels[late].copy(), MISSING
    pi.collect()
    assert pi.collect() == []
    levels[late] = held_back
    pi.collect()
    assert_mirrors(pi, google)
    assert pi.collect() == []


def test_a_day_that_arrives_weeks_late_is_found_and_any_span_can_be_asked_for(linked):
    google, pi, first = linked(3)
    held_back = {channel: series.values.copy() for channel, series in google.recording.channels.items()}
    for series in google.recording.channels.values():
        series.values[DAY : 2 * DAY] = MISSING
    google.sync(first + 20 * DAY)
    pi.collect()
    for channel, values in held_back.items():
        google.recording.channels[channel].values[:] = values
    google.sync(first + 21 * DAY)
    pi.collect()
    assert comparable(pi.days()[:3]) == comparable(google.recording.days())
    google.recording.channels[Channel.STEPS].values[9 * HOUR] += 11
    google.requests.clear()
    cursor = google_health.rewound(pi.store.minutes.cursor(pi.source), FIRST_DATE, FIRST_DATE)
    for batch in pi.source.collect(cursor):
        pi.store.minutes.add(pi.source, batch)
    assert comparable(pi.days()[:3]) == comparable(google.recording.days())
    assert minute_reads(google) == [(stamp(first * 60), stamp((first + DAY) * 60))]


def test_a_tracker_with_no_last_sync_is_read_though_an_old_one_is_listed(linked):
    google, pi, first = linked(2)
    google.sync_dated = False
    google.other_devices.append({"deviceType": "TRACKER", "lastSyncTime": stamp((first - 90 * DAY) * 60)})
    pi.collect()
    assert_mirrors(pi, google)
    assert (pi.source.health().causes, pi.source.health().battery_percent) == (Cause(0), 64)


@pytest.mark.parametrize("hidden", [("steps", "heart-rate"), ("steps",), ("heart-rate",)])
def test_a_tracker_that_google_leaves_out_of_its_wearables_is_still_read(linked, hidden):
    google, pi, first = linked(2)
    google.sync(first + 9 * HOUR)
    pi.collect()
    google.wearables_hidden = hidden
    google.sync(first + 2 * DAY)
    pi.collect()
    assert_mirrors(pi, google)


def test_an_account_with_only_a_phones_steps_makes_no_unworn_days(linked):
    google, pi, _ = linked()
    hidden = [google.recording.channels.pop(channel) for channel in (Channel.STEPS, Channel.HEART_RATE)]
    assert "none of it from a tracker" in str(failure(pi))
    assert pi.store.minutes.extent() is None
    google.recording.channels.update(zip((Channel.STEPS, Channel.HEART_RATE), hidden, strict=True))
    pi.collect()
    assert_mirrors(pi, google)


@pytest.mark.parametrize(
    ("sign", "with_the_rest"), [("pulse", False), ("activity", False), ("activity", True)]
)
def test_a_stream_that_goes_empty_beside_signs_of_wear_makes_no_unworn_day(linked, sign, with_the_rest):
    google, pi, first = linked(2)
    if not with_the_rest:
        google.sync(first + DAY)
        pi.collect()
    wear = [google.recording.channels[channel].values for channel in (Channel.STEPS, Channel.HEART_RATE)]
    held_back = [values.copy() for values in wear]
    if sign == "pulse":
        google.wearables_hidden, google.counters["watch"] = (
            ("steps", "heart-rate"),
            {"platform": "HEALTH_KIT"},
        )
    else:
        google.counters["phone"], wear[0][DAY:], wear[1][DAY:] = None, MISSING, MISSING
    google.sync(first + 2 * DAY)
    pi.collect()
    assert comparable(pi.days()) == comparable([google.recording.day(FIRST_DATE)])
    assert pi.source.health().causes == Cause.SOURCE_FAILED
    google.wearables_hidden, (wear[0][:], wear[1][:]) = (), held_back
    pi.collect()
    assert_mirrors(pi, google)
    assert pi.source.health().causes == Cause(0)


def test_a_phones_steps_beside_a_tracker_that_syncs_nothing_are_a_day_not_worn(linked):
    google, pi, first = linked(2)
    for channel in (Channel.STEPS, Channel.HEART_RATE):
        google.recording.channels[channel].values[DAY:] = MISSING
    for minute in (DAY, 2 * DAY):
        google.sync(first + minute)
        pi.collect()
    assert_mirrors(pi, google)
    assert pi.source.health().causes == Cause(0)


def test_a_type_that_fails_for_a_day_is_reported_though_the_tracker_syncs(linked):
    google, pi, first = linked(2)
    google.refusals["heart-rate"] = (500,)
    for minute, reported in ((9 * HOUR, False), (DAY, False), (DAY + 10 * HOUR, True)):
        google.sync(first + minute)
        pi.collect()
        assert bool(pi.source.health().causes & Cause.SOURCE_PARTIAL) == reported
    google.refusals.clear()
    pi.collect()
    assert pi.source.health().causes == Cause(0)


def test_a_rotated_secret_is_not_blamed_on_the_participant(linked):
    google, pi, _ = linked()
    google.client = type(google.client)(client_id=google.client.client_id, client_secret="new")
    assert failure(pi).cause == pi.source.health().causes == Cause.CLIENT_REFUSED
    assert pi.source.health().refused_client == google.client.client_id
    assert google_health.take_client(pi.state_dir, google.client)
    pi.collect()
    assert_mirrors(pi, google)


class TestAnotherAccount:
    @pytest.fixture
    def switched(self, linked):
        google, pi, first = linked(2)
        google.sync(first + DAY)
        pi.collect()
        before = comparable(pi.days())
        google.account = "somebody-else"
        google.recording = dataclasses.replace(simulated_wearer(2, seed=1), resting_hr={})
        google.sync(first + 2 * DAY)
        return google, pi, before

    def test_is_refused_and_the_old_token_stays(self, switched):
        google, pi, _ = switched
        with pytest.raises(InputError, match="another Google Health account"):
            google_health.install_token(pi.state_dir, google.token_bytes())
        assert GOOGLE.load(pi.state_dir).account == "4242"

    def test_is_noticed_even_if_the_old_token_was_deleted(self, switched):
        google, pi, before = switched
        GOOGLE.token_path(pi.state_dir).unlink()
        google.link(pi.state_dir)
        assert "--other-account" in failure(pi).fix
        assert comparable(pi.days()) == before

    def test_replaces_the_wrong_persons_minutes(self, switched):
        google, pi, _ = switched
        google.link(pi.state_dir, "replace")
        pi.collect()
        assert_mirrors(pi, google)

    def test_continues_the_same_persons_minutes(self, switched):
        google, pi, before = switched
        google.link(pi.state_dir, "continue")
        pi.collect()
        assert comparable(pi.days()) == comparable(google.recording.days()) | before
