"""A disk that takes no more, on either side, and then does again."""

import os
import resource
import subprocess
from contextlib import suppress

import pytest

from pacewire_agent.protocol.control import Cause
from tests.servers import served
from tests.system.faults.homes import DAY, Home, minute_study, server_processes, until

pytestmark = pytest.mark.slow


class SmallDisk:
    """A real file system, which something else fills."""

    def __init__(self, path):
        self.path = path

    def fill(self, _process=None):
        with suppress(OSError), (self.path / "something-else").open("ab", buffering=0) as file:
            while file.write(bytes(1 << 20)):
                pass

    def free(self, _process=None):
        (self.path / "something-else").unlink()


class SizeLimit:
    """Every write of one process fails. It needs no privilege."""

    def __init__(self, path):
        self.path = path

    def fill(self, process):
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    def free(self, process):
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


@pytest.fixture
def disk(tmp_path):
    (path := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", path]
    if os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0:
        yield SmallDisk(path)
        subprocess.run(["umount", "--lazy", path], check=True)
    elif hasattr(resource, "prlimit"):
        yield SizeLimit(path)
    else:
        pytest.skip("this system can neither mount a small disk nor limit another process's files")


def test_a_pi_with_a_full_disk_says_so_and_catches_up(study, tmp_path, disk):
    home = Home(study, tmp_path, days=40, state=disk.path / "pi")

    def full_and_reported():
        disk.fill(agent.process)  # again and again, as a runaway log would
        return "Free some space" in agent.log and Cause.DISK_FULL in home.causes()

    with served(study):
        home.live(2 * DAY)
        home.sync()
        with home.running() as agent:
            until(lambda: "Collecting" in agent.log)
            disk.fill(agent.process)
            home.live()
            until(full_and_reported)
            disk.free(agent.process)
            home.check_that_everything_arrives()
            until(lambda: Cause.DISK_FULL not in home.causes())
    assert "Traceback" not in agent.log and not (home.state / "damaged").exists()


def test_a_pi_that_starts_on_a_full_disk_delivers_what_it_has_stored(study, tmp_path, disk):
    if not isinstance(disk, SmallDisk):
        pytest.skip("mounting a small disk is not permitted here")
    home = Home(study, tmp_path, days=10, state=disk.path / "pi")
    with served(study):
        home.sync()
        home.live()
        with home.agent() as agent:
            agent.collect(agent.collector.sources[0])
        disk.fill()
        home.sync()
    assert home.on_server() == home.undisturbed() and Cause.DISK_FULL in home.causes()


def test_a_server_with_a_full_disk_gives_no_receipt_until_there_is_room(tmp_path, disk):
    with minute_study(disk.path / "study", database="sqlite") as study:
        home = Home(study, tmp_path, days=40)
        with server_processes(study) as server:
            home.live(2 * DAY)
            home.sync()
            disk.fill(server.process)
            home.live()
            with home.running():
                until(lambda: "no receipts" in server.log)
                assert len(home.on_server()[1]) < 40
                disk.free(server.process)
                home.check_that_everything_arrives()
            assert "Traceback" not in server.log
