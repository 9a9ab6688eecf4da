import bz2
import datetime as dt
import gzip
import io
import lzma
import tarfile
import tempfile
import zipfile

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.tables import limits
from tests.minute_files import csv_text, read, read_one, step_rows, values, write

TABLE = csv_text(step_rows(5)).encode()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        link = tarfile.TarInfo("P9.csv")
        link.type, link.linkname = tarfile.SYMTYPE, "P1.csv"
        archive.addfile(link)
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def saved(tmp_path, content):
    (path := tmp_path / "P1.zip").write_bytes(content)
    return path


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TABLE),
        bz2.compress(TABLE),
        lzma.compress(TABLE),
        zipped({"steps.csv": TABLE, "__MACOSX/P2.csv": TABLE, "photo.jpg": bytes(range(256))}),
        tarred({"inner.zip": zipped({"x\\P1.csv.xz": lzma.compress(TABLE)})}),
    ],
    ids=["gzip", "bzip2", "xz", "zip", "nested"],
)
def test_packing_is_known_by_content(tmp_path, content):
    recording = read_one(saved(tmp_path, content))
    assert (recording.participant, values(recording)) == ("P1", [0, 1, 2, 3, 4])


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_nothing_is_left_or_unpacked_anywhere(tmp_path, monkeypatch, pack):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    path = saved(tmp_path, pack({"../P1.csv": TABLE, f"{tmp_path}/P2.zip": zipped({"steps.csv": TABLE})}))
    assert list(read(path)[0]) == ["P1", "P2"]
    assert set(tmp_path.rglob("*")) == {path, scratch}


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: lzma.compress(files["P1.csv"])])
def test_a_download_cut_short_is_an_error_even_in_a_folder(tmp_path, pack):
    write(tmp_path / "P2.csv", step_rows(5))
    saved(tmp_path, pack({"P1.csv": TABLE})[:-12])
    with pytest.raises(InputError, match="damaged or cut short"):
        read(tmp_path)


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: gzip.compress(files["P1.csv"])])
def test_too_much_growth_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", limits.MB)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(saved(tmp_path, pack({"P1.csv": TABLE + b"\n" * 4 * limits.MB})))


def test_too_deep_a_nest_is_refused(tmp_path):
    content = TABLE
    for _ in range(limits.MAX_ARCHIVE_DEPTH + 1):
        content = zipped({"a.zip": content})
    with pytest.raises(InputError, match="nested"):
        read(saved(tmp_path, content))


def test_too_long_a_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 7: the line is longer than"):
        read(saved(tmp_path, TABLE + b"1" * 3 * limits.MB))


def test_too_long_a_span_is_refused(tmp_path):
    with pytest.raises(InputError, match="from 2024-01-13 to 2094-01-01, over 20 years"):
        read(write(tmp_path / "t.csv", [*step_rows(5), [dt.datetime(2094, 1, 1), 1]]))


def test_a_reset_clock_is_skipped(tmp_path):
    people, report = read(write(tmp_path / "P1.csv", [*step_rows(2), [dt.datetime(1970, 1, 1), 1]]))
    assert (values(people["P1"]), report.skipped_rows) == ([0, 1], {"dated before 1980 or after 2099": 1})


def test_a_folder_that_links_to_itself(tmp_path):
    write(tmp_path / "P1.csv", step_rows(5))
    (tmp_path / "again").symlink_to(tmp_path)
    assert read(tmp_path)[1].files == {"table": 1}
