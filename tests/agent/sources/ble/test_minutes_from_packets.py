"""Packets in, minutes out, on a clock that the test moves. No bus is involved."""

import struct
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.host import clock
from pacewire_agent.minutes import MISSING, POSSIBLE_VALUES, Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble import spool
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.ledger import Ledger
from pacewire_agent.sources.ble.profiles import all_profiles
from pacewire_agent.sources.ble.source import BluetoothSource

START = 29_900_160  # a UTC midnight, in minutes
HOUR, DAY = 3600, 86400


class Pi:
    """A machine, its source, and a store that applies its batches. Minutes count from START."""

    def __init__(self, folder, patch, profiles=("heart-rate",), **device):
        self.folder = folder
        self.device = Device(address="C0:00:00:00:00:01", name="Test", profiles=profiles, **device)
        self.second, self.booted_at, self.error, self.boot = 0, -1000.25, 0, 0
        self.is_set, self.synchronised, self.needs_server = True, False, False
        self.cursor, self.synced_through, self.commits = None, None, 0
        self.stored = {Channel.HEART_RATE: {}, Channel.STEPS: {}}
        self.unplaced = {}
        patch.setattr(clock, "now", lambda: START * 60 + self.second + self.error)
        patch.setattr(clock, "uptime", lambda: self.second - self.booted_at)
        patch.setattr(clock, "boot_id", lambda: f"boot{self.boot}")
        patch.setattr(clock, "is_set", lambda: self.is_set)
        patch.setattr(clock, "is_synchronised", lambda: self.synchronised)
        patch.setattr(clock, "needs_time_server", lambda: self.needs_server)
        self.source = BluetoothSource(self.device, folder)

    rates = property(lambda self: self.stored[Channel.HEART_RATE])
    steps = property(lambda self: self.stored[Channel.STEPS])
    causes = property(lambda self: self.source.health().causes)

    def send(self, profile, packet):
        self.source.receive(all_profiles()[profile], packet)

    def run(self, seconds, each_second=lambda: None):
        for _ in range(seconds):
            each_second()
            self.second += 1
            if self.second % 20 == 0:
                self.collect()

    def wear(self, seconds):
        """The rate names the true minute, so a misplaced sample shows."""
        self.run(seconds, lambda: self.send("heart-rate", bytes([6, rate_of(self.second // 60)])))

    def count(self, seconds, start, per_reading=0):
        for reading in range(seconds // 5):
            self.send("pinetime-steps", struct.pack("<I", start + reading * per_reading))
            self.run(5)

    def collect(self):
        for batch in self.source.collect(self.cursor):
            for channel, series in batch.channels.items():
                for minute, value in enumerate(series.values.tolist(), series.first_minute - START):
                    self.stored[channel].pop(minute, None)
                    if value != MISSING:
                        self.stored[channel][minute] = value
            self.unplaced |= {minute - START: steps for minute, steps in batch.unplaced_steps.items()}
            self.cursor, self.synced_through = batch.cursor, batch.synced_through - START
            self.commits += 1

    def restart(self, *, reboot=False, cleanly=True):
        if cleanly:
            self.source.close()
            self.collect()
        if reboot:
            self.boot, self.booted_at = self.boot + 1, self.second - 10.5
        self.source = BluetoothSource(self.device, self.folder)


def rate_of(minute):
    return 40 + minute * 7 % 200


def true_rates(*spans):
    return {minute: rate_of(minute) for span in spans for minute in span}


@pytest.fixture
def pi(tmp_path, monkeypatch):
    return Pi(tmp_path, monkeypatch)


@pytest.fixture
def watch(tmp_path, monkeypatch):
    return Pi(tmp_path, monkeypatch, ("heart-rate", "pinetime-steps", "battery"))


def test_a_minute_is_the_mean_rounded_half_up_of_samples_with_contact(pi):
    for packet in ("06 3c", "06 3d", "04 c8", "01", "00 00"):
        pi.send("heart-rate", bytes.fromhex(packet))
    pi.run(60)
    assert pi.rates == {0: 61}
    assert pi.steps == {}


def test_one_commit_a_minute_and_days_finish_with_the_strap_off(pi):
    pi.wear(600)
    commits = pi.commits
    pi.run(HOUR)
    assert pi.rates == true_rates(range(10))
    assert (pi.commits - commits, pi.synced_through) == (60, 70)


def test_a_batch_that_was_not_stored_comes_again(pi):
    pi.wear(59)
    pi.second = 60
    next(pi.source.collect(pi.cursor))
    pi.wear(60)
    assert pi.rates == true_rates(range(2))


@pytest.mark.parametrize("reboot", [False, True])
def test_the_minute_in_progress_survives_a_shutdown(pi, reboot):
    pi.wear(90)
    pi.restart(reboot=reboot)
    pi.run(30)
    pi.wear(60)
    assert pi.rates == true_rates(range(3))
    assert not list(pi.folder.glob("bluetooth/*.spool*"))


def test_minutes_from_before_the_clock_is_set_reach_their_true_time_across_restarts(pi):
    pi.is_set, pi.error = False, -3 * DAY - 17
    pi.wear(330)
    pi.restart()
    pi.wear(270)
    assert (pi.commits, pi.causes) == (0, Cause.CLOCK_WRONG)
    pi.restart(cleanly=False)
    pi.is_set, pi.error = True, 0
    pi.wear(120)
    assert (pi.rates, pi.causes) == (true_rates(range(12)), Cause(0))


def test_days_of_spooled_samples_come_in_batches_that_resume(pi):
    pi.is_set = False
    for pi.second in range(0, 3 * DAY, 1800):
        pi.wear(1)
    pi.restart()
    pi.is_set = True
    first = next(pi.source.collect(None))
    assert first.channels[Channel.HEART_RATE].end_minute == first.synced_through == START + 1411
    pi.cursor = first.cursor
    pi.run(60)
    assert pi.rates == true_rates(range(1440, 3 * 1440, 30))


def test_a_boot_that_never_learnt_the_time_is_set_aside(pi, caplog):
    pi.is_set = False
    pi.wear(120)
    pi.restart(reboot=True)
    pi.is_set = True
    pi.wear(60)
    assert pi.rates == true_rates([2])
    assert "before it learnt the time" in caplog.text
    assert len(list(pi.folder.glob("bluetooth/*.timeless1"))) == 1


def test_a_torn_spool_loses_only_what_was_torn(pi):
    pi.is_set = False
    pi.wear(120)
    (path,) = pi.folder.glob("bluetooth/*.spool1")
    path.write_bytes(b"\xff" * 20 + path.read_bytes()[20:] + bytes(37))
    pi.wear(120)
    pi.is_set = True
    pi.collect()
    assert pi.rates == true_rates(range(4))


def test_a_full_spool_is_reported_and_samples_wait_in_memory(pi, monkeypatch):
    monkeypatch.setattr(spool, "MOST_BYTES", 1000)
    pi.is_set = False
    pi.wear(300)
    assert Cause.DISK_FULL in pi.causes
    pi.is_set = True
    pi.collect()
    assert (pi.rates, pi.causes) == (true_rates(range(5)), Cause(0))


@pytest.mark.parametrize("jump", [-400 * DAY, -HOUR, HOUR, 400 * DAY])
def test_a_jump_that_is_undone_leaves_no_trace(pi, jump):
    pi.wear(310)
    pi.error = jump
    pi.wear(900)
    assert (pi.synced_through, pi.causes) == (5, Cause.CLOCK_WRONG)
    pi.error = 0
    pi.wear(50)
    assert pi.rates == true_rates(range(21))


def test_a_pi_keeps_the_time_servers_time_over_one_set_by_hand(pi):
    pi.needs_server = True
    pi.wear(60)
    pi.error = 30 * DAY
    pi.wear(HOUR + 120)
    assert (pi.rates, pi.causes) == (true_rates(range(63)), Cause.CLOCK_WRONG)


@pytest.mark.parametrize(("synchronised", "minutes"), [(True, 6), (False, 61)])
def test_a_correction_that_stands_is_believed_from_the_moment_it_was_made(pi, synchronised, minutes):
    pi.error = 400 * DAY
    pi.wear(120)
    pi.error, pi.synchronised = 0, synchronised
    pi.wear(minutes * 60)
    assert pi.rates == true_rates(range(2, 2 + minutes)) | {400 * 1440 + m: rate_of(m) for m in range(2)}
    assert pi.synced_through == 2 + minutes


def test_a_clock_set_back_rewrites_no_minute_and_loses_no_step(watch):
    watch.error = 600
    watch.count(600, start=0, per_reading=5)
    before = dict(watch.steps)
    watch.error, watch.synchronised = 0, True
    watch.count(900, start=600, per_reading=5)
    assert {minute: watch.steps[minute] for minute in before} == before
    assert sum(watch.steps.values()) + sum(watch.unplaced.values()) == 1495
    assert watch.unplaced == {20: 600}


def test_counted_steps_and_still_minutes(watch):
    watch.count(60, start=4000)
    watch.count(60, start=4010, per_reading=10)
    watch.count(70, start=4120)
    watch.run(110)
    assert (watch.steps, watch.unplaced) == ({0: 0, 1: 120, 2: 0}, {})


def test_a_reset_while_connected_loses_nothing(watch):
    watch.count(60, start=9000)
    watch.count(60, start=3, per_reading=1)
    assert (watch.steps, watch.unplaced) == ({0: 0, 1: 14}, {})


@pytest.mark.parametrize(
    ("hours_away", "count", "gain"),
    [(2, 7000, 3000), (12, 1500, 1500), (30, 7000, 7000), (2, 4000, 0), (1, 4_000_000, 0)],
)
def test_steps_taken_out_of_range_keep_their_total_and_get_no_minute(watch, hours_away, count, gain):
    watch.count(60, start=4000)
    watch.restart(reboot=True)
    watch.second += hours_away * HOUR
    watch.count(120, start=count)
    back = 1 + hours_away * 60
    assert watch.unplaced == ({back: gain} if gain else {})
    assert watch.steps == {0: 0, back + 1: 0} | ({} if gain else {back: 0})


def test_a_counter_that_catches_up_is_believed_and_one_that_glitches_is_not(watch):
    watch.count(600, start=1000)
    watch.count(60, start=1900)
    watch.count(5, start=0)
    watch.count(55, start=1900)
    assert (watch.unplaced, sum(watch.steps.values())) == ({10: 900}, 0)


@pytest.mark.parametrize(("unit", "steps"), [("steps", 55), ("strides", 110)])
def test_cadence_adds_up_to_steps(tmp_path, monkeypatch, unit, steps):
    pod = Pi(tmp_path, monkeypatch, ("running-cadence",), cadence_unit=unit)
    for cadence, seconds in [(0, 60), (55, 120), (0, 10)]:
        pod.run(seconds, lambda cadence=cadence: pod.send("running-cadence", bytes([0, 0, 1, cadence])))
    pod.run(110)
    assert pod.steps == {0: 0, 1: steps, 2: steps}


def test_a_watch_ranks_below_a_strap(pi, watch):
    assert pi.source.precedence == {Channel.HEART_RATE: 10}
    assert watch.source.precedence == {Channel.HEART_RATE: 30, Channel.STEPS: 20}


def test_health_names_why_data_is_missing(pi):
    pi.wear(60)
    pi.run(500)
    assert pi.causes == Cause(0)
    pi.run(200)
    assert (pi.causes, pi.source.health().last_sync_minute) == (Cause.OUT_OF_RANGE, START)
    pi.send("heart-rate", b"\x01")
    assert pi.causes == Cause.SOURCE_FAILED
    pi.send("heart-rate", b"\x04\x50")
    assert pi.causes == Cause.NOT_WORN
    pi.send("battery", bytes([9]))
    pi.wear(1)
    pi.restart()
    assert (pi.causes, pi.source.health().battery_percent) == (Cause.BATTERY_LOW, 9)


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 5, 40, 4000]),
            st.sampled_from([0, 0, 0, 0, 3, -70, -5000, 5000]),
            st.sampled_from(sorted(all_profiles())),
            st.binary(max_size=6),
        ),
        max_size=60,
    )
)
def test_no_packets_or_jumps_give_an_impossible_value_or_change_a_stored_minute(tmp_path_factory, events):
    with pytest.MonkeyPatch.context() as patch:
        pi = Pi(tmp_path_factory.mktemp("pi"), patch, tuple(all_profiles()), cadence_unit="strides")
        for wait, jump, profile, packet in events:
            before = {channel: dict(values) for channel, values in pi.stored.items()}
            pi.second, pi.error = pi.second + wait, pi.error + jump
            pi.send(profile, packet)
            pi.collect()
            for channel, values in pi.stored.items():
                low, high = POSSIBLE_VALUES[channel]
                assert all(low <= value <= high for value in values.values())
                assert before[channel].items() <= values.items()


def test_version_1_of_the_cursor_and_the_spool_stay_readable(pi):
    pi.cursor = bytes.fromhex(
        "9801a5626f6f7430cf000001a1b33eccc6ce00102d9a9192ce01c83d80ce01c83d8194c0c000000000"
    )
    assert Ledger.from_cursor(pi.cursor).delivered == [(START, START + 1)]
    (pi.folder / "bluetooth").mkdir()
    (pi.folder / "bluetooth/ble-c00000000001.boot0.spool1").write_bytes(
        bytes.fromhex("aa54100000000000012f000000267d")
    )
    pi.second = 200
    pi.restart(reboot=True, cleanly=False)
    pi.collect()
    assert pi.rates == {1: 47}


def test_bleak_is_not_imported_until_a_device_is_chosen(tmp_path):
    code = (
        "import sys, pathlib, types; from pacewire_agent.sources.ble import open_sources;"
        "context = types.SimpleNamespace(state_dir=pathlib.Path(sys.argv[1]));"
        "print(open_sources(context), 'bleak' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True) == "[] False\n"


def test_a_pinetime_in_a_drawer_is_not_worn(watch):
    watch.count(3000, 500)
    assert watch.causes == Cause(0)
    watch.count(700, 500)
    assert watch.causes == Cause.NOT_WORN
    watch.count(10, 520)
    assert watch.causes == Cause(0)


def test_a_pinetimes_heart_rate_stands_until_it_changes(watch):
    for bpm, seconds in [(60, 50), (120, 5), (122, 5), (80, 90), (0, 90), (70, 300)]:
        watch.send("heart-rate", bytes([0, bpm]))
        watch.count(seconds, 500)
    assert watch.rates == {0: 70, 1: 80, 2: 80, 4: 70, 5: 70, 6: 70}


def test_a_pinetimes_heart_rate_does_not_stand_through_an_absence(watch):
    watch.send("heart-rate", bytes([0, 60]))
    watch.count(20, 500)
    watch.run(100)
    watch.count(60, 500)
    assert watch.rates == {0: 60}
