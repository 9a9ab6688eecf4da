import datetime as dt
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacewire.alerts.causes import CAUSES, URGENCIES
from pacewire.alerts.rules import InvalidDay, OpenAlarm, PiStatus, Situation, assess
from pacewire.study.alert_settings import AlertSettings
from pacewire_agent.protocol.control import Cause

NOW = dt.datetime(2024, 6, 20, 12, tzinfo=dt.UTC)
TODAY = NOW.date()


def ago(hours):
    return NOW - dt.timedelta(hours=hours)


def days_ago(days):
    return TODAY - dt.timedelta(days)


def person(heard=1, status=None, **fields):
    report = PiStatus(ago(heard), **status or {})
    return Situation(**{"pi_issued_at": ago(2000), "heard_at": ago(heard), "status": report, **fields})


def worn(*minutes, today=None):
    """Finished invalid days that end yesterday."""
    days = [InvalidDay(days_ago(len(minutes) - n), True, wear) for n, wear in enumerate(minutes)]
    return days if today is None else [*days, InvalidDay(TODAY, False, today)]


def shown(situation, **thresholds):
    found = assess(situation, AlertSettings(**thresholds), NOW)
    return {cause: finding for cause, finding in found.items() if not finding.hidden}


FALL = OpenAlarm("steps", days_ago(3), days_ago(20), 8000, 4800)
STALE = {"last_sync_at": ago(50)}

CASES = {
    "all well": (person(status={"last_sync_at": ago(3), "battery_percent": 80}), []),
    "quiet for a night": (person(23), []),
    "silent": (person(25), ["pi-silent"]),
    "one missed daily contact": (person(40, contacts_per_day=1), []),
    "two missed daily contacts": (person(49, contacts_per_day=1), ["pi-silent"]),
    "just enrolled": (Situation(ago(47)), []),
    "never heard": (Situation(ago(49)), ["never-heard"]),
    "issued early, due since today": (Situation(ago(500), start_date=TODAY), []),
    "set up early and posted": (person(300, {"causes": Cause.NO_SOURCE}, start_date=TODAY), []),
    "not synced": (person(status=STALE), ["not-synced"]),
    "never synced": (person(status={"causes": Cause.NOT_SYNCED}), ["not-synced"]),
    "may have synced since the last contact": (person(20, {"last_sync_at": ago(30)}), []),
    "out for the day": (person(status={"causes": Cause.OUT_OF_RANGE, "last_sync_at": ago(14)}), []),
    "gone for days": (person(status={"causes": Cause.OUT_OF_RANGE, **STALE}), ["out-of-range"]),
    "one failed call": (person(status={"causes": Cause.SOURCE_FAILED, "last_sync_at": ago(2)}), []),
    "failing for days": (person(status={"causes": Cause.SOURCE_FAILED, **STALE}), ["source-failing"]),
    "heard but unreadable": (
        person(status={"causes": Cause.SOURCE_FAILED, "last_sync_at": ago(1)}, invalid_days=worn(0, 0)),
        ["source-failing"],
    ),
    "off for an hour": (person(status={"causes": Cause.NOT_WORN}), []),
    "off for a day": (person(invalid_days=worn(0, today=0)), []),
    "off for two days": (person(invalid_days=worn(0, 30, today=0)), ["not-worn"]),
    "put on again today": (person(invalid_days=worn(0, 0, 0, 0, 0, today=90)), []),
    "put on again last evening": (person(invalid_days=worn(0, 0, 0, 0, 0, 200)), []),
    "worn for a few hours each day": (person(invalid_days=worn(300, 0, 300, 300, 300)), ["not-worn"]),
    "not yet received": (person(invalid_days=[InvalidDay(days_ago(n), False, 0) for n in (3, 2, 1)]), []),
    "newer days wait on the Pi": (person(status={"backlog": 9}, invalid_days=worn(*[0] * 9)[:3]), []),
    "a new Pi, and the old one's days": (Situation(ago(1), invalid_days=worn(0, 0)), []),
    "battery by its level": (person(status={"battery_percent": 20}), ["battery-low"]),
    "battery by its word": (person(status={"causes": Cause.BATTERY_LOW}), ["battery-low"]),
    "clock a little out": (person(status={"clock_error_minutes": -3}), []),
    "clock two days behind": (person(status={"clock_error_minutes": -2940, **STALE}), ["clock-wrong"]),
    "no certificate is valid": (person(status={"causes": Cause.CLOCK_WRONG, **STALE}), ["clock-wrong"]),
    "database set aside": (person(status={"causes": Cause.STORE_RESET}), ["database-reset"]),
    "a cause from a newer agent": (person(status={"causes": 1 << 40}), []),
    "declining": (person(alarms=[FALL]), ["activity-declining"]),
    "declining, then silent": (person(30, alarms=[FALL]), ["activity-declining", "pi-silent"]),
    "heart": (person(alarms=[FALL._replace(measure="resting_hr")]), ["resting-hr-rising"]),
}


@pytest.mark.parametrize(("situation", "expected"), CASES.values(), ids=CASES)
def test_what_is_shown(situation, expected):
    assert sorted(shown(situation)) == expected


@pytest.mark.parametrize(
    ("heard", "causes", "root"),
    [
        (30, Cause.CONSENT_NEEDED | Cause.DISK_FULL, "pi-silent"),
        (1, Cause.CONSENT_NEEDED | Cause.SOURCE_FAILED, "consent-needed"),
        (1, Cause.NO_SOURCE, "no-source"),
        (1, Cause.SOURCE_FAILED, "source-failing"),
        (1, Cause.NOT_SYNCED, "not-synced"),
        (1, Cause.OUT_OF_RANGE, "out-of-range"),
    ],
)
def test_a_root_cause_hides_its_consequences(heard, causes, root):
    status = {"causes": causes, "last_sync_at": ago(90), "battery_percent": 3}
    assert list(shown(person(heard, status, invalid_days=worn(0, 0, 0)))) == [root]


def test_a_full_card_explains_failed_measures_which_explain_non_wear():
    for causes, root in (
        (Cause.MEASURES_FAILED, "measuring-failed"),
        (Cause.MEASURES_FAILED | 32, "disk-full"),
    ):
        assert list(shown(person(status={"causes": causes}, invalid_days=worn(0, 0)))) == [root]


@pytest.mark.parametrize(
    "fields",
    [{"start_date": days_ago(-1)}, {"end_date": days_ago(1)}, {"withdrawn": True}, {"pi_issued_at": None}],
)
def test_who_is_never_called(fields):
    assert assess(person(100, alarms=[FALL], invalid_days=worn(0, 0), **fields), AlertSettings(), NOW) == {}


def test_dates_are_the_participants_own():
    assert shown(person(30, end_date=TODAY))
    assert not shown(person(30, end_date=TODAY, zone=ZoneInfo("Pacific/Auckland")))
    silent = shown(person(36, zone=ZoneInfo("America/New_York")))["pi-silent"]
    assert silent.since == dt.date(2024, 6, 18)
    assert silent.detail == "Nothing has come from the Pi since 2024-06-18 20:00 EDT."


def test_the_words():
    def detail(situation):
        [finding] = shown(situation).values()
        return finding.detail

    assert detail(person(alarms=[FALL])) == (
        "Daily steps fell by 40% between 2024-05-31 and 2024-06-17: about 4,800, against a usual 8,000."
    )
    assert "minutes rose between" in detail(
        person(alarms=[FALL._replace(measure="sedentary_minutes", baseline=0)])
    )
    assert detail(person(invalid_days=worn(300, 0, 0))).endswith(
        "not worn on 2 days, 2024-06-18 to 2024-06-19."
    )
    assert "may be flat" in detail(person(status={"battery_percent": 2, **STALE}))
    assert "3 hours ahead" in detail(person(status={"clock_error_minutes": 180}))


def test_thresholds_are_settings():
    assert not shown(person(30), silent_hours=72)
    assert not shown(person(status=STALE), not_synced_hours=72)
    assert not shown(person(status={"battery_percent": 15, "causes": Cause.BATTERY_LOW}), battery_percent=5)
    assert shown(person(invalid_days=worn(0)), not_worn_days=1)


def test_the_list_is_in_order_of_urgency_and_each_cause_hides_only_later_ones():
    kinds = list(CAUSES.values())
    assert kinds == sorted(kinds, key=lambda kind: URGENCIES.index(kind.urgency))
    for place, kind in enumerate(kinds):
        assert kind.hides <= {later.code for later in kinds[place + 1 :]} | {"not-synced"} - {kind.code}


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    causes=st.integers(0, 2**53),
    error=st.integers(-30_000_000, 121_000_000),
    synced=st.none()
    | st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2200, 1, 1), timezones=st.just(dt.UTC)),
    battery=st.none() | st.integers(0, 100),
)
def test_any_fresh_status_that_shows_trouble_shows_a_cause(causes, error, synced, battery):
    situation = person(status={"causes": causes, "clock_error_minutes": error})
    situation.status = situation.status._replace(last_sync_at=synced, battery_percent=battery)
    found = assess(situation, AlertSettings(), NOW)
    assert bool(found) == bool(shown(situation))
    assert all(finding.since <= TODAY for finding in found.values())
