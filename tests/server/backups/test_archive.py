import datetime as dt
import shutil

from pacewire.backups.archive import Manifest, read_manifest, unpack, write_archive
from pacewire_agent.errors import InputError

NAMES = ("study.toml", "keys/secret", "keys/server.pem", "journal.jsonl", "study.db")


def test_any_flipped_bit_is_refused_or_changes_nothing(tmp_path):
    """Some bits mean nothing: a date, or which of many zeros a run of zeros is copied from."""
    (source := tmp_path / "source").write_bytes(content := b"a page" + bytes(600))
    manifest = Manifest(study="s", made_at=dt.datetime(2026, 1, 1, tzinfo=dt.UTC), pacewire="1")
    write_archive(path := tmp_path / "backup.zip", manifest, dict.fromkeys(NAMES, source))
    whole, out = path.read_bytes(), tmp_path / "out"
    for place in range(len(whole)):
        for bit in (1 << place % 8, 4):  # 4 turns deflate into bzip2
            path.write_bytes(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            try:
                found = read_manifest(path)
                unpack(path, out)
            except InputError:
                continue
            assert found == manifest and all((out / name).read_bytes() == content for name in NAMES)
