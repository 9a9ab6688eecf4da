import datetime as dt
import random
from itertools import permutations

import pytest
import sqlalchemy as sa

from pacewire.ingest import items as item_rules
from pacewire.ingest import rejects
from pacewire.ingest.messages import Arrival, ingest
from pacewire.participants.enrolment import replace_pi
from pacewire.participants.lifecycle import update_person
from pacewire.store.days import read_records
from pacewire_agent.errors import StoreError
from pacewire_agent.protocol.control import BehindEvent, Holdings, Instructions, Outcome, Status
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.messages import (
    Item,
    Kind,
    date_key,
    decode_control,
    decode_message,
    encode_control,
    encode_items,
    encode_message,
)
from pacewire_agent.protocol.minute_codec import encode_minutes
from pacewire_agent.protocol.records import Bout, BoutKind, WearRule
from pacewire_agent.protocol.settings import Person
from tests.studies import ACTOR, MONDAY, Pi, day, day_item, exported, fill

STORED, OUTDATED, DECLINED, DEFERRED = Outcome


@pytest.fixture
def pi(study):
    return Pi(study, "P1")


def steps(study):
    return [record.steps for _, record in read_records(study)]


def outcomes(lines):
    return [line.outcome for line in lines]


def days_message(*items, store_id=1):
    return encode_message(Kind.DAYS, store_id, encode_items(items))


def test_the_newest_revision_wins_in_any_order_and_any_batching(study, pi):
    orders = list(permutations([1, 2, 3, 3]))
    for number, order in enumerate(orders):
        arrivals = [Arrival(pi.login, days_message(day_item(day(number, r * 100), r))) for r in order]
        for batch in [arrivals] if number % 2 else [[arrival] for arrival in arrivals]:
            assert len(ingest(study, batch)) == len(batch)
    assert steps(study) == [300] * len(orders)


def test_a_repeat_is_stored_and_a_reused_or_lower_revision_is_outdated(study, pi):
    assert outcomes(pi.send_days([day(0, 500)], 5) + pi.send_days([day(0, 500)], 5)) == [STORED, STORED]
    for revision in (4, 5):
        (line,) = pi.send_days([day(0, 1)], revision)
        assert (line.revision, line.outcome, line.held_revision) == (revision, OUTDATED, 5)
    assert steps(study) == [500]


def test_a_later_store_and_a_later_pi_win_whatever_their_revisions(study, pi):
    pi.send_days([day(0, 1), day(1, 1), day(2, 1)], 9)
    reset = Pi(study, "P1", text=pi.text, store_id=2)
    reset.send_days([day(1, 2), day(2, 2)])
    assert outcomes(pi.send_days([day(0, 7), day(1, 7)], 10)) == [STORED, STORED]
    Pi(study, "P1", text=replace_pi(study, "P1", actor=ACTOR)).send_days([day(2, 3)])
    assert reset.send_days([day(2, 4), day(3, 4)], 20) == []
    assert steps(study) == [7, 2, 3]


NIGHT = (Bout(BoutKind.SEDENTARY, 0, 300, continued=True),)


@pytest.mark.parametrize(
    ("later", "stands"),
    [
        ({"steps": 10, "wear_minutes": 840}, True),
        ({"steps": 10, "wear_minutes": 839}, False),
        ({"steps": 10, "wear_minutes": 500, "settings_version": 2}, False),
        ({"steps": 10, "wear_minutes": 500, "settings_version": 2, "wear_rule": WearRule.CHOI}, True),
        ({"steps": None, "wear_minutes": 0, "settings_version": 2, "wear_rule": WearRule.CHOI}, False),
        ({"steps": 10, "valid": False, "finished": False, "received_minutes": 1400}, False),
        ({}, False),  # it lacks the evening before
    ],
)
def test_of_two_stores_the_later_stands_unless_it_has_less_and_the_other_is_kept(study, pi, later, stands):
    other = Pi(study, "P1", text=pi.text, store_id=2)
    pi.send_days([day(0, bouts=NIGHT)])
    assert outcomes(other.send_days([day(0, **later), day(1, **later)])) == [STORED] * 2
    assert outcomes(pi.send_days([day(1, bouts=NIGHT)])) == [STORED]
    winner, loser = [later.get("steps", 8000), 8000][:: 1 if stands else -1]
    assert steps(study) == [winner] * 2
    assert [bool(record.bouts) for _, record in read_records(study)] == [not stands] * 2
    assert [row["steps"] for row in exported(study, "outranked-days")] == [loser] * 2
    assert pi.status().holdings == other.status().holdings == Holdings(2, 2)


def test_an_outranked_day_takes_over_once_it_is_revised_to_cover_as_much(study, pi):
    other = Pi(study, "P1", text=pi.text, store_id=2)
    pi.send_days([day(0, 1)])
    other.send_days([day(0, 2, wear_minutes=100)], 2)
    assert outcomes(other.send_days([day(0, 3)], 1)) == [OUTDATED]
    assert steps(study) == [1]
    other.send_days([day(0, 4)], 3)
    assert (steps(study), [row["steps"] for row in exported(study, "outranked-days")]) == ([4], [1])


def test_a_clock_at_1970_is_reported_as_far_behind(study, pi):
    pi.status(clock_minute=0)
    assert exported(study, "participants")[0]["clock_error_minutes"] < -29_000_000


def test_neither_a_ping_nor_a_damaged_message_outranks_the_store_in_use(study, pi):
    other = Pi(study, "P1", text=pi.text, store_id=2)
    assert other.send_items(Kind.DAYS, []) == ()
    assert other.send_bytes(encode_message(Kind.DAYS, 2, b"\xff")) is None
    pi.send_days([day(0, 1)])
    assert outcomes(other.send_days([day(0, 2)])) == [STORED]


def test_an_agents_day_replaces_an_imported_one(study):
    fill(study, {"P1": [day(0, 1), day(1, 1)]})
    Pi(study, "P1").send_days([day(1, 2)])
    assert steps(study) == [1, 2]


def test_days_outside_the_dates_are_declined_and_hidden_but_not_lost(study):
    pi = Pi(study, "P1", Person(start_date=day(1).date, end_date=day(2).date))
    assert outcomes(pi.send_days(map(day, range(4)))) == [DECLINED, STORED, STORED, DECLINED]
    update_person(study, "P1", {"end_date": day(1).date}, actor=ACTOR)
    assert len(steps(study)) == 1
    assert pi.status().holdings.days == 2
    assert outcomes(pi.send_days([day(2)])) == [DECLINED]
    assert pi.status().holdings.days == 1
    update_person(study, "P1", {"end_date": None}, actor=ACTOR)
    assert len(steps(study)) == 2
    assert outcomes(pi.send_days([day(2)])) == [STORED]
    assert pi.status().holdings.days == 2


def test_an_unreadable_or_future_item_is_deferred_and_its_neighbours_are_stored(study, pi):
    today = dt.datetime.now(dt.UTC).date()
    items = [
        day_item(day(dt.date(1999, 5, 1))),
        Item(date_key(MONDAY), 1, b"\xff"),
        Item(2**30, 1, b""),
        day_item(day(today + dt.timedelta(days=2))),
        day_item(day(today + dt.timedelta(days=4))),
    ]
    assert outcomes(pi.send_items(Kind.DAYS, items)) == [STORED, DEFERRED, DEFERRED, STORED, DEFERRED]
    reasons = [row["reason"] for row in exported(study, "rejected")]
    assert len(reasons) == 3 and str(MONDAY) in reasons[0] and "future" in reasons[2]


def test_a_field_from_a_later_version_is_kept_in_the_bytes(study, pi):
    item = Item(date_key(MONDAY), 1, encode_day(day(0)) + b"\x63\x02hi")
    assert outcomes(pi.send_items(Kind.DAYS, [item]) + pi.send_items(Kind.DAYS, [item])) == [STORED] * 2
    assert [record for _, record in read_records(study)] == [day(0)]


def test_holdings_count_each_kind_from_that_store_alone(study, pi):
    key = date_key(MONDAY)
    pi.send_days([day(0), day(1)], 3)
    pi.send_items(Kind.MINUTES, [Item(key, 2, encode_minutes({"steps": [0, -1, 7]}))])
    pi.send_items(Kind.EVENTS, [Item(key, 1, encode_control(BehindEvent(MONDAY, 900, 10, 5000)))])
    assert pi.status().holdings == Holdings(2, 6, 1, 2, 1)
    assert Pi(study, "P1", text=pi.text, store_id=2).status().holdings == Holdings()
    assert [row["steps"] for row in exported(study, "minutes")] == [0, None, 7]
    assert [row["usual_steps"] for row in exported(study, "events")] == [5000]


def test_a_status_counts_the_days_before_it_in_the_same_batch(study, pi):
    status = encode_message(Kind.STATUS, 1, encode_control(Status(agent_version="1", uplink_bytes=50)))
    payloads = [days_message(day_item(day(0))), status, status]
    answers = ingest(study, [Arrival(pi.login, payload) for payload in payloads])
    assert decode_control(decode_message(answers[1].payload).body, Instructions).holdings.days == 1
    assert exported(study, "link-use")[0]["uplink_bytes"] == 50


def test_bad_messages_are_set_aside_with_their_reasons_and_stop_nothing(study, pi):
    good = days_message(day_item(day(0)))
    bad = {
        "too few": b"",
        "checksum": good[:-1] + bytes([good[-1] ^ 1]),
        "unknown version": b"\x09" + good[1:],
        "oversized": bytes(70_000),
        "Only the server": encode_message(Kind.RECEIPT, 1, b""),
        "Status message is damaged": encode_message(Kind.STATUS, 1, b"\xc1"),
    }
    arrivals = [*(Arrival(pi.login, payload) for payload in bad.values()), Arrival("stranger", good)]
    assert len(ingest(study, [*arrivals, Arrival(pi.login, good)])) == 1
    rows = exported(study, "rejected")
    assert all(word in row["reason"] for word, row in zip([*bad, "not enrolled"], rows, strict=True))
    assert (rows[-1]["participant"], rows[-1]["payload"]) == (None, "")
    assert steps(study) == [8000]


def test_mangled_bodies_never_reach_a_fault(study, pi):
    chance = random.Random(0)
    bodies = {
        Kind.DAYS: encode_items([day_item(day(0, quantile_minutes=(5, 9, 700)))]),
        Kind.MINUTES: encode_items([Item(9000, 1, encode_minutes({"steps": [1, 2]}))]),
        Kind.EVENTS: encode_items([Item(date_key(MONDAY), 1, encode_control(BehindEvent(MONDAY, 1, 2, 3)))]),
        Kind.STATUS: encode_control(Status(agent_version="1.0", settings_version=2**52, last_sync_minute=5)),
    }
    arrivals = []
    for kind, body in [*bodies.items()] * 45:
        mangled = bytearray(body)
        mangled[chance.randrange(len(body))] = chance.randrange(256)
        arrivals.append(Arrival(pi.login, encode_message(kind, 1, bytes(mangled))))
    assert ingest(study, arrivals)
    assert not [row for row in exported(study, "rejected") if "server failed" in row["reason"]]


def test_a_fault_on_one_message_costs_the_others_nothing(study, pi, monkeypatch):
    columns = item_rules.day_columns
    monkeypatch.setattr(
        item_rules, "day_columns", lambda record: columns(record) if record.steps < 9 else 1 / 0
    )
    arrivals = [Arrival(pi.login, days_message(day_item(day(n, count)))) for n, count in enumerate([1, 9, 1])]
    assert len(ingest(study, arrivals)) == len(steps(study)) == 2
    assert "ZeroDivisionError" in exported(study, "rejected")[0]["reason"]


def test_one_pi_cannot_push_out_what_another_had_set_aside(study, pi, monkeypatch):
    monkeypatch.setattr(rejects, "KEPT_PER_PI", 3)
    Pi(study, "P2").send_bytes(b"junk")
    ingest(study, [Arrival(pi.login, bytes(size)) for size in range(8)])
    kept = [(row["participant"], row["size_bytes"]) for row in exported(study, "rejected")]
    assert kept == [("P2", 4), ("P1", 5), ("P1", 6), ("P1", 7)]


def test_a_full_disk_gives_no_receipt_and_then_recovers(sqlite_study):
    pi, engine = Pi(sqlite_study, "P1"), sqlite_study.store.engine

    def fill_disk(connection, *_):
        connection.execute("PRAGMA max_page_count = 1")  # no more pages than it has

    sa.event.listen(engine, "checkout", fill_disk)
    with pytest.raises(StoreError, match="full"):
        pi.send_days(map(day, range(200)))
    assert steps(sqlite_study) == []
    sa.event.remove(engine, "checkout", fill_disk)
    engine.dispose()
    assert outcomes(pi.send_days(map(day, range(200)))) == [STORED] * 200
