from pacewire.ingest.inbox import BURST_BYTES, Inbox
from pacewire.ingest.messages import Arrival


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def drained(inbox):
    """What is waiting, found by putting a last message behind it."""
    inbox.put(Arrival("last", b""))
    taken = inbox.take()
    while inbox._queues:
        taken += inbox.take()
    return [arrival for arrival in taken if arrival.login != "last"]


def test_a_flooding_pi_does_not_hold_up_another():
    inbox = Inbox(Clock())
    for number in range(1000):
        inbox.put(Arrival("loud", str(number).encode()))
    inbox.put(Arrival("quiet", b""))
    assert [arrival.payload for arrival in inbox.take()[:3]] == [b"0", b"", b"1"]


def test_two_years_with_raw_minutes_pass_at_once_even_a_day_to_a_message():
    inbox = Inbox(Clock())
    for payload in [bytes(128), bytes(4000)] * 730:
        inbox.put(Arrival("pi", payload))
    assert [arrival.refusal for arrival in drained(inbox)] == [None] * 1460


def test_beyond_the_rate_messages_are_dropped_with_one_complaint_until_the_pi_slows():
    clock = Clock()
    inbox = Inbox(clock)
    for _ in range(BURST_BYTES // 50_000 + 30):
        inbox.put(Arrival("pi", bytes(50_000)))
    *passed, complaint = drained(inbox)
    assert len(passed) == BURST_BYTES // 50_000 and "rate limit" in complaint.refusal
    clock.now += 60
    inbox.put(Arrival("pi", bytes(50_000)))
    assert [arrival.refusal for arrival in drained(inbox)] == [None]


def test_an_oversized_message_waits_without_its_bulk():
    inbox = Inbox(Clock())
    inbox.put(Arrival("pi", bytes(1_000_000)))
    (arrival,) = inbox.take()
    assert "oversized" in arrival.refusal and arrival.size == 1_000_000 and len(arrival.payload) < 5000
