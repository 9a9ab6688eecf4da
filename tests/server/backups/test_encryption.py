from pathlib import Path

import pyrage
import pytest
from click.testing import CliRunner

from pacewire.backups import back_up, restore
from pacewire.cli import main
from pacewire.participants import lifecycle
from pacewire.participants.remote import change_settings
from pacewire.study import Study
from pacewire_agent.errors import InputError
from tests.studies import ACTOR, day, exported, fill


@pytest.fixture
def key(tmp_path):
    identity = pyrage.x25519.Identity.generate()
    (tmp_path / "key.txt").write_text(f"# public key: {identity.to_public()}\r\n{identity}\r\n", "utf-16")
    (tmp_path / "out").mkdir()
    return identity


def test_only_the_newest_stay_and_the_key_restores_them_with_later_erasures(study, tmp_path, key):
    def nightly():
        result = CliRunner().invoke(main, ["backup", str(study.folder), "--out", str(out), "--keep", "2"])
        return Path(result.stdout.strip())

    fill(study, {"P1": [day(0)], "P2": [day(0)]})
    back_up(study, out := tmp_path / "out", actor=ACTOR)
    change_settings(study, {"backup_keys": [str(key.to_public())]}, actor=ACTOR)
    made = [nightly(), nightly()]
    lifecycle.erase(study, "P2", actor=ACTOR)
    made.append(nightly())
    assert set(out.iterdir()) == set(made[1:]) and not list(study.folder.glob(".*"))
    assert pyrage.decrypt(made[1].read_bytes(), [key]).startswith(b"PK")
    restore(
        tmp_path / "new", made[1], database="sqlite:///study.db", identity=tmp_path / "key.txt", actor=ACTOR
    )
    with Study.open(tmp_path / "new") as restored:
        assert [row["participant"] for row in exported(restored, "days")] == ["P1"]


def test_a_missing_or_wrong_key_and_a_cut_file_leave_nothing(study, tmp_path, key):
    backup = back_up(study, tmp_path / "b.age", encrypt_to=[str(key.to_public())], actor=ACTOR)
    (tmp_path / "other.txt").write_text(str(pyrage.x25519.Identity.generate()))
    (tmp_path / "public.txt").write_text(str(key.to_public()))
    (cut := tmp_path / "cut.age").write_bytes(backup.read_bytes()[:-20])
    for path, name, words in [
        (backup, None, "--identity"),
        (backup, "other.txt", "does not open"),
        (backup, "public.txt", "no secret key"),
        (cut, "key.txt", "does not open"),
    ]:
        with pytest.raises(InputError, match=words):
            restore(tmp_path / "new", path, identity=name and tmp_path / name, actor=ACTOR)
        assert not (tmp_path / "new").exists()


def test_a_secret_key_given_by_mistake_is_refused_and_not_repeated(study, tmp_path, key):
    with pytest.raises(InputError, match="not a public key") as refusal:
        back_up(study, tmp_path / "out", encrypt_to=[str(key)], actor=ACTOR)
    assert str(key) not in str(refusal.value) and not any((tmp_path / "out").iterdir())
