import pytest

from pacewire_agent import __version__
from pacewire_agent.protocol.releases import known_settings, knows_command, unknown_settings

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
