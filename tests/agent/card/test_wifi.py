import configparser

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.card.wifi import Network, Wifi, parse_wifi
from pacewire_agent.errors import InputError

ONE_LINE = st.characters(min_codepoint=32, exclude_characters="\x7f", codec="utf-8")


@given(st.text(ONE_LINE, min_size=1, max_size=8), st.text(ONE_LINE, min_size=8, max_size=15))
def test_any_name_and_password_survive_the_file_and_stay_values_in_the_profile(name, password):
    wifi = Wifi("DE", (Network(name, password), Network("Open")))
    assert parse_wifi(wifi.text()) == wifi
    profile = configparser.ConfigParser(interpolation=None)
    profile.read_string(wifi.networks[0].profile())
    assert profile.sections() == ["connection", "wifi", "wifi-security"]
    assert bytes(map(int, profile["wifi"]["ssid"].split(";")[:-1])).decode() == name


def test_a_file_is_read_as_people_type_it():
    text = "Country = gb\r\n\r\nSSID: Sky 4F #2\r\nPassword:  00123456 \r\nnetwork: \u201c Pub \u201d\r\n"
    assert parse_wifi(text) == Wifi("GB", (Network("Sky 4F #2", "00123456"), Network(" Pub ")))
    assert parse_wifi("proxy: http://u:p%40@proxy:3128").proxy == "http://u:p%40@proxy:3128"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("network: Home\npassword: hunter2hunter2", "country's two-letter code"),
        ("country: UK\nnetwork: Home", "GB"),
        ("country: DE\nnetwork: Home\npassword: hunter2", "8 to 63"),
        ("country: DE\nnetwork: Home\nhunter2hunter2", "Line 3"),
        ("country: DE\npassword: hunter2hunter2", "no network above"),
        ("country: DE\nnetwork: " + "x" * 33, "1 to 32"),
        ("country: DE", "No Wi-Fi network"),
        ("proxy: http://hunter2'$(reboot)'", "proxy"),
    ],
)
def test_a_slip_is_explained_without_the_password(text, words):
    with pytest.raises(InputError, match=words) as caught:
        parse_wifi(text)
    assert "hunter2" not in str(caught.value)
