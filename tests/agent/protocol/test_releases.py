import msgspec
import pytest
import tomli_w

from pacewire_agent import __version__
from pacewire_agent.errors import MessageError
from pacewire_agent.protocol.releases import known_settings, knows_command, unknown_settings
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.store.folder import read_enrolment
from pacewire_agent.uplink.instructions import read_instructions

SETTINGS = {
    "measures": {"wear_rule": "later-rule", "quantiles": 9, "later": 1},
    "link": {"live": True},
    "calibration": {"later": 1},
    "later_section": {"on": True},
}


@pytest.mark.parametrize("version", ["0.1.0", "0.1.7+local", "0.1", "", "unknown", None])
def test_the_first_release_is_told_only_what_it_knows(version):
    assert known_settings(version, SETTINGS) == {
        "measures": {"quantiles": 9},
        "link": {"live": True},
        "calibration": {"later": 1},
    }
    assert unknown_settings(version, SETTINGS) == ["later_section", "measures.wear_rule", "measures.later"]
    assert knows_command(version, "wipe") and not knows_command(version, "later")


@pytest.mark.parametrize("version", [__version__, "0.10.0", "1"])
def test_this_release_and_later_ones_are_told_everything(version):
    assert known_settings(version, SETTINGS) == SETTINGS and knows_command(version, "later")


def test_an_agent_passes_over_settings_and_choices_from_a_later_server(tmp_path):
    measures = {"wear_rule": "not-yet-invented", "new_threshold": 3, "quantiles": 9}
    settings = {"version": 4, "measures": measures, "new_section": {"on": True}}
    expected = Settings(version=4, measures=MeasureSettings(quantiles=9))
    assert read_instructions(msgspec.msgpack.encode([[], settings])).settings == expected
    broker = {"host": "h", "port": 1, "login": "a", "password": "p", "authority": "c", "new_way": 2}
    file = {"format": 1, "participant": "P1", "new_fact": 1, "broker": broker, "settings": settings}
    (tmp_path / "P1.toml").write_text(tomli_w.dumps(file))
    assert read_enrolment(tmp_path / "P1.toml").settings == expected
    with pytest.raises(MessageError):
        read_instructions(msgspec.msgpack.encode([[], {"version": "four"}]))
