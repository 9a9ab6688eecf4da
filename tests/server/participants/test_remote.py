import json

import pytest
from nacl.public import PrivateKey, SealedBox

from pacewire.participants.agent_settings import settings_for
from pacewire.participants.enrolment import replace_pi
from pacewire.participants.lifecycle import update_person, withdraw
from pacewire.participants.remote import (
    change_settings,
    current_model,
    publish_model,
    recompute,
    request_minutes,
    send_token,
)
from pacewire_agent.errors import InputError
from pacewire_agent.presets.calibration_files import load_calibration
from pacewire_agent.protocol.control import Cause, Command
from tests.studies import ACTOR, MONDAY, Pi, day, exported, restored_afterwards


@pytest.fixture
def pi(study):
    return Pi(study, "P1")


def contacts(study, count, participant=None):
    change_settings(study, {"link": {"contacts_per_day": count}}, participant, actor=ACTOR)


def test_settings_travel_only_when_they_change_and_every_version_is_kept(study, pi):
    assert pi.status().settings is None
    contacts(study, 2)
    assert pi.status().settings.link.contacts_per_day == 2
    assert pi.status().settings is None
    update_person(study, "P1", {"age": 61}, actor=ACTOR)
    assert (
        pi.status(settings_version=2).settings == pi.status(settings_version=2).settings
    )  # the first was lost
    assert settings_for(study, "P1").version == 3
    history = [json.loads(row["settings"]) for row in exported(study, "settings")]
    link = {"link": {"contacts_per_day": 2}}
    assert history == [{}, link, link | {"person": {"age": 61}}]


def test_an_edit_by_hand_is_followed_and_a_slip_leaves_the_last_good_settings(study, pi):
    text = study.settings_path.read_text()
    study.settings_path.write_text(text.replace("# quantiles = 19", "quantiles = 9"))
    assert pi.status().settings.measures.quantiles == 9
    study.settings_path.write_text(text.replace("# quantiles = 19", "quantiles = -4"))
    assert pi.status().settings is None
    assert "measures.quantiles" in study.settings_problem


def test_one_persons_own_setting_outlasts_the_studys_even_at_the_default(study, pi):
    other = Pi(study, "P2")
    contacts(study, "4", "P1")
    contacts(study, 1)
    assert pi.status().settings is None
    assert other.status().settings.link.contacts_per_day == 1
    contacts(study, None, "P1")
    assert pi.status().settings.link.contacts_per_day == 1


@pytest.mark.parametrize(
    ("changes", "participant"),
    [
        ({"link": {"live": "often"}}, None),
        ({"lnk": {"live": True}}, None),
        ({"trends": {"alpha": 0.1}}, "P1"),
    ],
)
def test_a_wrong_setting_changes_nothing(study, pi, changes, participant):
    before = study.settings_path.read_text()
    with pytest.raises(InputError):
        change_settings(study, changes, participant, actor=ACTOR)
    assert study.settings_path.read_text() == before and pi.status().settings is None


def test_the_audit_log_holds_no_secret(study):
    change_settings(study, {"google": {"client_id": "id", "client_secret": "hush"}}, actor=ACTOR)
    assert Pi(study, "P1").enrolment.google.client_secret == "hush"
    assert "hush" not in str(exported(study, "audit"))


def test_after_a_restore_no_number_gets_a_second_meaning(sqlite_study):
    study = sqlite_study
    pi = Pi(study, "P1")
    with restored_afterwards(study):
        update_person(study, "P1", {"age": 30}, actor=ACTOR)
        recompute(study, "P1", actor=ACTOR)
        pi.send_days([day(0)])
        assert (pi.status().commands[0].number, pi.settings_version) == (1, 2)
    update_person(study, "P1", {"age": 70}, actor=ACTOR)
    request_minutes(study, "P1", actor=ACTOR)
    told = pi.status(last_command=1)
    assert (told.settings.version, told.settings.person.age) == (3, 70)
    assert told.commands == (Command(2, "send-minutes"),) and told.holdings.days == 0


def test_a_command_repeats_until_it_is_confirmed_and_spares_the_withdrawn(study, pi):
    gone = Pi(study, "P2")
    withdraw(study, "P2", actor=ACTOR)
    assert request_minutes(study, None, MONDAY, actor=ACTOR) == 1
    recompute(study, "P1", actor=ACTOR)
    both = (Command(1, "send-minutes", MONDAY), Command(2, "recompute"))
    assert pi.status().commands == pi.status().commands == both
    assert pi.status(last_command=1).commands == both[1:]
    assert [bool(row["done_at"]) for row in exported(study, "commands")] == [True, False]
    assert gone.status().commands == ()


def test_a_token_is_sealed_to_the_pi_and_dropped_once_delivered(study, pi):
    with pytest.raises(InputError, match="not sent its key"):
        send_token(study, "P1", b"token", actor=ACTOR)
    key = PrivateKey.generate()
    assert pi.status().wants_seal_key
    assert not pi.status(seal_key=bytes(key.public_key)).wants_seal_key
    assert not pi.status().wants_seal_key
    for token in (b"earlier", b"token"):
        send_token(study, "P1", token, actor=ACTOR)
    (command,) = pi.status().commands
    assert SealedBox(key).decrypt(command.sealed) == b"token"
    assert pi.status(last_command=command.number).commands == ()
    assert Pi(study, "P1", text=pi.text, store_id=2).status().wants_seal_key


def test_a_model_is_numbered_above_any_that_a_day_names_and_can_be_taken_back(study, pi):
    model = load_calibration("flex-2014")
    with pytest.raises(InputError):
        publish_model(study, "calibration", {"nonsense": 1}, actor=ACTOR)
    pi.send_days([day(0, calibrated_level_minutes=(1, 2, 3, 4), calibration_version=4)])
    assert publish_model(study, "calibration", model, actor=ACTOR) == 5
    assert pi.status().settings.calibration == current_model(study, "calibration")
    new = Pi(study, "P1", text=replace_pi(study, "P1", actor=ACTOR))
    assert new.enrolment.settings.calibration["version"] == 5 and new.status().settings is None
    publish_model(study, "calibration", None, actor=ACTOR)
    assert new.status().settings.calibration is None


def test_the_latest_status_and_the_growth_of_link_use_are_kept(study, pi):
    for total in (4000, 9000, 9000, 4000):
        pi.status(uplink_bytes=total, causes=Cause.NOT_WORN | Cause.BATTERY_LOW, battery_percent=0)
    (row,) = exported(study, "participants")
    assert (row["causes"], row["battery_percent"], row["last_sync_at"]) == (
        ["not-worn", "battery-low"],
        0,
        None,
    )
    Pi(study, "P1", text=pi.text, store_id=2).status(uplink_bytes=500)
    assert sum(row["uplink_bytes"] for row in exported(study, "link-use")) == 9500


def test_an_emptied_settings_file_does_not_put_the_pis_back_on_the_defaults(study):
    change_settings(study, {"link": {"contacts_per_day": 2}}, actor=ACTOR)
    pi = Pi(study, "P1")
    study.settings_path.write_text("")
    assert pi.status().settings is None and "it is empty" in study.settings_problem
    with pytest.raises(InputError, match="it is empty"):
        change_settings(study, {"name": "Other"}, actor=ACTOR)
