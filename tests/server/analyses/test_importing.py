import datetime as dt

import pytest

from pacewire.analyses.importing import read_characteristics, read_contacts, read_surveys
from pacewire.analyses.inputs import Contact
from pacewire.cohort.surveys import Answer
from pacewire.cohort.ties import Tie
from pacewire_agent.errors import InputError
from pacewire_agent.tables import parse_table

KNOWN = ("007", "A", "B")


def table(text):
    return parse_table(text.encode(), "people.csv")


def test_characteristics_are_numbers_or_categories_and_gaps_stay_absent():
    text = "ID;BMI;Sex;site;degree;name\n007;21,5;Male;1;None;x\nA;NA;male;2;BSc;y\nB;30;Male;;;z\n"
    assert read_characteristics(table(text), KNOWN, categorical=["SITE"], ignore=["name"]) == {
        "BMI": {"007": 21.5, "B": 30},
        "Sex": {"007": "Male", "A": "Male", "B": "Male"},
        "site": {"007": "1", "A": "2"},
        "degree": {"007": "None", "A": "BSc"},
    }


def test_surveys_read_alike_wide_and_long():
    wide = table("id,visit,date,mood,sleep,comment\nA,1.0,2024-01-05,3,,fine\nA,2,2024-06-05,4,7.5,\n")
    long = table("id,wave,question,value\nA,1,mood,3\nA,2,mood,4\nA,1,sleep,\nA,2,sleep,7.5\n")
    expected = [Answer("A", "1", "mood", 3), Answer("A", "2", "mood", 4), Answer("A", "2", "sleep", 7.5)]
    assert read_surveys(wide, KNOWN) == read_surveys(long, KNOWN) == expected
    assert wide.remarks == ["people.csv: left out comment, which holds no numbers."]
    assert read_surveys(table("id,mood\nA,3\n"), KNOWN, wave="1") == expected[:1]


def test_contacts_come_from_a_log_or_a_list():
    log = table("sender,recipient,timestamp,text\nA,B,2024-03-01 09:00,hi\nA,A,2024-03-01 09:01,note\n")
    assert read_contacts(log, KNOWN) == [Contact("A", "B", dt.date(2024, 3, 1))]
    assert read_contacts(table("ego,alter,days\nA,B,12\n"), KNOWN) == [Tie("A", "B", 12)]
    assert read_contacts(bare := table("participant,contact\nA,B\n"), KNOWN) == [Tie("A", "B", None)]
    assert "no strength" in bare.remarks[0]


def test_unknown_ids_are_skipped_only_when_asked_and_are_counted():
    listed = table("participant,contact,days\nA,mum,3\nA,B,4\n")
    assert read_contacts(listed, KNOWN, skip_unknown=True) == [Tie("A", "B", 4)]
    assert "left out 1 rows" in listed.remarks[0]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_characteristics, "id,age\nA,30\n7,40\n", "line 3: '7' is not in this study"),
        (read_characteristics, "id,age\nA,30\n,40\n", "line 3: there is no ID"),
        (read_characteristics, "id,age\nA,30\nA,31\n", "line 3: A has a second, different age"),
        (read_characteristics, "id,age\nA,30\nB,4O\n007,50\n", "line 3: '4O' under age is not a number"),
        (read_characteristics, "who,age\nA,30\n", "no participant column"),
        (read_characteristics, "id,age\nA,\n", "holds no characteristics"),
        (read_surveys, "id,mood\nA,3\n", "line 2: there is no wave"),
        (read_surveys, "id,wave,mood\nA,1,3\nA,1,4\n", "line 3: A has a second, different answer"),
        (read_surveys, "id,wave,mood\nA,1,3\nB,1,good\n", "line 3: 'good' under mood is not a number"),
        (read_surveys, "id,wave,mood\nC,1,3\n", "'C' is not in this study"),
        (read_contacts, "from,to,date\nA,C,2024-01-01\n", "'C' is not in this study"),
        (read_contacts, "from,to,date\nA,B,2024-01-01\nB,A,\n", "line 3: the contact has no date"),
        (read_contacts, "from,to,days\nA,B,-2\n", "-2 cannot be"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(table(text), KNOWN)
