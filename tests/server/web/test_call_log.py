"""Responses, notes and marks, and forms that are sent twice or too late."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa

from pacewire.alerts.upkeep import update
from pacewire.store.web_tables import sessions
from pacewire.study import Study
from tests.compatibility import readings
from tests.pages import signed_in, words
from tests.studies import Pi, exported


@pytest.fixture
def pi(study):
    pi = Pi(study, "A")
    pi.status(battery_percent=5)
    update(study)
    return pi


def once(visitor, address="/participants/A"):
    return {"once": re.search(r'name="once" value="([^"]+)"', visitor.get(address).text)[1]}


def test_every_response_is_kept_in_one_timeline(study, pi, coordinator):
    coordinator.do("/alerts/1/respond", {"outcome": "no-answer", "then": "keep"})
    assert "To call 1" in coordinator.look("/")
    coordinator.do("/alerts/1/respond", {"outcome": "reached", "note": "Will charge", "then": "7"})
    assert exported(study, "alerts")[0]["state"] == "snoozed"
    pi.status(battery_percent=90)
    update(study)
    coordinator.do("/alerts/1/respond", {"note": "It closed as I typed", "then": "acknowledge"})
    coordinator.do("/participants/A/marks", {"first": "2024-01-02", "reason": "ill", "why": "In hospital"})
    coordinator.do("/participants/A/notes", {"call": "left-message"})
    assert [(row["author"], row["outcome"], row["action"]) for row in exported(study, "calls")] == [
        ("coordinator", "no-answer", None),
        ("coordinator", "reached", "snoozed"),
        ("coordinator", None, None),
        ("coordinator", "left-message", None),
    ]
    timeline = coordinator.look("/participants/A").partition("Calls, notes and marks")[2]
    for text in (
        "Battery low: No answer",
        "Reached them, snoozed until",
        "closed as I typed",
        "In hospital",
        "Call: Left",
    ):
        assert text in timeline


def test_a_note_is_corrected_or_removed_and_leaves_only_an_audit_entry(study, pi, coordinator):
    coordinator.do("/participants/A/notes", {"text": "Ring 555 0100"})
    coordinator.do("/alerts/1/respond", {"note": "Ring 555 0100", "then": "acknowledge"})
    assert "corrected by coordinator" in coordinator.do(
        "/participants/A/log/note/1", {"corrected": "Ring home"}
    )
    coordinator.do("/participants/A/log/call/1", {"corrected": "x", "remove": "yes"})
    assert "555" not in str([exported(study, table) for table in ("notes", "calls", "alerts", "audit")])
    coordinator.do("/participants/A/log/note/1", {"remove": "yes"})
    assert exported(study, "notes") == [] and len(exported(study, "calls")) == 1
    assert [row["action"] for row in exported(study, "audit")[-3:]] == [
        "correct-note",
        "remove-note",
        "remove-note",
    ]
    Pi(study, "B")
    assert "no longer there" in coordinator.refused("/participants/B/log/call/1", {"corrected": "x"})


def test_a_double_click_does_nothing_twice(study, pi, admin):
    token = once(admin)
    for address, form in (("/enrol", {"participant": "B"}), ("/users", {"name": "kim", "role": "read-only"})):
        before = len(exported(study, "audit"))
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(
                lambda a, f: admin.submit(a, f | token, follow_redirects=False), [address] * 2, [form] * 2
            )
        assert first.status_code < 400 and (first.status_code, first.text) == (
            second.status_code,
            second.text,
        )
        assert len(exported(study, "audit")) == before + 1
    assert "enrolled already" in admin.refused("/enrol", {"participant": "B"} | once(admin))


def test_text_outlasts_an_expired_sign_in_and_goes_back_to_its_writer_alone(study, pi, coordinator):
    form = {"text": "A long & careful note"} | once(coordinator)
    with study.store.writing() as db:
        db.execute(sa.delete(sessions))
    response = coordinator.submit("/participants/A/notes", form)
    assert "What you typed is kept" in words(response) and "careful" not in response.text
    waiting = response.url.params["next"]
    assert "careful" not in signed_in(study, app=coordinator.app).look(waiting)
    assert coordinator.sign_in("coordinator", next=waiting).headers["location"] == waiting
    assert "A long & careful note" in coordinator.look(waiting) and exported(study, "notes") == []
    coordinator.do("/participants/A/notes", form)
    assert len(exported(study, "notes")) == 1 and "Nothing is waiting" in coordinator.look(waiting)


def test_a_form_from_before_another_sign_in_is_handed_back_and_not_taken(study, pi, coordinator):
    form = {"text": "From the old tab", "csrf": coordinator.csrf} | once(coordinator)
    coordinator.sign_in("coordinator")
    assert "not saved yet" in coordinator.do("/participants/A/notes", form) and exported(study, "notes") == []
    assert coordinator.submit("/participants/A/notes", form | {"once": "0:0:coordinator"}).status_code == 403


def test_responses_of_release_0_1_0_come_back_from_its_audit_log(tmp_path):
    samples = shutil.copytree(Path(readings.__file__).with_name("samples") / "1", tmp_path / "samples")
    with Study.open(readings.unpacked_study(samples)) as old:
        logged = [row for row in exported(old, "audit") if row["action"].endswith("-alert")]
        calls = exported(old, "calls")
    assert calls and len(calls) == len(logged)
    for call, entry in zip(calls, sorted(logged, key=lambda row: row["participant"]), strict=True):
        assert (call["author"], call["written_at"]) == (entry["actor"], entry["at"])
        assert entry["detail"].endswith(call["text"] or "")
