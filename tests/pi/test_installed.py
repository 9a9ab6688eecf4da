"""The installed agent under the real systemd, in its sandbox."""

from pacewire.participants.enrolment import enroll
from pacewire_agent import __version__
from pacewire_agent.protocol.settings import Person
from tests.pi.machine import PATIENCE_SECONDS
from tests.studies import ACTOR, eventually, exported


def test_a_pi_takes_its_file_off_the_boot_partition_and_reports(study, pi):
    pi.drop_on_boot({"P1.toml": enroll(study, "P1", Person(timezone="UTC"), actor=ACTOR)})
    pi.power_on()
    pi.wait_for("systemctl is-active pacewire-agent")
    eventually(lambda: exported(study, "participants")[0]["agent_version"] == __version__, PATIENCE_SECONDS)
    assert "P1.toml" not in pi.run("ls /boot/firmware")
