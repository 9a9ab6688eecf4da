"""What holds for every wearable that stores its minutes."""

import pytest

from pacewire_agent.errors import StoreError
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble import HOLD_FILE
from pacewire_agent.sources.ble.history.simulated.band import IDENTIFIER, Band
from tests.agent.sources.ble.homes import DAY, HOUR, PASSKEY, START
from tests.fakes.bangle import Bangle

pytestmark = pytest.mark.parametrize("kind", [Bangle, Band])


def held(wearable):
    return set(wearable.logs if isinstance(wearable, Bangle) else wearable.files)


def test_a_day_out_arrives_whole_and_ends_where_the_wearables_data_do(home, kind):
    pi = home(kind, worn=[1] * 600 + [0] * 100 + [1] * 3620, steps=[7] * 600 + [0] * 100 + [9] * 3620)
    assert pi.download(at=8 * HOUR + 10) is None
    pi.wait(DAY + HOUR)
    assert pi.synced == 480
    assert pi.download(at=DAY + HOUR + 40) is None
    assert (pi.synced, pi.misplaced()) == (1500, [])
    assert pi.stored(Channel.WORN)[:1500] == pi.lived(Channel.WORN)[:1500]
    rates = pi.stored(Channel.HEART_RATE)
    assert rates[:600] == [
        bpm if m % 5 == 0 else MISSING for m, bpm in enumerate(pi.lived(Channel.HEART_RATE)[:600])
    ]
    assert (pi.report.last_minute, pi.report.refused) == (START + 1500, 0)
    assert pi.report.battery_percent in (77, 80)


@pytest.mark.parametrize("gain_a_day", [-10, 24])
def test_drift_is_taken_out_and_the_clock_is_put_right(home, kind, gain_a_day):
    pi = home(kind, days=9, gain_a_day=gain_a_day, steps=[0, 0, 0, 5, 50, 100] * 2160)
    pi.wait(8 * DAY)
    assert abs(pi.wearable.shown - pi.wearable.now) > 79
    pi.download()
    assert abs(pi.wearable.shown - pi.wearable.now) < 0.1
    pi.download(at=9 * DAY + 10)
    stored, lived = pi.stored(), pi.lived()
    assert sum(max(steps, 0) for steps in stored) == sum(lived)
    # A band's file has one place for a minute that its clock, once set back, shows twice.
    twice = range(8 * 1440 - 4, 8 * 1440 + 4) if kind is Band else ()
    # A slow clock has fewer minutes, so where it is 30 s behind, one of them holds two true ones.
    shared = [4319] if gain_a_day < 0 else []
    assert [m for m in pi.misplaced() if lived[m] and m not in twice] == shared


def test_a_link_that_never_lasts_still_gets_everything_across_restarts(home, kind):
    pi = home(kind, days=5)
    pi.wait(5 * DAY + 10)
    tries = 0
    while pi.synced < 5 * 1440:
        pi.restart()
        assert pi.download(packets=400 if kind is Bangle else 110) is None
        assert pi.misplaced() == [] if pi.synced else (tries := tries + 1) < 20
    assert tries >= 2


def test_a_cut_at_any_packet_loses_and_doubles_nothing(home, kind):
    pi = home(kind, gain_a_day=20)
    for packets in range(1, 40):
        pi.download(at=packets * 2107, packets=packets)
    pi.download(at=DAY + 10)
    assert (pi.synced, pi.misplaced()) == (1440, [])


def test_nothing_is_deleted_before_it_is_stored_or_while_a_release_is_on_probation(home, kind, monkeypatch):
    pi = home(kind, days=6)
    pi.download(at=HOUR)
    pi.wait(6 * DAY)
    before, add = held(pi.wearable), pi.store.minutes.add

    def full_disk(source, batch):
        if batch.channels:
            raise StoreError("The disk is full.")
        add(source, batch)

    with monkeypatch.context() as patch, pytest.raises(StoreError):
        patch.setattr(pi.store.minutes, "add", full_disk)
        pi.download()
    assert held(pi.wearable) >= before
    (pi.folder / HOLD_FILE).touch()
    pi.download()
    assert held(pi.wearable) >= before
    assert (pi.synced, pi.misplaced()) == (6 * 1440, [])
    (pi.folder / HOLD_FILE).unlink()
    pi.download()
    assert len(before - held(pi.wearable)) >= 2


def test_a_pi_that_lost_its_cursor_takes_what_the_wearable_still_holds(home, kind):
    pi = home(kind)
    pi.download(at=DAY)
    pi.store.db.run("UPDATE sources SET cursor = x'c1'")
    pi.store.db.run("DELETE FROM minutes")
    pi.download(at=DAY + HOUR)
    assert (pi.synced, pi.misplaced()) == (1500, [])


def test_the_memory_warning_comes_while_the_wearer_is_still_away(home, kind):
    pi = home(kind)
    full_in_days = (pi.report.full_by_minute - START) / 1440
    assert 20 < full_in_days < 200
    pi.wearable.now += (full_in_days - 10.1) * DAY
    assert not pi.source.health().causes & Cause.MEMORY_LOW
    pi.wearable.now += 0.2 * DAY
    pi.restart()
    assert pi.source.health().causes & Cause.MEMORY_LOW


def test_the_saved_exchange_names_no_device_or_person(home, kind):
    pi = home(kind)
    pi.download(at=HOUR)
    text = pi.source.exchange()
    assert "first exchange" in text and "latest exchange" in text
    assert ("PW.read" if kind is Bangle else "get /U/0/AUTOS/") in text
    secrets = [IDENTIFIER, IDENTIFIER.encode().hex(), str(PASSKEY), "5e7a", "Ada", "C0:00"]
    assert [secret for secret in secrets if secret in text] == []
