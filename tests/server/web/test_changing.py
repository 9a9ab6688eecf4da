"""What the pages' forms do."""

import datetime as dt
import html
import io
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
from nacl.public import PrivateKey, SealedBox

from pacewire.participants.remote import change_settings
from pacewire.web.views.setting_forms import section_fields, section_titles
from pacewire_agent.sources.google_health.service import GOOGLE
from tests.fakes.cloud_wearer import simulated_wearer
from tests.fakes.google_health import FakeGoogle
from tests.pages import words
from tests.studies import ACTOR, MONDAY, Pi, day, exported, fill


def test_an_enrolled_persons_file_lets_their_pi_in(study, coordinator):
    fields = {"participant": "Zoë 7", "age": "54", "timezone": "Europe/Berlin", "start_date": "2024-01-01"}
    assert "Zoë 7 is enrolled" in coordinator.do("/enrol", fields)
    file = coordinator.submit("/participants/Zoë 7/pi-file")
    assert (
        file.headers["content-disposition"].startswith("attachment")
        and file.headers["cache-control"] == "no-store"
    )
    pi = Pi(study, "Zoë 7", text=file.text)
    assert pi.enrolment.settings.person.age == 54 and pi.send_days([day(0)])
    assert "pacewire" not in coordinator.refused("/enrol", fields).split("Only the study ID")[0]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"age": "200"}, "out of range"),
        ({"timezone": "Mars"}, "not a time zone"),
        ({"start_date": "2024-02-01", "end_date": "2024-01-01"}, "before starting"),
    ],
)
def test_a_refused_form_comes_back_as_it_was_filled_in(study, coordinator, fields, said):
    response = coordinator.submit("/enrol", {"participant": "P9", **fields})
    assert response.status_code == 400 and said in words(response)
    assert all(f'value="{value}"' in response.text for value in ("P9", *fields.values()))
    assert exported(study, "participants") == []


def test_a_table_enrols_everybody_or_nobody(study, coordinator):
    table = "ID;Age;Start\n007;54;01/02/2024\nB;61;03/02/2024\n".encode("utf-16")
    assert "No file" in coordinator.refused("/enrol/table")
    assert "Say which under “Dates are written”" in coordinator.refused("/enrol/table", file=table)
    assert exported(study, "participants") == []
    assert "2 people are enrolled" in coordinator.do("/enrol/table", {"date_order": "dmy"}, table)
    archive = zipfile.ZipFile(
        io.BytesIO(coordinator.submit("/enrol/files", {"participants": "007\r\nB"}).content)
    )
    assert archive.namelist() == ["007.toml", "B.toml"]
    assert (
        tomllib.loads(archive.read("007.toml").decode())["settings"]["person"]["start_date"] == "2024-02-01"
    )


def test_dates_notes_marks_and_withdrawal(study, coordinator):
    fill(study, {"A": map(day, range(10))})
    coordinator.do("/participants/A/details", {"start_date": "2024-01-02"})
    assert "Rang twice" in coordinator.do("/participants/A/notes", {"text": "Rang twice"})
    page = coordinator.do(
        "/participants/A/marks", {"first": "2024-01-03", "last": "2024-01-05", "reason": "ill"}
    )
    assert "Illness, 3 Jan 2024 to 5 Jan 2024" in page
    assert "Illness, 3 Jan 2024 Unmark" in coordinator.do("/participants/A/marks", {"first": "2024-01-04"})
    assert "not a date" in coordinator.refused("/participants/A/withdraw", {"last_date": "soon"})
    coordinator.do("/participants/A/withdraw", {"last_date": "2024-01-05"})
    assert [row["marked"] for row in exported(study, "days")] == [None, "ill", None, "ill"]
    coordinator.do("/participants/A/reinstate")
    assert len(exported(study, "days")) == 9
    assert {entry["actor"] for entry in exported(study, "audit", "A")[-6:]} == {"coordinator"}


def test_a_replaced_pi_is_shut_out_at_once(study, coordinator):
    old = Pi(study, "A")
    assert "Tick the box" in coordinator.refused("/participants/A/replace-pi")
    assert old.send_days([day(0)])
    coordinator.do("/participants/A/replace-pi", {"sure": "yes"})
    assert not old.send_days([day(1)])
    assert Pi(study, "A", text=coordinator.submit("/participants/A/pi-file").text).send_days([day(1)])


def test_erasing_needs_the_id_and_shows_when_the_pi_has_wiped_itself(study, admin):
    pi = Pi(study, "A17")
    pi.send_days([day(0)])
    assert "nothing was erased" in admin.refused("/participants/A17/erase", {"confirm": "a17"})
    assert "Not wiped yet" in admin.do("/participants/A17/erase", {"confirm": "A17"})
    pi.send_days([day(1)])
    assert admin.get("/participants/A17").status_code == 404 and "A17" not in admin.look("/audit")
    assert [command.action for command in pi.status().commands] == ["wipe"]
    pi.store_id = 0
    pi.status(wiped=True)
    assert "Wiped" in admin.look("/erasures?search=A17") and "Nobody with that ID" in admin.look(
        "/erasures?search=B"
    )


def test_settings_and_requests_reach_the_pi(study, admin):
    one, other = Pi(study, "A"), Pi(study, "B")
    admin.do("/settings/link", {"contacts_per_day": "2", "send_minutes": "yes"})
    admin.do("/participants/A/settings/link", {"contacts_per_day": "4", "live": ""})
    admin.do("/participants/A/requests", {"action": "send-minutes", "first": "2024-01-01"})
    assert "2 agents will be asked" in admin.do("/requests", {"action": "recompute"})
    told = one.status()
    assert (told.settings.link.contacts_per_day, told.settings.link.send_minutes) == (4, True)
    assert [(c.action, c.first_date) for c in told.commands] == [
        ("send-minutes", MONDAY),
        ("recompute", None),
    ]
    assert other.status().settings.link.contacts_per_day == 2
    assert "a change is on its way" in admin.look("/participants/A/pi")
    one.status(last_command=2)
    assert "on its way" not in admin.look("/participants/A/pi") and "1 of 2 done" in admin.look("/requests")
    admin.do("/participants/A/settings/link", {"contacts_per_day": ""})
    assert one.status().settings.link.contacts_per_day == 2


def test_every_settings_form_sent_back_untouched_changes_nothing(study, admin):
    term = {"start": "2024-01-01", "end": "2024-05-01", "name": "Spring term"}
    change_settings(
        study, {"patx": {"terms": [term, term]}, "trends": {"measures": ["counts", "steps"]}}, actor=ACTOR
    )
    for section in section_titles():
        fields = section_fields(study.settings, section)
        form = {field.name: "" if field.widget == "secret" else field.value for field in fields}
        form = {name: v.replace("\n", "\r\n") if isinstance(v, str) else v[::-1] for name, v in form.items()}
        assert "Nothing was changed" in admin.do(f"/settings/{section}", form), section


def test_lists_and_periods_can_be_set_and_a_bad_value_is_refused(study, admin):
    admin.do("/settings/trends", {"measures": ["counts", "steps"], "windows": "14, 56", "method": "yue-wang"})
    admin.do("/settings/patx", {"breaks": "2024-12-20 2025-01-06 Winter break"})
    assert (study.settings.trends.measures, study.settings.trends.windows) == (("steps", "counts"), (14, 56))
    assert study.settings.patx.breaks[0].end == dt.date(2025, 1, 6)
    assert "%" in admin.look("/settings/trends")  # the paper's test comes with its error rate
    assert "do not fit" in admin.refused("/settings/adherence", {"valid_days": "9"})
    assert "one date" in admin.refused("/settings/patx", {"terms": "2024-01-01"})
    assert admin.submit("/settings/web", {"port": "1"}).status_code == 404


def test_secrets_are_saved_but_never_shown(study, admin):
    admin.do("/settings/google", {"client_id": "study-app", "client_secret": "hush-hush"})
    admin.do("/settings/notifications", {"urls": "json://user:hush-hush@127.0.0.1:9/"})
    admin.do("/settings/google", {"client_id": "other-app", "client_secret": ""})
    assert study.settings.google.client_secret == "hush-hush" and len(study.settings.notifications.urls) == 1
    for address in ("/settings/google", "/settings/notifications", "/audit"):
        assert "hush" not in admin.get(address).text
    admin.do("/settings/google", {"client_id": "other-app", "client_secret-remove": "yes"})
    assert study.settings.google is None


@pytest.fixture
def google(study):
    with FakeGoogle(simulated_wearer(1)) as stand_in:
        client = {"client_id": stand_in.client.client_id, "client_secret": stand_in.client.client_secret}
        change_settings(study, {"google": client}, actor=ACTOR)
        yield stand_in


def opened_token(pi, key):
    (command,) = pi.status().commands
    token = GOOGLE.decode(SealedBox(key).decrypt(command.sealed))
    assert token.refresh_token.encode() not in command.sealed
    return token


def test_consent_is_renewed_on_the_pages_and_only_the_pi_can_read_it(study, coordinator, google):
    coordinator.app.state.google_addresses = google.addresses
    pi, key = Pi(study, "A"), PrivateKey.generate()
    assert "has not yet sent the key" in coordinator.refused("/participants/A/consent")
    pi.status(seal_key=bytes(key.public_key))
    address = re.search(r'href="([^"]+)" target', coordinator.submit("/participants/A/consent").text)[1]
    landed = google.approve(html.unescape(address))
    assert "not the address" in coordinator.refused("/participants/A/consent/finish", {"landed": "hello"})
    assert "is sealed" in coordinator.do(
        "/participants/A/consent/finish", {"landed": landed, "other_account": "continue"}
    )
    assert opened_token(pi, key).other_account == "continue"
    assert "expired" in coordinator.refused("/participants/A/consent/finish", {"landed": landed})


@pytest.mark.slow
def test_consent_is_renewed_at_a_terminal(study, google):
    pi, key = Pi(study, "A"), PrivateKey.generate()
    pi.status(seal_key=bytes(key.public_key))
    command = [sys.executable, "-m", "pacewire", "renew-consent", study.folder, "A", "--no-browser"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--base-url", google.url], **pipes) as process:
        address = next(line.strip() for line in process.stderr if line.startswith(google.url))
        _, said = process.communicate(google.approve(address) + "\n", timeout=120)
    assert process.returncode == 0, said
    assert opened_token(pi, key).other_account is None


@pytest.mark.parametrize(
    ("style", "begins"),
    [
        ("csv", b"participant,"),
        ("jsonl", b"{"),
        ("parquet", b"PAR1"),
        ("fhir", b"{"),
        ("redcap", b"record_id,"),
    ],
)
def test_each_format_downloads_and_is_audited(study, coordinator, style, begins):
    fill(study, {"A": [day(0)]})
    response = coordinator.submit("/exports", {"format": style, "participant": "A"})
    assert response.content.startswith(begins) and "attachment" in response.headers["content-disposition"]
    entry = exported(study, "audit")[-1]
    assert (entry["actor"], entry["action"], entry["participant"]) == ("coordinator", "export", "A")
    assert "not in this study" in coordinator.refused("/exports", {"format": style, "participant": "B"})


def test_a_table_is_read_by_the_forms_own_labels_and_says_what_it_left_out(coordinator):
    table = b"Study ID,First day,Last day,Tmezone\nA,2024-01-02,2024-05-06,UTC\n"
    page = coordinator.do("/enrol/table", file=table)
    assert "Not used: Tmezone." in page and "2 Jan 2024 6 May 2024" in page


def test_a_refusal_names_the_field_as_the_form_does(study, admin):
    Pi(study, "A")
    for address in ("/settings/link", "/participants/A/settings/link"):
        assert "Contacts a day: 0 is out of range" in admin.refused(address, {"contacts_per_day": "0"})
    assert "A, first day:" in admin.refused("/participants/A/details", {"start_date": "0026-01-01"})
    assert "year 26" in admin.refused("/participants/A/marks", {"first": "0026-01-01", "reason": "ill"})


def test_an_id_is_erased_when_it_is_typed_as_the_page_shows_it(study, admin):
    Pi(study, "A  1")
    assert "is erased" in admin.do("/participants/A  1/erase", {"confirm": "A 1"})
