import datetime as dt
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pytest

from pacewire_agent.console.output import write_rows
from pacewire_agent.errors import InputError
from pacewire_agent.tables import ReadOptions, parse_table, read_json, read_table

CLEAN = "participant,date,steps,bmi\n007,2024-01-13,12345,21.5\nZoë,2024-02-01,980,30.25\n"
MEANING = (["007", "Zoë"], [dt.date(2024, 1, 13), dt.date(2024, 2, 1)], [12345, 980], [21.5, 30.25])
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table(content, **options):
    return parse_table(
        content.encode() if isinstance(content, str) else content, "t.csv", ReadOptions(**options)
    )


def meaning(read):
    return read.text("participant"), read.dates("date"), read.integers("steps"), read.numbers("bmi").tolist()


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("t.csv", text)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("12345", "12.345"),
    "thousands commas": CLEAN.replace("12345", '"12,345"'),
    "thousands spaces": GERMAN.replace("12345", "12\xa0345").encode("cp1252"),
    "a line for Excel": f"sep=;\n{GERMAN}",
    "capitals and units": " PARTICIPANT , Date,Steps (count),BMI\n" + FIRST + SECOND,
    "spaces": CLEAN.replace(",", " , "),
    "empty rows": f"\n{HEADER},,,\n{FIRST}  \n{SECOND},,,\n",
    "a title": f"Steps, by day,,\nDate:,2025-02-10,,\n,,,\n{CLEAN}",
    "units and totals": f"{HEADER},,[steps],[kg/m²]\n{FIRST}{SECOND}Total,,13325,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "day first": CLEAN.replace("2024-01-13", "13/01/2024").replace("2024-02-01", "01/02/2024"),
    "month first": CLEAN.replace("2024-01-13", "1/13/24").replace("2024-02-01", "2/1/24"),
    "serial days": CLEAN.replace("2024-01-13", "45304").replace("2024-02-01", "45323"),
    "two files joined": CLEAN + CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_means_the_same_however_it_was_saved(way):
    assert meaning(table(SAVED[way])) == MEANING


def test_a_workbook_with_notes_on_its_first_sheet(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Title"], HEADER.strip().split(","), *zip([7, "Zoë"], *MEANING[1:], strict=True)):
        sheet.append(row)
    sheet["A3"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    assert meaning(read_table(tmp_path / "t.xlsx")) == MEANING
    with pytest.raises(InputError, match="It has Sheet, Data"):
        read_table(tmp_path / "t.xlsx", ReadOptions(sheet="Days"))


def test_parquet(tmp_path, monkeypatch):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(arrow.table(list(MEANING), names=HEADER.strip().split(",")), tmp_path / "t")
    assert meaning(read_table(tmp_path / "t")) == MEANING
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="`tables` extra"):
        read_table(tmp_path / "t")


@pytest.mark.parametrize("style", ["csv", "jsonl"])
@pytest.mark.parametrize("count", [1, 2])
def test_our_own_output_reads_back(style, count):
    rows = [
        {"participant": "=A1", "valid": True, "quantiles": [1, 20], "z": 1.234},
        {"participant": "007", "valid": False, "quantiles": None, "z": None},
    ][:count]
    write_rows(rows, rows[0], style, out := io.StringIO())
    read = table(out.getvalue())
    assert read.text("participant") == ["=A1", "007"][:count]
    assert read.booleans("valid") == [True, False][:count]
    assert read.number_lists("quantiles") == [[1, 20], None][:count]
    np.testing.assert_array_equal(read.numbers("z"), [1.234, np.nan][:count])


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (CLEAN.replace("2024-01-13", "03/01/2024").replace("2024-02-01", "01/02/2024"),
         "line 2.*--date-order", {"date_order": "dmy"}),
        (GERMAN.replace("21,5", "21,500").replace("30,25", "30,250"), "line 2.*--decimal", {"decimal": ","}),
        (CLEAN.replace("Zoë", "Зоя").encode("cp1251"), "line 3.*--encoding", {"encoding": "cp1251"}),
        (CLEAN.replace("Zoë", "禿裁表ォ").encode("cp932"), "line 3.*--encoding", {"encoding": "cp932"}),
    ],
)  # fmt: skip
def test_what_is_ambiguous_names_the_option_that_settles_it(content, message, option):
    with pytest.raises(InputError, match=message):
        meaning(table(content))
    assert meaning(table(content, **option))[2:] == MEANING[2:]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("980", "many"), "t.csv, line 3: 'many' under steps is not a number"),
        (CLEAN.replace("980", "9.5"), "line 3.*not a whole number"),
        (CLEAN.replace("2024-02-01", "2024-02-31"), "line 3.*not a date"),
        (
            CLEAN.replace("2024-01-13", "13/1/24").replace("2024-02-01", "2/14/24"),
            "line 3.*month first.*line 2",
        ),
        (CLEAN.replace("30.25", "30,25"), "line 3: there are more cells"),
        (CLEAN.replace("007", '"007'), "line 2: a quotation mark is never closed"),
        (CLEAN.replace("bmi", "Steps"), "two columns are called"),
        (CLEAN.replace("bmi", "mass"), "no column 'bmi'. It has participant, date, steps, mass"),
        ("", "empty, or not a table"),
        (bytes(range(256)), "empty, or not a table"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as xlsx or CSV"),
        (b"PK\3\4 and no more", "damaged or cut short"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
    ],
)
def test_errors_name_the_place(content, message):
    with pytest.raises(InputError, match=message):
        meaning(table(content))


def test_a_short_year_that_comes_first_is_not_taken_for_a_day():
    content = "date,steps\n24-01-13,1\n24-01-14,1\n24-01-15,1\n"
    with pytest.raises(InputError, match="--date-order ymd"):
        table(content).dates("date")
    assert table(content, date_order="ymd").dates("date")[0] == dt.date(2024, 1, 13)


def test_columns_by_alias_or_by_mapping():
    read = table("Subject ID,Tag\nA,B\n", columns={"date": "tag"})
    assert (read.find("participant", "subject_id"), read.need("date"), read.find("age")) == (
        "Subject ID", "Tag", None,
    )  # fmt: skip
    with pytest.raises(InputError, match="--column age=NAME"):
        read.need("age")


def test_line_numbers_survive_quoted_line_breaks_and_many_chunks():
    rows = "".join(f'{n},"a\nb"\n' for n in range(9000))
    read = table(f"id,note\n{rows}")
    assert (read.lines[-1], set(read.text("note"))) == (18_000, {"a\nb"})


def test_json(tmp_path):
    (path := tmp_path / "m.json").write_text('{"a": 1}', encoding="utf-16")
    assert read_json(path) == {"a": 1}
    path.write_text('{"a":\n oops}')
    with pytest.raises(InputError, match="line 2"):
        read_json(path)
