"""The Polar reader against published bytes, Google's protobuf encoder and the simulated band."""

import contextlib
import datetime as dt
import itertools

import pytest
from google.protobuf import descriptor_pb2, wrappers_pb2
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble.history.driver import BadReply
from pacewire_agent.sources.ble.history.polar import files, transfer
from pacewire_agent.sources.ble.history.polar.protobuf import Message, field, fields, packed
from pacewire_agent.sources.ble.history.simulated.band import Band
from tests.agent.sources.ble.homes import DAY, HOUR, START

# The vectors are from Adri-Fa/polar-loop-protocol-android (MIT) and zyf0717/polar-ble-tools (Apache-2.0).
HEAD = bytes.fromhex("0A150A0708E80F1003180A120808001000180020002078120808001000181E20001A080800100118002000")
MIDNIGHT = int(dt.datetime(2024, 3, 9, 22, tzinfo=dt.UTC).timestamp()) // 60
MARCH_10 = fields(2024, 3, 10)


def read(*packets):
    return transfer.read_message(iter(packets).__next__)


def stamp(hour, minute, offset=120):
    return fields(MARCH_10, fields(hour, minute, 0, 0)) + field(4, offset)


def test_the_published_framing():
    assert read(bytes.fromhex("000000")) == b""
    with pytest.raises(transfer.Refused) as refusal:
        read(bytes.fromhex("006700"))
    assert refusal.value.status == transfer.NO_SUCH_FILE
    headers, sizes = bytes.fromhex("06172737475767778797A7B7C3"), [494, 494, 31] * 4 + [339]
    assert (
        len(read(*(bytes([header]) + bytes(size) for header, size in zip(headers, sizes, strict=True))))
        == 4415
    )
    assert [p.hex() for p in transfer.packets(transfer.operation(transfer.GET, "/U/0/"))] == [
        "020900080012052f552f302f"
    ]


def test_the_published_activity_file_with_runs_among_other_fields():
    body = field(5, packed([3, 0])) + field(12, b"ID") + field(4, 1.0) + field(4, 2.5) + field(5, 200)
    body += field(7, fields(8, stamp(0, 1))) + field(7, fields(5, stamp(0, 2)))
    activity = files.read_activity(HEAD + body)
    assert activity.utc_offset_minutes == 120
    assert activity.minutes[Channel.STEPS] == {MIDNIGHT: 3, MIDNIGHT + 1: 0, MIDNIGHT + 2: 200}
    assert activity.minutes[Channel.METS] == {MIDNIGHT: 18}
    assert list(activity.minutes[Channel.WORN].values()) == [MISSING, 0, 1]
    assert list(activity.minutes[Channel.INTENSITY].values()) == [MISSING, MISSING, 2]


def test_heart_rates_run_on_only_in_high_activity_and_zeros_are_dropped():
    groups = [fields(3, fields(1, 0, 0), packed([61])), fields(1, fields(2, 0, 59), packed([120, 0, 124]))]
    rates = files.read_heart_rates(fields(MARCH_10) + b"".join(field(2, group) for group in groups))
    midnight = 60 * (MIDNIGHT + 120)
    assert [(at - midnight, bpm) for at, bpm in rates.samples] == [(3600, 61), (7259, 120), (7261, 124)]


def test_negative_offsets_and_sleep_phases():
    phases = [fields(0, -5), fields(600, -2), fields(900, -6)]
    sleep = files.read_sleep(
        fields(stamp(1, 0, -300), stamp(2, 0, -300)) + b"".join(field(5, p) for p in phases)
    )
    start = 60 * (MIDNIGHT + 120 + 360)
    assert (sleep.start, sleep.end, sleep.wakings) == (start, start + 3600, [(start + 600, start + 900, 3)])


@given(st.integers(-(2**63), 2**63 - 1), st.binary(max_size=200), st.lists(st.integers(0, 2**31 - 1)))
def test_the_wire_format_is_googles(number, block, run):
    theirs = wrappers_pb2.Int64Value(value=number).SerializeToString()
    assert (
        Message(theirs).number(1, 0) == number == wrappers_pb2.Int64Value.FromString(field(1, number)).value
    )
    assert wrappers_pb2.BytesValue.FromString(field(1, block)).value == block
    assert Message(descriptor_pb2.SourceCodeInfo.Location(path=run).SerializeToString()).numbers(1) == run


@given(st.binary(max_size=2000), st.integers(2, 495))
def test_any_message_survives_its_packets(message, size):
    assert read(*transfer.packets(message, size)) == message


@given(st.lists(st.binary(max_size=5), max_size=20))
def test_any_packets_are_a_message_or_refused(packets):
    with contextlib.suppress(BadReply):
        assert isinstance(read(*packets, b""), bytes)


SOUND = [
    HEAD + field(5, packed([3, 0])) + field(4, 1.5) + field(7, fields(8, stamp(0, 1))),
    fields(MARCH_10, fields(1, fields(2, 0, 59), packed([120]))),
    fields(stamp(1, 0), stamp(2, 0)) + field(5, fields(600, -2)),
    fields(fields(b"A.BPB", 5)),
]


@given(st.sampled_from(SOUND), st.lists(st.tuples(st.integers(0, 90), st.binary(max_size=11)), max_size=3))
def test_any_damage_gives_a_reading_or_a_refusal(content, damage):
    for at, junk in damage:
        content = content[:at] + junk + content[at + 1 :]
    for reader in (
        files.read_activity,
        files.read_heart_rates,
        files.read_sleep,
        files.read_listing,
        files.read_clock,
    ):
        with contextlib.suppress(BadReply):
            assert reader(content) is not None


def test_first_use_with_placeholders_and_the_order_of_notices(home):
    band = home(Band).wearable
    body = Message(band.files["/U/0/S/PHYSDATA.BPB"])
    assert body.message(1).message(1).number(1) == 1986
    assert [body.message(n).floats(1) for n in (3, 4)] == [[70.0], [170.0]]
    assert [body.message(n).number(1) for n in (2, 5, 6, 10, 11, 12, 17)] == [2, 180, 60, 35, 10, 1, 480]
    assert band.files["/U/0/USERID.BPB"].startswith(bytes.fromhex("08ffffffffffffffffff01"))
    assert [notice.hex() for notice in band.notices] == ["08", "00", "010801", "09"]


def test_mets_levels_and_sleep_arrive_and_today_and_yesterday_stay(home):
    night = [0] * 1400 + [1] * 200 + [3] * 10 + [1] * 200 + [0] * 2510
    pi = home(Band, mets_x10=[10, 35] * 2160, intensity=[0, 1, 2, 3] * 1080, sleep=night)
    pi.download(at=2 * DAY + HOUR)
    for channel in (Channel.METS, Channel.INTENSITY):
        assert pi.stored(channel) == pi.lived(channel)[:2940]
    assert [max(state, 0) for state in pi.stored(Channel.SLEEP)] == night[:2940]
    assert sorted({path.split("/")[3] for path in pi.wearable.files if "/ACT/" in path}) == [
        "20261108",
        "20261109",
    ]
    assert sum("AUTOS" in path for path in pi.wearable.files) == 2


def test_a_file_that_ends_early_holds_the_day_open_and_a_later_one_revises_it(home, monkeypatch):
    pi = home(Band)
    pi.download(at=DAY - 1800)
    with monkeypatch.context() as patch:
        flush = pi.wearable._query
        patch.setattr(pi.wearable, "_query", lambda number, more: 0 if number == 13 else flush(number, more))
        pi.download(at=DAY + 600)
    assert pi.synced == 1410
    pi.download()
    path = "/U/0/20261107/ACT/ASAMPL0.BPB"
    pi.wearable.files[path] = pi.wearable.files[path].replace(packed(pi.lived()[:60]), bytes(60))
    pi.download()
    assert (pi.synced, pi.misplaced()) == (1450, list(range(60)))


def test_a_clock_that_restarted_is_dated_on_both_sides(home):
    pi = home(Band)
    pi.download(at=HOUR)
    pi.wait(10 * HOUR)
    pi.wearable.now += 5 * HOUR
    pi.wearable.set_clock(946_684_800)
    for at in (DAY, DAY + HOUR, 3 * DAY):
        pi.download(at=at)
    assert (pi.synced, pi.misplaced(), pi.report.undated_minutes) == (4320, list(range(600, 900)), 0)


def test_a_clock_that_stood_still_at_no_known_time_has_its_minutes_set_aside(home):
    pi = home(Band)
    pi.download(at=HOUR + 10)
    pi.wait(5 * HOUR)
    pi.wearable.now += 2 * HOUR
    pi.wearable.set_clock(pi.wearable.now - 2 * HOUR)
    for at in (10 * HOUR + 10, 11 * HOUR, 12 * HOUR):
        pi.download(at=at)
    assert pi.misplaced() == list(range(61, 600))
    assert set(pi.stored()[61:600]) <= {MISSING}
    assert pi.report.undated_minutes == 419
    assert list(pi.folder.glob("bluetooth/*.set-aside/*.csv"))


@pytest.mark.parametrize("packets", [float("inf"), *range(2, 9)])
def test_a_factory_reset_does_not_replace_the_stored_morning_with_zeros(home, packets):
    pi = home(Band)
    pi.download(at=10 * HOUR)
    pi.wearable = Band(pi.wearable.life, pi.wearable.now)
    pi.restart()
    pi.download(at=12 * HOUR, packets=packets)
    pi.download(at=12 * HOUR + 10)
    pi.download(at=14 * HOUR)
    assert (pi.synced, pi.misplaced(), pi.report.undated_minutes) == (840, list(range(600, 720)), 0)
    assert pi.stored(Channel.WORN)[:720] == [1] * 600 + [MISSING] * 120


@pytest.mark.parametrize("answer", [fields(4096), 205])
def test_an_unreadable_free_space_is_counted_and_the_download_ends_well(home, monkeypatch, answer):
    pi = home(Band)
    query = pi.wearable._query
    monkeypatch.setattr(pi.wearable, "_query", lambda n, more: answer if n == 5 else query(n, more))
    assert pi.download(at=HOUR) is None
    assert (pi.report.refused, pi.report.last_minute) == (1, START + 60)
    assert (pi.report.full_by_minute, pi.wearable.notices[-1]) == (START + 60 + 21 * 1440, b"\x09")


def test_a_damaged_file_holds_up_the_days_for_a_while_and_is_never_removed(home):
    pi = home(Band, days=5)
    pi.wait(5 * DAY)
    pi.wearable._query(13, b"")
    path = "/U/0/20261108/ACT/ASAMPL0.BPB"
    pi.wearable.files[path] = pi.wearable.files[path][:-3]
    before = set(pi.wearable.files)
    for refused in (1, 2):
        pi.download()
        assert (pi.report.refused, pi.synced, set(pi.wearable.files)) == (refused, 0, before)
    pi.download()
    pi.download()
    assert (pi.report.refused, pi.synced, pi.misplaced()) == (3, 7200, list(range(1440, 2880)))
    assert path in pi.wearable.files and "/U/0/20261107/ACT/ASAMPL0.BPB" not in pi.wearable.files


@pytest.mark.parametrize("fault", ["endless", "gap", "status"])
def test_a_bad_reply_is_counted_and_refused_with_nothing_deleted(home, monkeypatch, fault):
    pi = home(Band, days=4)
    pi.wait(4 * DAY)
    band, reply = pi.wearable, pi.wearable.reply
    band._query(13, b"")
    before = set(band.files)

    def faulty(answer):
        if answer is not band.files["/U/0/20261109/ACT/ASAMPL0.BPB"]:
            reply(answer)
        elif fault == "endless":
            more = (bytes([n % 16 << 4 | 6 | (n > 0)]) + bytes(494) for n in itertools.count())
            band.outbox.extend((transfer.REQUESTS, packet) for packet in itertools.islice(more, 5000))
        else:
            reply(answer if fault == "gap" else 205)
            band.outbox.rotate(1)

    with monkeypatch.context() as patch:
        patch.setattr(band, "reply", faulty)
        assert pi.download().cause == Cause.SOURCE_FAILED
    assert (pi.report.refused, pi.synced, set(band.files)) == (1, 0, before)
    assert pi.download() is None
    assert (pi.synced, pi.misplaced(), pi.report.last_minute) == (5760, [], START + 5760)
