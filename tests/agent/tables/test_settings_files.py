import datetime as dt

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings
from pacewire_agent.tables import convert_settings, read_settings

CLEAN = """[measures]
wear_rule = "zero-run"
zone_fraction = 0.6
join_first = true
valid_day_minutes = 1152
[person]
start_date = 2024-01-13
"""
MEANING = Settings(
    measures=MeasureSettings(
        wear_rule="zero-run", zone_fraction=0.6, join_first=True, valid_day_minutes=1152
    ),
    person=Person(start_date=dt.date(2024, 1, 13)),
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_settings(path, Settings, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        f"# Настройки\n{CLEAN}".encode("cp1251"),
        CLEAN.upper(),
        CLEAN.replace('"zero-run"', "\u201c Zero Run \u201d").replace(" = ", "\xa0= "),
        CLEAN.replace('"', "").replace("wear_rule", "wear rule"),
        CLEAN.replace("0.6", "0,6  # of the reserve").replace("1152", "1,152").replace("true", "yes"),
        CLEAN.replace("1152", '"1152"').replace("2024-01-13", "13/01/2024"),
        f"```toml\n{CLEAN}```\n",
    ],
)
def test_settings_mean_the_same_however_they_were_typed(read, content):
    assert read(content) == MEANING


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "wear_rule",
            "wear_rul",
            "line 2, measures.wear_rul: there is no such setting. Did you mean wear_rule",
        ),
        ("[measures]\n", "", r"line 1, wear_rule: .* Move it below \[measures\]"),
        (
            "zero-run",
            "zero",
            "line 2, measures.wear_rule: 'zero' is not one of the choices. Choose from auto",
        ),
        ("0.6", "60", "line 3, measures.zone_fraction: 60 is out of range.* above 0 and below 1"),
        ("0.6", "nan", "line 3.*not a number"),
        ("true", "perhaps", "line 4.*Write true or false"),
        ("1152", "11.5", "line 5.*not a whole number"),
        ("1152", "true", "line 5.*not a whole number"),
        ("1152", "", "line 5: this is not TOML"),
        ("2024-01-13", "01/02/2024", "line 7.*day or the month first"),
        ("join_first = true", "Wear_Rule = 'choi'", "set twice"),
        ("[person]", "[person", "line 6: this is not TOML"),
    ],
)
def test_errors_name_the_line_the_setting_and_the_fix(read, old, new, message):
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        read(CLEAN.replace(old, new))


def test_other_sections_can_be_passed_over_while_ours_is_still_checked(read):
    assert read(f"{CLEAN}[web]\nport = 1\n", other_sections=True) == MEANING
    with pytest.raises(InputError, match="no such setting"):
        read(f"{CLEAN}port = 1\n", other_sections=True)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_settings(tmp_path / "absent.toml", Settings)


def test_values_from_a_form():
    assert convert_settings({"age": " 40", "timezone": ""}, Person, "form") == Person(age=40)
    with pytest.raises(InputError, match="form, age: 400 is out of range"):
        convert_settings({"age": "400"}, Person, "form")
