"""The server's installer, under a root of its own and with stand-ins for apt, pip and systemd."""

import os
import runpy
import subprocess
import sys

import pytest

from pacewire.study import Study
from tests.deploy.test_files import DEPLOY, stand_in
from tests.studies import day, exported, fill, make_study

pytestmark = pytest.mark.slow

# The new release migrates the database to a version that the old one refuses.
MIGRATE = (
    "from pacewire.study import Study\nwith Study.open('study') as s, s.store.writing() as db:\n"
    "    db.exec_driver_sql(\"UPDATE alembic_version SET version_num = '9999'\")\n"
)
SYSTEMCTL = """
echo "$1 $(cat "$PACEWIRE_ROOT/opt/pacewire/name")" >>"$PACEWIRE_ROOT/calls"
[ "$(cat "$PACEWIRE_ROOT/opt/pacewire/name")" = new ] || FAULT=''
case $1:$FAULT in
    list-units:*) echo "pacewire.service loaded active running" ;;
    start:start) exit 1 ;;
    show:restarts) echo 2 ;;
    show:*) echo 0 ;;
esac
"""


@pytest.fixture
def upgrade(tmp_path):
    """A server as release 0.1.0 installed it, and a function that runs the installer on it."""
    root, new = tmp_path / "root", tmp_path / "new"
    for folder in (
        "usr/local/bin",
        "opt/pacewire",
        "run/systemd/system",
        "etc/systemd/system/pacewire.service.d",
    ):
        (root / folder).mkdir(parents=True)
    for name in ("pacewire.service", "pacewire-backup.timer", "pacewire.service.d/common.conf"):
        (root / "etc/systemd/system" / name).write_text("old")
    (root / "usr/local/bin/pacewire").write_text("old")
    (root / "opt/pacewire/name").write_text("old")
    stand_in(root / "opt/pacewire/bin", "python", f'exec "{sys.executable}" "$@"')
    new.mkdir()
    (new / "name").write_text("new")
    (new / "migrate.py").write_text(MIGRATE)
    stand_in(new / "bin", "python", '[ "$FAULT" != pip ]')
    stand_in(new / "bin", "pacewire", f'[ "$1" != user ] || "{sys.executable}" "{new}/migrate.py"')
    stand_in(root / "usr/bin", "python3", f'cp -r "{new}/." "$3"')
    commands = {"systemctl": SYSTEMCTL, "id": "echo 0", "runuser": 'shift 3; exec "$@"'}
    for name, script in (commands | dict.fromkeys(("apt-get", "chown"), "")).items():
        environment = os.environ | stand_in(tmp_path / "bin", name, script)
    with make_study(root / "var/lib/pacewire/study") as study:
        fill(study, {"P1": [day(0)]})

    def run(fault):
        settings = {"PACEWIRE_ROOT": str(root), "FAULT": fault, "PACEWIRE_SETTLE_SECONDS": "0"}
        done = subprocess.run(DEPLOY / "server/install.sh", env=environment | settings, capture_output=True)
        return root, done

    return run


@pytest.mark.parametrize("fault", ["pip", "start", "restarts"])
def test_a_failed_upgrade_leaves_the_old_release_running_with_its_database(upgrade, fault):
    root, done = upgrade(fault)
    assert done.returncode == 1 and b"as it was" in done.stderr, done.stderr
    if fault == "pip":
        assert not (root / "calls").exists()  # it was never stopped
    else:
        assert (root / "calls").read_text().splitlines()[-1] == "start old"
    kept = ("opt/pacewire/name", "etc/systemd/system/pacewire.service", "usr/local/bin/pacewire")
    assert {(root / name).read_text() for name in kept} == {"old"}
    with Study.open(root / "var/lib/pacewire/study") as study:
        assert [row["steps"] for row in exported(study, "days")] == [8000]
    assert list((root / "var/cache/pacewire").iterdir()) == []


def test_a_good_upgrade_leaves_the_new_release_alone(upgrade):
    root, done = upgrade("")
    assert done.returncode == 0, done.stderr
    assert [(path / "name").read_text() for path in (root / "opt/pacewire-releases").iterdir()] == ["new"]
    assert "start new" in (root / "calls").read_text() and not list((root / "var/cache/pacewire").iterdir())


def test_a_database_that_another_server_has_migrated_is_neither_saved_nor_put_back(tmp_path):
    steps, spare = runpy.run_path(DEPLOY / "server/spare_database.py"), tmp_path / "spare"
    with make_study(tmp_path / "study", database="sqlite") as study:
        with study.store.writing() as db:
            db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
        steps["save"](study.folder, spare)
        steps["put_back"](study.folder, spare)
        assert not spare.exists() and study.store.revision() == "9999"
