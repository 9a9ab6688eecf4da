"""The pages in a real browser, against a running server."""

import csv
import datetime as dt
import re
import zipfile

import pytest
from playwright.sync_api import expect, sync_playwright

from pacewire.alerts.upkeep import update
from pacewire.participants.lifecycle import add_note
from pacewire.serving import web_url
from pacewire.web import sign_in_link
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.records import Bout, BoutKind, Segment
from tests.servers import served, served_by_commands
from tests.studies import ACTOR, Pi, day, exported, make_study
from tests.support import program

PATIENCE_MS = 120_000
PHONE = {"width": 360, "height": 720}
NO_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", *NO_NETWORK])


@pytest.fixture
def study(tmp_path):
    with make_study(tmp_path / "study") as made:
        yield made


@pytest.fixture
def site(study):
    with served(study, web=True) as server:
        yield server.web_url


@pytest.fixture
def page(browser, site):
    """Fails the test on a script error, a breach of the content policy, or a request to another site."""
    faults = []
    with browser.new_context(base_url=site) as context:
        context.set_default_timeout(PATIENCE_MS)
        tab = context.new_page()
        tab.on("pageerror", faults.append)
        tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
        tab.on(
            "request", lambda request: request.url.startswith((site, "data:")) or faults.append(request.url)
        )
        yield tab
    assert faults == []


def days_ago(count):
    return dt.date.today() - dt.timedelta(days=count)


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.path().read_text()


def test_a_coordinator_enrols_follows_an_alert_to_its_close_exports_and_erases(study, page):
    page.goto("/")
    expect(page.get_by_label("User name")).to_be_focused()
    page.keyboard.type("admin")
    page.keyboard.press("Tab")
    page.keyboard.type(f"{study.password}\n")
    page.get_by_role("link", name="Enrol the first participant").click()
    page.get_by_label("Study ID").fill("P001")
    page.get_by_role("spinbutton", name="Age").fill("54")
    page.get_by_role("button", name="Enrol", exact=True).click()
    page.get_by_text("The card has Pacewire on it already").click()
    pi = Pi(study, "P001", text=downloaded(page, "Download P001.toml"))

    pi.send_days([day(days_ago(2), 0), day(days_ago(1), 7000)])
    pi.status(battery_percent=5, causes=int(Cause.BATTERY_LOW))
    update(study)
    page.get_by_role("link", name="Today").click()
    expect(page.locator(".alert")).to_contain_text(re.compile("P001.*Battery low.*Next: Remind them", re.S))
    page.get_by_text("Respond").press("Enter")
    expect(page.get_by_label("Note")).to_be_focused()
    page.get_by_label("Then").select_option("Acknowledge")
    page.get_by_label("Note").focus()
    page.keyboard.type("Will charge it tonight\n")
    expect(page.get_by_text("Nobody needs a call")).to_be_visible()
    page.get_by_role("link", name="Acknowledged 1").click()
    expect(page.locator(".alert")).to_contain_text("Will charge it tonight")
    pi.status(battery_percent=95)
    update(study)
    page.get_by_role("link", name="Closed").click()
    expect(page.locator(".alert")).to_contain_text(re.compile("Battery low.*Closed.*resolved", re.S))

    page.get_by_role("link", name="Exports").click()
    rows = csv.DictReader(downloaded(page, "Download the table").splitlines())
    assert [(row["participant"], row["steps"]) for row in rows] == [("P001", "0"), ("P001", "7000")]

    page.goto("/participants/P001/details")
    page.get_by_role("link", name="Erase").click()
    page.get_by_label("Type their study ID").fill("P001")
    page.get_by_role("button", name="Erase for good").click()
    expect(page.get_by_text("Not wiped yet")).to_be_visible()
    assert [command.action for command in pi.status().commands] == ["wipe"]
    pi.store_id = 0
    pi.status(wiped=True)
    page.reload()
    expect(page.get_by_text("Wiped", exact=True)).to_be_visible()
    page.get_by_role("link", name="Cohort").click()
    expect(page.get_by_text("Nobody is enrolled yet")).to_be_visible()


def trial_files(folder):
    """A sheet of eight people, and an archive of their minutes. The programme adds 3,000 steps a day."""
    sheet, minutes = ["Record ID,Name,Baseline date,End date,Arm,Site"], ["Id,ActivityMinute,Steps"]
    for number in range(8):
        start, arm = dt.datetime(2024, 3, 4 + number), ("Control", "Walking")[number % 2]
        sheet.append(
            f"10{number},Not kept,{start:%Y-%m-%d},{start + dt.timedelta(days=13):%Y-%m-%d},{arm},North"
        )
        for minute in range(14 * 1440):
            later = minute >= 7 * 1440
            cadence = 5 + number + later * (3 * (arm == "Walking") + (number in (0, 5)))
            walking = 300 <= minute % 1440 < 1300
            minutes.append(f"10{number},{start + dt.timedelta(minutes=minute)},{cadence * walking}")
    (folder / "people.csv").write_text("\n".join(sheet))
    with zipfile.ZipFile(folder / "fitabase.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("minuteStepsNarrow_merged.csv", "\n".join(minutes))


@pytest.mark.slow
def test_a_two_arm_trial_runs_from_a_spreadsheet_to_its_periods_with_no_terminal(study, browser, tmp_path):
    trial_files(tmp_path)
    with served_by_commands(study.folder), browser.new_context(base_url=web_url(study.settings)) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()

        def follow(*names):
            for name in names:
                page.get_by_role("link", name=name, exact=True).first.click()

        def press(name):
            page.get_by_role("button", name=name, exact=True).click()

        page.goto("/")
        page.get_by_label("User name").fill("admin")
        page.get_by_label("Password").fill(study.password)
        press("Sign in")
        follow("Study", "Visits")
        for number, row in enumerate([("Baseline", "0", "6"), ("Week 2", "7", "13")], 1):
            for box, value in zip(("Name", "First day", "Last day"), row, strict=True):
                page.get_by_label(f"{box} of visit {number}").fill(value)
        press("Save")

        follow("Cohort", "Enrol the first participant")
        page.get_by_label("CSV or Excel file").set_input_files(tmp_path / "people.csv")
        press("Check the table")
        expect(page.locator("main")).to_contain_text(re.compile("8 new.*Control 4.*Walking 4", re.S))
        page.get_by_label("Who collects").select_option("files")
        press("Save these people")
        follow("Upload their files")
        page.get_by_label("An archive").set_input_files(tmp_path / "fitabase.zip")
        press("Upload and check")
        expect(page.get_by_text("Found 8 people")).to_be_visible()
        press("Store these days")
        expect(page.get_by_text("Stored 112 days of 8 people")).to_be_visible()

        follow("Progress", "Periods")
        expect(page.locator("tbody tr")).to_have_count(16)
        rows = list(csv.DictReader(downloaded(page, "Download as CSV").splitlines()))
        shown = ("participant", "arm", "period", "expected_days", "valid_days", "steps", "steps_weighted")
        assert [[row[name] for name in shown] for row in rows[2:4]] == [
            ["101", "Walking", "Baseline", "7", "7", "6000.0", "6000.0"],
            ["101", "Walking", "Week 2", "7", "7", "9000.0", "9000.0"],
        ]
        follow("Compare the arms")
        expect(page.locator(".report")).to_contain_text(re.compile(r"Walking\s*\+3,0\d\d \(\+2,"))
        follow("Progress")
        expect(page.locator(".report")).to_contain_text("Of 112 days owed up to yesterday, 112 are valid")


def test_typed_text_outlasts_another_button_and_enter_does_what_was_chosen(study, site, page):
    Pi(study, "P001").status(battery_percent=5)
    update(study)
    page.goto(sign_in_link(study, site))
    page.goto("/participants/P001")
    page.get_by_label("New note").fill("Half a thought")
    page.get_by_text("Respond").click()
    page.get_by_label("Then").select_option("Snooze for 7 days")
    page.get_by_placeholder("What you did or heard").fill("Away")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("snoozed for 7 days")
    expect(page.get_by_label("New note")).to_have_value("Half a thought")

    page.context.clear_cookies()
    page.get_by_role("button", name="Save note").click()
    page.get_by_label("User name").fill("admin")
    page.get_by_label("Password").fill(study.password)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Send it now").dblclick()
    expect(page.get_by_role("status")).to_contain_text("The note is saved")
    expect(page.get_by_label("New note")).to_have_value("")
    assert [note["text"] for note in exported(study, "notes")] == ["Half a thought"]


def full_participant(study, name):
    contents = {
        "quantile_minutes": tuple(range(450, 1300, 45)),
        "midday_minute": 855,
        "bouts": (Bout(BoutKind.CADENCE, 600, 30),),
        "segments": (Segment(800, 4, 9), Segment(100, 190, 30)),
    }
    pi = Pi(study, name)
    pi.send_days([day(days_ago(back), 6000 + 90 * back, **contents) for back in range(4, 40)])
    pi.send_days([day(days_ago(2), 0), day(days_ago(1), None, wear_minutes=0, valid=False)])
    pi.status(causes=int(Cause.CONSENT_NEEDED))
    add_note(study, name, "<script>alert(1)</script>" + "x" * 200, actor=ACTOR)
    update(study)


@pytest.mark.slow
def test_the_charts_draw_zero_not_worn_and_missing_apart(study, site, page):
    full_participant(study, "P001")
    page.goto(sign_in_link(study, site))
    page.goto("/participants/P001")
    expect(page.locator(".chart.drawn")).to_have_count(3)
    traces = page.locator(".timeline").evaluate(
        "chart => Object.fromEntries(chart.data.map(t => [t.name, t.x]))"
    )
    assert [traces[name] for name in ("missing", "zero", "unworn")] == [[str(days_ago(n))] for n in (3, 2, 1)]
    assert len(traces["valid"]) == 36 and traces["falling"]
    expect(page.locator("#signature")).to_contain_text("none yet")

    page.goto("/api/docs")
    operation = page.locator(".operation", has_text="/api/v1/days")
    operation.locator("summary").click()
    operation.get_by_role("button", name="Try it").click()
    expect(operation.locator("pre")).to_contain_text('"next_offset": 3')


@pytest.mark.slow
def test_no_page_is_wider_than_a_phone_and_every_control_has_a_name(study, site, page):
    name = "W" * 64
    full_participant(study, name)
    page.set_viewport_size(PHONE)
    page.goto(sign_in_link(study, site))
    own = [f"/participants/{name}{tail}" for tail in ("", "/pi", "/details", "/erase", "/set-up", "/consent")]
    others = """/ /cohort /cohort/wear /progress /periods /upload /settings/design /enrol
        /analyses/tables /exports /exports/dictionary
        /api/docs /settings/trends /requests /erasures /users /tokens /audit /set-aside /account"""
    unnamed = "all => all.filter(c => !c.labels.length && !c.ariaLabel && !c.innerText).map(c => c.name)"
    for address in [*own, *others.split()]:
        page.goto(address)
        expect(page.locator(".chart:not(.drawn)")).to_have_count(0)
        page.locator("details").evaluate_all("all => all.forEach(one => one.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], address
        assert page.locator("input:visible, select:visible, button:visible").evaluate_all(unnamed) == [], (
            address
        )
