import pytest

from pacewire_agent.agent.schedule import pause_seconds
from pacewire_agent.protocol.settings import LinkSettings


def test_contacts_average_out_at_the_number_set():
    assert pause_seconds(LinkSettings(contacts_per_day=4), 0, 0.5) == pytest.approx(6 * 3600)
    assert pause_seconds(LinkSettings(live=True), 0, 0.5) == 60


def test_retries_begin_soon_and_never_wait_longer_than_an_ordinary_contact():
    pauses = [pause_seconds(LinkSettings(), failures, 1) for failures in range(1, 5000)]
    assert pauses == sorted(pauses)
    assert (pauses[0], pauses[-1]) == (10, 6 * 3600)
    assert pause_seconds(LinkSettings(live=True), 99, 1) == 1800
