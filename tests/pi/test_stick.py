"""A Pi with no network card, and a USB stick that udev has to notice."""

import subprocess

from pacewire.ingest.parcels import receipts_file, take_parcels
from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from pacewire_agent import __version__
from pacewire_agent.protocol.settings import Person
from tests.pi.conftest import INSTALLED_CARD
from tests.pi.machine import VirtualPi
from tests.studies import ACTOR, exported, make_study
from tests.support import program


def test_a_stick_carries_the_status_out_and_new_settings_back(tmp_path):
    def on_stick(tool, *arguments):
        return subprocess.check_output([program(tool), "-i", stick, *arguments])

    def visit():
        pi.power_on()
        pi.wait_for("journalctl -b -u 'pacewire-stick@*' | grep -q 'now on the stick'")
        pi.wait_for("! systemctl list-jobs | grep -q pacewire-stick")
        assert "/dev/sda" not in pi.run("cat /proc/mounts")
        pi.cut_power()
        content = on_stick("mcopy", "::pacewire/*.records", "-")
        assert take_parcels(study, {"stick": content}, actor=ACTOR)[0]["remark"] is None

    stick = tmp_path / "stick.img"
    subprocess.run([program("mkfs.vfat"), "-C", stick, "32768"], check=True, stdout=subprocess.DEVNULL)
    on_stick("mmd", "::pacewire")
    with make_study(tmp_path / "study") as study, VirtualPi(INSTALLED_CARD, tmp_path / "pi") as pi:
        pi.usb_stick = stick
        pi.drop_on_boot({"P1.toml": enroll(study, "P1", Person(timezone="UTC"), actor=ACTOR)})
        change_settings(study, {"measures": {"quantiles": 9}}, actor=ACTOR)
        visit()
        assert exported(study, "participants")[0]["agent_version"] == __version__
        (tmp_path / "a.receipts").write_bytes(receipts_file(study))
        on_stick("mcopy", tmp_path / "a.receipts", "::pacewire")
        visit()
        with study.store.reading() as db:
            assert db.exec_driver_sql("SELECT settings_version FROM devices").scalar() == 2
