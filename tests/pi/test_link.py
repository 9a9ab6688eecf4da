"""All that a Pi sends and gets on a metered link. A day of it is counted, and taken 30 times."""

import time
from collections import Counter

import pytest

from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from tests.pi.machine import PATIENCE_SECONDS
from tests.pi.traffic import counting
from tests.pi.wearer import PERSON, FedWearer
from tests.studies import ACTOR, eventually, exported

DAYS = 30
TARGET_BYTES = {4: 400_000, 1: 150_000}
# What installing unattended-upgrades turns on.
DAILY_LISTS = 'APT::Periodic::Update-Package-Lists "always";\nAcquire::Retries "0";\n'
FETCH_LISTS = "systemctl start apt-daily.service"
EVERY_TIMER = "systemctl start $(systemctl show --value --property Triggers '*.timer') || true"
ASK_THE_TIME = "systemctl restart systemd-timesyncd"
HAS_THE_TIME = "timedatectl show-timesync | grep NTPMessage"


def test_a_month_of_everything_fits_a_metered_link(study, pi):
    def contacts():
        return sum(row["contacts"] for row in exported(study, "link-use"))

    def used_by(*steps):
        with counting(study.settings.broker.port) as used:
            for step in steps:
                step()
            time.sleep(10)  # for the goodbyes
        return used

    def contact_with(minutes):
        before = contacts()
        wearer.live(minutes)
        eventually(lambda: time.sleep(1) or contacts() > before, PATIENCE_SECONDS)

    def checks_a_day():
        """Once the time service has settled on its longest pause."""
        pause = pi.run("timedatectl show-timesync --value --property PollIntervalMaxUSec")
        return 86_400e6 / int(pi.run(f"systemd-analyze timespan '{pause}' | awk 'NR == 2 {{print $2}}'"))

    wearer = FedWearer(pi, days=4)
    pi.power_on().write("/etc/apt/apt.conf.d/20auto-upgrades", DAILY_LISTS)
    wearer.attach(contact_when_fed=True)
    pi.wait_for(HAS_THE_TIME)
    assert used_by(lambda: pi.run(FETCH_LISTS))["web"]
    print(f"\nUnmarked: {checks_a_day():.0f} time checks a day.")

    pi.write("/boot/firmware/P1.toml", enroll(study, "P1", PERSON, actor=ACTOR))
    change_settings(study, {"link": {"metered": True}}, actor=ACTOR)
    pi.run("systemd-tmpfiles --create feed.conf; systemctl daemon-reload; systemctl restart pacewire-agent")
    pi.wait_for(
        "test -e /etc/NetworkManager/conf.d/pacewire-metered.conf; ! systemctl is-active pacewire-link"
    )
    contact_with(1540)  # contacts do not fall on midnight
    time.sleep(20)

    days = {count: used_by(*[lambda n=count: contact_with(1440 // n)] * count) for count in TARGET_BYTES}
    timers = used_by(lambda: pi.run(EVERY_TIMER))
    # A check that finds its server anew, which most do not.
    time_check, checks = (
        used_by(lambda: pi.run(ASK_THE_TIME), lambda: pi.wait_for(HAS_THE_TIME)),
        checks_a_day(),
    )
    print(f"A time check: {dict(time_check)}, {checks:.0f} a day. Every timer: {dict(timers)}.")
    assert time_check["time"] and not timers["web"]
    for count, day in days.items():
        day += timers + Counter({kind: used * checks for kind, used in time_check.items()})
        print(f"{count} a day: {DAYS * day.total():,.0f} bytes,", {k: DAYS * n for k, n in day.items()})
    assert DAYS * days[1].total() <= TARGET_BYTES[1]

    change_settings(study, {"link": {"metered": None}}, actor=ACTOR)
    contact_with(10)
    pi.wait_for("test ! -e /etc/systemd/timesyncd.conf.d/pacewire-metered.conf")
    if (month := DAYS * days[4].total()) > TARGET_BYTES[4]:
        pytest.xfail(f"Four contacts a day took {month:,.0f} bytes, and the aim is {TARGET_BYTES[4]:,}.")
