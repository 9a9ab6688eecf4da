"""The real logger in QuickJS, and the reading of what it writes."""

import contextlib
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import LinkSettings, Person
from pacewire_agent.sources.ble.history.bangle import log, setup
from pacewire_agent.sources.ble.history.bangle.console import parse_reply
from pacewire_agent.sources.ble.history.bangle.download import Mark
from pacewire_agent.sources.ble.history.drift import Reading
from pacewire_agent.sources.ble.history.driver import BadReply
from tests.agent.sources.ble.homes import DAY, HOUR, PASSKEY, SETTINGS, START
from tests.fakes.bangle import NOTIFY, Bangle


def test_the_published_app_switch_is_one_minute():
    tally = log.Tally()
    tally.add(log.parse_line(line + b",200,1,0;") for line in (b"29962622,25,300,140", b"29962622,35,40,120"))
    minutes = tally.take_before(29962623)
    assert (minutes[Channel.STEPS], minutes[Channel.HEART_RATE]) == ({29962622: 340}, {29962622: 130})


def test_the_stand_in_keeps_the_watchs_storage_rules(home):
    watch = home(Bangle).wearable
    assert watch.js("E.CRC32('123456789')") == 0xCBF43926
    watch.js("require('Storage').write('slots', 'ab', 0, 4)")
    for code in ("write('new', 'a', 1, 4)", "write('slots', 'c', 1, 4)", "open('f', 'a').write('\\xff')"):
        with pytest.raises(Exception, match="Error"):
            watch.js(f"require('Storage').{code}")


def test_app_switches_reboots_and_midnight_lose_no_step(home):
    pi = home(Bangle)
    for second in range(DAY - 3000, DAY + 3000, 47):
        pi.wait(second)
        # A reboot gives no warning, and so takes with it the steps of the minute so far.
        pi.wearable.reboot() if second % 60 < 30 and second % 3 == 0 else pi.wearable.switch_app()
    pi.download(at=DAY + HOUR)
    assert (pi.synced, pi.misplaced(), pi.report.undated_minutes) == (1500, [], 0)


@pytest.mark.parametrize(("stopped_seconds", "in_its_minute"), [(2, True), (600, False)])
def test_steps_taken_while_the_logger_is_stopped_are_not_lost(home, stopped_seconds, in_its_minute):
    pi = home(Bangle)
    pi.wait(HOUR + 29)
    pi.wearable.js("watch.emit('kill'); watch.stop()")
    pi.wait(HOUR + 29 + stopped_seconds)
    pi.wearable.js("watch.start()")
    pi.download(at=2 * HOUR)
    unplaced = sum(steps for (steps,) in pi.store.db.run("SELECT steps FROM unplaced_steps"))
    assert sum(max(steps, 0) for steps in pi.stored()) + unplaced == sum(pi.lived()[:120])
    assert (pi.misplaced() == []) == (unplaced == 0) == in_its_minute


def test_after_a_flat_battery_both_sides_are_dated(home):
    pi = home(Bangle, gain_a_day=10)
    pi.download(at=6 * HOUR)
    pi.wait(20 * HOUR + 10)
    pi.wearable.go_flat(4 * HOUR + 7)
    pi.wait(30 * HOUR)
    pi.wearable.switch_app()
    pi.download(at=2 * DAY + 20)
    assert pi.misplaced() == list(range(1200, 1440))
    assert set(pi.stored()[1200:1440]) == {MISSING}
    assert pi.report.undated_minutes == 0


def test_minutes_between_two_restarts_are_set_aside(home):
    pi = home(Bangle)
    pi.wait(5 * HOUR + 10)
    pi.wearable.go_flat(HOUR)
    pi.wait(9 * HOUR + 15)
    pi.wearable.go_flat(HOUR)
    pi.download(at=12 * HOUR + 20)
    assert pi.misplaced() == list(range(300, 600))
    assert set(pi.stored()[300:600]) == {MISSING}
    assert pi.report.undated_minutes == 180
    (kept,) = pi.folder.glob("bluetooth/*.set-aside/*")
    assert sum(log.parse_line(line).steps for line in kept.read_bytes().split()) == sum(pi.lived()[360:540])


@pytest.mark.parametrize("by", [3600, -3600, -7 * DAY])
def test_a_clock_that_something_else_sets_moves_no_minute(home, by):
    pi = home(Bangle)
    pi.wait(5 * HOUR + 10)
    pi.wearable.set_clock(pi.wearable.shown + by)
    pi.download(at=10 * HOUR)
    assert (pi.synced, pi.misplaced()) == (600, [])


def test_a_watch_in_a_drawer_or_on_its_charger_is_not_worn_and_has_no_heart_rate(home):
    pi = home(Bangle, steps=[9] * 10 + [0] * 50, worn=[1] * 10 + [0] * 20 + [1] * 30)
    pi.wait(40 * 60 + 1)
    pi.wearable.js("watch.charging = true")
    pi.download(at=HOUR)
    assert pi.stored(Channel.WORN) == [1] * 10 + [0] * 20 + [1] * 10 + [0] * 20
    assert [m for m, bpm in enumerate(pi.stored(Channel.HEART_RATE)) if bpm != MISSING] == [0, 5, 35]


def test_the_logger_is_installed_once_and_follows_the_study_and_a_new_release(home, monkeypatch):
    pi = home(Bangle)
    watch = pi.wearable
    assert (watch.passkey, watch.js("watch.loads")) == (PASSKEY, 1)
    pi.download(at=HOUR)
    assert watch.js("watch.loads") == 1
    newer = setup.logger_source() + b"\nglobal.newer = 1;"
    monkeypatch.setattr(setup, "logger_source", lambda: newer)
    link, person = LinkSettings(wearable_heart_rate_minutes=20), Person(timezone="Asia/Kolkata")
    pi.restart(structs.replace(SETTINGS, link=link, person=person))
    pi.download(at=HOUR + 100, packets=9)
    assert watch.js("watch.plain.get('pacewire.boot.js')").encode() + b"\nglobal.newer = 1;" == newer
    pi.download(at=HOUR + 200)
    pi.download(at=2 * HOUR + 70)
    assert (watch.js("global.newer"), pi.misplaced()) == (1, [])
    assert [m for m, bpm in enumerate(pi.stored(Channel.HEART_RATE)) if m > 63 and bpm > 0] == [80, 100, 120]
    settings = watch.js("require('Storage').readJSON('setting.json')")
    assert settings == {"ble": True, "passkey": str(PASSKEY), "timezone": 5.5}


def test_a_wiped_watch_starts_a_new_log(home):
    pi = home(Bangle)
    pi.download(at=2 * DAY)
    pi.wearable.js("watch.plain.clear(); watch.appended.clear(); watch.start()")
    pi.download(at=2 * DAY + HOUR)
    pi.download(at=2 * DAY + 2 * HOUR)
    assert (pi.synced, pi.misplaced()) == (3000, list(range(2880, 2940)))


def test_a_full_watch_hands_over_what_it_has_and_logs_again(home):
    pi = home(Bangle, days=6)
    pi.wearable.js("watch.capacity = 4 * 41000 + 8000")
    pi.download(at=5 * DAY + 10)
    pi.download(at=5 * DAY + HOUR)
    lost = pi.misplaced()
    assert lost[0] > 5000 and lost == list(range(lost[0], 7200))
    assert set(pi.stored()[lost[0] : 7200]) == {MISSING}


def test_a_torn_line_costs_only_itself(home):
    pi = home(Bangle)
    pi.wait(HOUR + 5)
    pi.wearable.js("watch.appended.set('pacewire.1.log', watch.appended.get('pacewire.1.log').slice(0, -9))")
    pi.wearable.reboot()
    pi.download(at=2 * HOUR)
    assert (pi.misplaced(), pi.report.refused) == ([59], 1)


def endless(watch, printed):
    watch.outbox.extend([(NOTIFY, b"x" * 128)] * 1000)


def garbled(watch, printed):
    Bangle.say(watch, printed.replace(b"M", b"N"))


@pytest.mark.parametrize("fault", [endless, garbled, "PW.read = (n, at, size) => btoa('x'.repeat(size))"])
def test_a_bad_reply_is_counted_and_refused_with_nothing_deleted(home, monkeypatch, fault):
    pi = home(Bangle, days=5)
    pi.wait(5 * DAY)
    before = set(pi.wearable.logs)
    with monkeypatch.context() as patch:
        pi.wearable.js(fault) if isinstance(fault, str) else patch.setattr(
            pi.wearable, "say", fault.__get__(pi.wearable)
        )
        assert pi.download().cause == Cause.SOURCE_FAILED
    assert (pi.report.refused, pi.synced, set(pi.wearable.logs)) == (1, 0, before)
    assert "faulty exchange" in pi.source.exchange()
    pi.wearable.switch_app()
    assert pi.download() is None
    assert (pi.synced, pi.misplaced()) == (7200, [])


@given(st.binary(max_size=60), st.sampled_from([bytes, bool, Mark, setup.Found]))
def test_any_reply_is_a_value_or_refused(text, shape):
    for line in (text, b"%d %s" % (zlib.crc32(text), text)):
        with contextlib.suppress(BadReply):
            assert isinstance(parse_reply(line, shape), shape)


NUMBERS = st.sampled_from([0, 1, 59, START, START + 1, 60 * START, 60 * START + 90, 9_999_999_999])
LINES = st.one_of(
    st.binary(max_size=12),
    st.builds(lambda *numbers: b"%d,60,%d,70,0,1,0;" % numbers, NUMBERS, NUMBERS),
    st.builds(
        lambda *parts: b"%s,%d,%d;" % parts, st.sampled_from([b"S", b"K", b"J", b"T"]), NUMBERS, NUMBERS
    ),
)


@given(st.lists(LINES, max_size=20), st.none() | NUMBERS)
def test_any_log_is_dated_within_reason_or_not_at_all(lines, opened):
    closed = Reading(60 * START + 100, 60 * START + 95)
    for _, minute in log.Dating(b"\n".join(lines), opened, closed, 0.0):
        assert minute is None or START - 400 * 1440 <= minute <= START + 2


@given(st.lists(st.integers(0, 400), min_size=1, max_size=200), st.floats(-100, 100))
def test_drift_moves_steps_and_neither_makes_nor_loses_any(steps, error):
    text = b"".join(b"\n%d,60,%d,0,0,1,0;" % each for each in enumerate(steps, START))
    shown = 60 * (START + len(steps))
    dated = list(log.Dating(text, 60 * START, Reading(shown, shown - error * len(steps) / 200), 0.0))
    minutes = [minute for _, minute in dated]
    assert [entry.span.steps for entry, _ in dated] == steps
    assert minutes == sorted(minutes) and minutes[0] == START
