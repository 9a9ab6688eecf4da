import datetime as dt
import logging
import sys

import pytest

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources import fitbit_web, google_health
from pacewire_agent.sources.fitbit_web.service import FITBIT
from tests.fakes.cloud_wearer import DAY, FIRST_DATE, HOUR, ZONE, Pi, comparable, simulated_wearer
from tests.fakes.fitbit_web import FakeFitbit
from tests.fakes.google_health import FakeGoogle
from tests.fakes.oauth_service import Response

pytest.importorskip("fitbit", reason="needs the fitbit extra")


def zero_filled(wearer):
    for channel, rest in ((Channel.STEPS, 0), (Channel.METS, 10), (Channel.INTENSITY, 0)):
        values = wearer.channels[channel].values
        values[values == MISSING] = rest
    return wearer


@pytest.fixture
def fitbit(tmp_path):
    with FakeFitbit(zero_filled(simulated_wearer(3)), zone=ZONE) as service:
        service.link(tmp_path)
        service.requests.clear()
        yield service


@pytest.fixture
def pi(tmp_path):
    pi = Pi(tmp_path, fitbit_web, start_date=FIRST_DATE)
    yield pi
    pi.store.close()


def test_days_arrive_across_restarts_and_expiry_with_single_use_refresh_tokens(fitbit, pi, caplog):
    caplog.set_level(logging.DEBUG)
    linked_at = FITBIT.token_path(pi.state_dir).stat().st_mtime_ns
    fitbit.sync(fitbit.recording.first_minute + DAY + 9 * HOUR)
    pi.collect()
    assert [(day.received_minutes, day.finished) for day in pi.days()] == [(DAY, True), (9 * HOUR, False)]
    fitbit.recording.channels[Channel.STEPS].values[600] += 5
    fitbit.sync(fitbit.recording.synced_through)
    fitbit.faults.extend([None, "expire", None, 500, None, Response(401, b"odd"), "cut", 429])
    pi.collect()
    assert comparable(pi.days()) == comparable(fitbit.recording.days())
    assert pi.collect() == []
    assert all(check.ok for check in pi.source.check())
    assert pi.source.health().link_bytes > 0
    assert FITBIT.token_path(pi.state_dir).stat().st_mtime_ns == linked_at
    assert not [secret for secret in fitbit.secrets if secret in caplog.text]


@pytest.mark.parametrize(("date", "minutes"), [(dt.date(2026, 3, 29), 1380), (dt.date(2026, 10, 25), 1500)])
def test_no_step_is_lost_or_doubled_when_the_clock_changes(fitbit, pi, date, minutes):
    fitbit.recording = zero_filled(simulated_wearer(1, date))
    steps = fitbit.recording.channels[Channel.STEPS].values
    steps[2 * HOUR + 5] = 50
    fitbit.sync(fitbit.recording.synced_through)
    pi.person = {"start_date": date}
    pi.collect()
    (day,) = pi.days()
    assert day.clock.minutes == minutes
    assert (day.channels[Channel.STEPS].clip(0) == steps).all()


@pytest.mark.parametrize("calls_left", [0, 6])
def test_the_rate_limit_pauses_the_backfill_until_its_reset(fitbit, pi, calls_left):
    fitbit.calls_left = calls_left
    with pytest.raises(SourceUnavailable, match="limiting") as caught:
        pi.collect()
    assert 1500 < (caught.value.retry_at - dt.datetime.now(dt.UTC)).total_seconds() <= 1800
    assert len(fitbit.requests) == 1 + max(calls_left, 1)
    fitbit.calls_left = 150
    pi.collect()
    assert comparable(pi.days()) == comparable(fitbit.recording.days())


def test_a_410_ends_all_calls_and_points_to_google_health(fitbit, pi):
    fitbit.switched_off = True
    for _ in range(2):
        with pytest.raises(SourceUnavailable, match="Link Google Health"):
            pi.collect()
    assert "link google" in pi.source.check()[0].fix
    assert pi.source.health().causes == Cause.CONSENT_NEEDED
    assert len(fitbit.requests) == 1
    with FakeGoogle(fitbit.recording) as google:
        google_health.install_token(pi.state_dir, google.token_bytes())
    assert not FITBIT.token_path(pi.state_dir).exists()


def test_revoked_consent_is_reported(fitbit, pi):
    fitbit.revoke()
    with pytest.raises(SourceUnavailable, match="link fitbit") as caught:
        pi.collect()
    assert caught.value.cause == Cause.CONSENT_NEEDED


@pytest.mark.parametrize(
    "reply", [Response(body=b"<html>"), Response(body=[1]), Response(403), Response(404)]
)
def test_a_strange_reply_is_reported(fitbit, pi, reply):
    fitbit.faults.append(reply)
    with pytest.raises(SourceUnavailable, match="Fitbit Web API"):
        pi.collect()


def test_the_wrong_persons_minutes_are_replaced_only_when_asked(fitbit, pi):
    pi.collect()
    fitbit.account, fitbit.recording = "XYZ789", zero_filled(simulated_wearer(3, seed=1))
    FITBIT.token_path(pi.state_dir).unlink()
    fitbit.link(pi.state_dir)
    with pytest.raises(SourceUnavailable, match="--other-account"):
        pi.collect()
    fitbit.link(pi.state_dir, "replace")
    pi.collect()
    assert comparable(pi.days()) == comparable(fitbit.recording.days())


def test_a_missing_extra_is_named(fitbit, pi, monkeypatch):
    monkeypatch.setitem(sys.modules, "fitbit", None)
    assert "`fitbit` extra" in pi.open().check()[0].fix
