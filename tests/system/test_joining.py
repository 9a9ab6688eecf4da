"""From the button Invite to a real wearer's days, in a phone's browser, with no Pi and no terminal."""

import os
import re

import pytest
from playwright.sync_api import expect

from pacewire.participants.remote import change_settings
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files import read_recordings
from pacewire_agent.tables import ReadOptions
from tests.fakes.google_accounts import FakeAccounts
from tests.servers import served_by_commands
from tests.studies import ACTOR, eventually, exported, make_study
from tests.system.test_browser import PATIENCE_MS, PHONE, browser  # noqa: F401
from tests.system.test_google_week import fitabase_week

pytestmark = pytest.mark.slow


def fits(page, name):
    if folder := os.environ.get("PACEWIRE_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], name


def press(page, button):
    with page.expect_navigation():
        page.get_by_role("button", name=button, exact=True).click()


def set_google_up(staff, google):
    staff.goto("/google-set-up")
    staff.get_by_label("Client ID").fill(google.client.client_id)
    staff.get_by_label("Client secret").fill(google.client.client_secret)
    press(staff, "Check and save")
    expect(staff.get_by_role("status")).to_contain_text("accepts")
    fits(staff, "set-up")


def test_an_invited_wearers_days_appear_and_a_revoked_consent_is_called(browser, tmp_path):  # noqa: F811
    (files := tmp_path / "files").mkdir()
    zone, first_date = fitabase_week(files)
    (wearer,) = read_recordings([files], ReadOptions(timezone=zone))
    totals = [int(day.channels[Channel.STEPS].clip(0).sum()) for day in wearer.days()]
    with make_study(tmp_path / "study") as study, FakeAccounts(wearer, zone=zone, age=45) as google:
        settings = {"google": {"base_url": google.url}, "joining": {"private_page": True}}
        change_settings(study, settings | {"measures": {"segments": "off"}}, actor=ACTOR)
        site = {"base_url": study.settings.served_url, "viewport": PHONE}
        with (
            served_by_commands(study.folder) as servers,
            browser.new_context(**site) as office,
            browser.new_context(**site, java_script_enabled=False) as home,
        ):
            staff, phone = office.new_page(), home.new_page()
            for page in (staff, phone):
                page.set_default_timeout(PATIENCE_MS)
            staff.goto("/")
            staff.get_by_label("User name").fill("admin")
            staff.get_by_label("Password").fill(study.password)
            press(staff, "Sign in")
            set_google_up(staff, google)
            staff.goto("/enrol")
            staff.get_by_label("Study ID").first.fill("P01")
            staff.get_by_label("First day").first.fill(str(first_date))
            press(staff, "Enrol")
            press(staff, "Invite")
            link = staff.get_by_label("The link", exact=True).inner_text()
            expect(staff.get_by_alt_text("QR code")).to_be_visible()
            fits(staff, "invited")

            phone.goto(link)
            fits(phone, "join")
            press(phone, "Agree and continue to Google")
            expect(phone.get_by_role("heading")).to_have_text("You are connected")
            fits(phone, "connected")
            eventually(lambda: [day["steps"] for day in exported(study, "days")] == totals, 300)
            phone.get_by_role("link", name="Your own page").click()
            expect(phone.get_by_text("Last synced")).to_be_visible()
            fits(phone, "own")
            eventually(lambda: exported(study, "participants")[0]["days"] == 7)
            staff.goto("/participants/P01")
            fits(staff, "days")
            assert str(totals[3]) in staff.content().replace(",", "")
            assert not re.search(r"\bPi\b", staff.inner_text("main"))

            google.account = "first"
            google.revoke()
            staff.goto("/participants/P01/pi")
            staff.get_by_label("read from Google again").check()
            press(staff, "Ask")
            eventually(lambda: staff.goto("/") and "Consent needed" in staff.inner_text("main"))
            fits(staff, "call")
        assert not [s for s in (link.rpartition("/")[2], *google.secrets) if s in servers[-1].log]
