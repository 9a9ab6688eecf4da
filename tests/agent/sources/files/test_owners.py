"""Two people never become one, nor one two, without a stop."""

import datetime as dt
import random
import zipfile
from collections import Counter

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files import UnclearOwners, read_recordings
from tests.minute_files import START, csv_text, moments, read, step_rows, values, write

IDS = [
    ["P01", "P02", "P10"],
    ["100001", "100002", "100017"],
    ["001", "002", "003"],
    ["sub-01", "sub-02", "sub-03"],
    ["AG-01", "HR-01", "AG-02"],
    ["anna", "bob", "carla"],
    ["101-001", "102-001", "101-002"],
    ["20010314", "20010315", "20020101"],
    ["7XK3QB", "9PL2MN", "B4TT8Z"],
    ["Participant 1", "Participant 2", "Participant 12"],
    ["2001", "2002", "2024"],
]
CHANNELS = [("steps", "heart_rate"), ("Step", "HR"), ("minuteSteps", "heartrate_seconds"), ("acc", "ppg")]
VISITS = [
    ("baseline", "followup"),
    ("visit1", "visit2"),
    ("T1", "T2"),
    ("2024-01-13", "2024-03-13"),
    ("20240113_0000", "20240313_0000"),
    ("january", "march"),
    ("ses-1", "ses-2"),
    ("alpha", "omega"),
]
EXTRAS = ["fitbit", "raw data", "export", "MOVE trial", "wrist", "download7"]


def minutes(path, channel="steps", day=0, value=1):
    start = START + dt.timedelta(days=day)
    return write(path, [["time", channel], *([moment, value] for moment in moments(2, start))])


def shuffled_study(seed):
    """The person, channel and day of each path. People's days overlap in only some studies."""
    draw = random.Random(seed)
    people = draw.choice(IDS)[: draw.randint(1, 3)]
    channels, visits = draw.choice(CHANNELS)[: draw.randint(1, 2)], draw.choice(VISITS)[: draw.randint(1, 2)]
    fields = ["{person}", "{channel}", "{visit}", *draw.sample(EXTRAS, draw.randint(0, 2))]
    fields += ["{person}"] * (draw.random() < 0.2)
    draw.shuffle(fields)
    pattern = "".join(field + draw.choice("//__- ") for field in fields)[:-1]
    if len(people) == 1 and people[0].isalpha() and "alpha" in visits:
        people = ["anna", "bob"]  # anna/alpha.csv and anna/omega.csv cannot be told from two people's files.
    stagger = draw.choice([0, 5])
    return {
        f"{pattern.format(person=person, channel=channel, visit=visit)}.csv": (n, c, 60 * v + stagger * n)
        for n, person in enumerate(people)
        for c, channel in enumerate(channels)
        for v, visit in enumerate(visits)
    }


def outcome(folder, study):
    for name, (person, channel, day) in study.items():
        minutes(folder / name, ("steps", "heart_rate")[channel], day, 60 + person)
    try:
        people, report = read(folder)
    except UnclearOwners:
        return "stop"
    pairs = {(study[name][0], *report.owners[str(folder / name)]) for name in study}
    if len(pairs) == len(people) == len({person for person, _ in pairs}):
        return "right"
    return f"wrong: {report.owners}"


def test_shuffled_layouts_are_read_rightly_or_stop(tmp_path):
    outcomes = Counter(outcome(tmp_path / f"seed{n}" / "in", shuffled_study(n)) for n in range(300))
    assert outcomes.keys() == {"right", "stop"}
    assert outcomes["right"] > 2 * outcomes["stop"]  # Stopping always would be no use.


def lay_out(folder, names):
    for day, name in enumerate(names):
        beats = any(word in name.lower() for word in ("hr_", "_hr", "heart", "ecg"))
        minutes(folder / name, "heart_rate" if beats else "steps", day * 3, 70)


@pytest.mark.parametrize(
    ("names", "people"),
    [
        ("P01/walk.csv P02/walk.csv", "P01 P02"),
        ("anna/walk.csv bob/walk.csv", "anna bob"),
        ("P01/walk.csv", "P01"),
        ("patient_a.csv patient_b.csv", "patient_a patient_b"),
        ("p01/fitbit_steps_intraday_raw.csv p01/fitbit_steps_intraday_with_datetime.csv", "p01"),
        ("P01/alpha.csv P01/omega.csv", "P01"),
        ("baseline/P01.csv followup/P01.csv baseline/P02.csv", "P01 P02"),
        ("P01_T1.csv P01_T2.csv P02_T1.csv", "P01 P02"),
        ("site1/1001.csv site1/1002.csv site2/2001.csv", "1001 1002 2001"),
        ("steps/1001.csv heart/1001.csv steps/1002.csv", "1001 1002"),
        ("ecg_P01.csv P01_walk.csv", "P01"),
        ("Steps1001.csv Heart1001.csv", "1001"),
        ("P01/2024/01/steps.csv P01/2024/02/steps.csv", "P01"),
        ("2024/01/steps.csv 2024/02/steps.csv", "01 02"),
        ("steps_1001/data.csv hr_1001/data.csv", "1001"),
        ("STEP-01/steps.csv STEP-02/steps.csv", "STEP-01 STEP-02"),
        ("20010314.csv 20010315.csv", "20010314 20010315"),
        ("sub-01/ses-1/sub-01_ses-1_steps.csv sub-01/ses-2/sub-01_ses-2_steps.csv", "sub-01"),
    ],
)
def test_clear_layouts(tmp_path, names, people):
    lay_out(tmp_path, names.split())
    assert list(read(tmp_path)[0]) == people.split()


@pytest.mark.parametrize(
    "names",
    [
        "site1/P01.csv site2/P01.csv",
        "north/P01.csv south/P01.csv north/P02.csv",
        "P01_steps.csv p1_hr.csv",
        "1001_a.csv 1001_b.csv",
        "anna/walk.csv anna/ecg.csv",
        "export.csv export(1).csv",
        "P01.csv steps.csv",
        "january.csv february.csv",
    ],
)
def test_doubts_stop_and_the_guess_can_be_stated(tmp_path, names):
    lay_out(tmp_path, names.split())
    with pytest.raises(UnclearOwners, match=r"\.csv = .*--owner") as stop:
        read(tmp_path)
    assert len(stop.value.owners) == len(names.split())
    assert set(read(tmp_path, owners=stop.value.owners)[0]) == set(stop.value.owners.values())
    assert len(read(tmp_path, one_person=True)[0]) == 1


def test_a_numbered_folder_above_the_study_is_nobody(tmp_path):
    lay_out(folder := tmp_path / "grant-2310" / "study", ["anna.csv", "bob.csv"])
    assert list(read(folder)[0]) == ["anna", "bob"]


def test_two_devices_worn_together_are_not_joined(tmp_path):
    for name in ("P01_hip.csv", "P01_wrist.csv"):
        minutes(tmp_path / name)
    with pytest.raises(UnclearOwners):
        read(tmp_path)


def test_patterns_reach_into_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for site in ("site1", "site2"):
            archive.writestr(f"{site}/P01.csv", csv_text(step_rows(3)))
    assert list(read(tmp_path, owners={"{id}/{id}.csv": ""})[0]) == ["site1-P01", "site2-P01"]
    assert list(read(tmp_path, owners={"site2": "P02"})[0]) == ["P01", "P02"]
    assert list(read(tmp_path, owners={"all.zip": "P09"})[0]) == ["P09"]
    with pytest.raises(InputError, match="site3 fits no file"):
        read(tmp_path, owners={"site3": "P03"})


def test_the_folder_of_an_upload_names_nobody(tmp_path):
    path = minutes(tmp_path / "steps.csv")
    with pytest.raises(UnclearOwners):
        read(path, root=tmp_path)
    assert list(read(path, root=tmp_path, participant="P01")[0]) == ["P01"]
    assert list(read(minutes(tmp_path / "anna.csv"), root=tmp_path)[0]) == ["anna"]


def test_one_id_in_the_rows_of_several_peoples_folders(tmp_path):
    for day, folder in enumerate(("P01", "P02")):
        write(tmp_path / folder / "steps.csv", [["id", "time", "steps"], [1, f"2024-01-1{day} 10:00", 5]])
    with pytest.raises(UnclearOwners, match="all hold the participant 1") as stop:
        read(tmp_path)
    assert list(read(tmp_path, owners=stop.value.owners)[0]) == ["P01", "P02"]


def test_a_file_is_paired_with_the_id_in_another_files_rows(tmp_path):
    write(tmp_path / "all.csv", [["id", "time", "steps"], *(["1001", m, 5] for m in moments(2))])
    minutes(tmp_path / "HR_1001.csv", "hr", value=70)
    assert set(read(tmp_path)[0]["1001"].channels) == {Channel.STEPS, Channel.HEART_RATE}


def with_column(tmp_path, name, cells):
    rows = [[cells[n * len(cells) // 4000], moment, n % 7] for n, moment in enumerate(moments(4000))]
    return write(tmp_path / "t.csv", [[name, "time", "steps"], *rows])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Proband", "12"),
        ("kuka", ["Ann", "Bo"]),
        ("x", ["A7", "B2"] * 50),
        ("nro", [1, 2]),
        ("case", [100, 200]),
        ("label", ["P01", "P02"]),
        ("source_id", ["ab", "cd"]),
        ("file_name", ["P01.csv", "P02.csv"]),
        ("device", ["D1", "D2"]),
    ],
)
def test_an_unread_column_that_divides_the_rows(tmp_path, name, cells):
    path = with_column(tmp_path, name, cells)
    with pytest.raises(InputError, match=f"the column {name} divides the rows"):
        read(path)
    assert len(read(path, columns={"participant": name})[0]) == 2
    assert len(read(path, one_person=True)[0]) == 1


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("visit", "12"),
        ("when", ["baseline", "followup"]),
        ("goal", [8000, 9000]),
        ("weight", [81, 80]),
        ("device", ["Charge 5", "Charge 6"]),
        ("activity", ["sitting", "walking"]),
        ("asleep", ["yes", "no"]),
        ("code", ["A7"]),
        ("valid", "01"),
        ("Number of floors", "0102" * 9),
        ("error_code", "0010"),
        ("bout_id", range(40)),
        ("PAXDAY", "456"),
        ("arm", "AB"),
        ("steps_target", [7500, 8250]),
        ("key", range(4000)),
    ],
)
def test_columns_that_change_along_one_persons_rows(tmp_path, name, cells):
    assert len(values(read(with_column(tmp_path, name, cells))[0]["t"])) == 4000


def test_a_phone_does_not_excuse_a_column_of_people(tmp_path):
    rows = [["AB"[n // 6], moment, 1, "iPhone"] for n, moment in enumerate(moments(12))]
    with pytest.raises(InputError, match="the column who divides"):
        read(write(tmp_path / "t.csv", [["who", "time", "steps", "source"], *rows]))


def test_sources_that_count_at_the_same_time(tmp_path):
    def table(*sources):
        rows = [[moment, n + 1, source] for n, source in enumerate(sources) for moment in moments(4)]
        return write(tmp_path / "t.csv", [["time", "steps", "source"], *rows])

    assert values(read(table("Charge 6", "iPhone"))[0]["t"]) == [1] * 4
    with pytest.raises(InputError, match="the column source divides"):
        read(table("A1", "B2"))


def test_a_replaced_tracker_beside_a_column_that_names_its_wearer(tmp_path):
    rows = [["P01", f"D{n // 6}", moment, 1] for n, moment in enumerate(moments(12))]
    assert list(read(write(tmp_path / "t.csv", [["id", "device_id", "time", "steps"], *rows]))[0]) == ["P01"]


def test_numbered_files_may_be_one_persons_parts(tmp_path):
    lay_out(tmp_path, ["steps_1.csv", "steps_2.csv"])
    assert "steps_2.csv = 2" in read(tmp_path)[1].warnings[0]


def test_one_id_at_two_sites(tmp_path):
    rows = [["AB"[n // 6], n % 2, moment, 1] for n, moment in enumerate(moments(12))]
    with pytest.raises(InputError, match="more than one site"):
        read(write(tmp_path / "t.csv", [["site", "id", "time", "steps"], *rows]))


def test_one_path_will_do(tmp_path):
    path = minutes(tmp_path / "P01.csv")
    assert [r.participant for given in (path, str(path)) for r in read_recordings(given)] == ["P01"] * 2
