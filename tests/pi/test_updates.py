"""A good update and a broken one, with the power cut ten times during each."""

import random
import threading
import time
from collections import Counter
from contextlib import suppress
from unittest import mock

from pacewire.ingest import messages
from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from pacewire.releases.building import Sources, build_release
from pacewire.releases.keys import public_half
from pacewire.releases.offers import offer_release, pi_versions
from pacewire_agent import __version__
from pacewire_agent.sources.ble import HOLD_FILE
from tests.pi import images
from tests.pi.machine import PATIENCE_SECONDS
from tests.pi.wearer import PERSON, FedWearer, on_server
from tests.releases import SECRET_KEY, hold, later_version, project_copy
from tests.studies import ACTOR, eventually

HOME, STATE = "/opt/pacewire-agent", "/var/lib/pacewire-agent"
NEXT = later_version()
# They only lengthen each of the boots.
UNNEEDED = "avahi-daemon e2scrub_reap systemd-logind getty@tty1 wpa_supplicant NetworkManager-dispatcher"
UNNEEDED_GENERATORS = "netplan cloud-init-generator systemd-ssh-generator systemd-gpt-auto-generator"
# Compiling is most of an emulated build, and the test of the first boot does it in full.
UNCOMPILED = {"worker/warm_up.py": "def run_every_kernel(): pass"}
# It never reaches the server, ruins the minutes that it found, and leaves a database that none can open.
FAULT = {
    "agent/rounds.py": """
def _ruin(self):
    from pacewire_agent.errors import LinkError
    if not self.store.db.run("SELECT 1 FROM _sqlite_migrations WHERE name = 'ruin'"):
        with self.store.db.transaction():
            self.store.db.run("DELETE FROM minutes")
            self.store.db.run("INSERT INTO _sqlite_migrations (migration_set, name, applied_at) "
                              "SELECT migration_set, 'ruin', applied_at FROM _sqlite_migrations LIMIT 1")
    raise LinkError("This release is broken.")
Agent.sync = Agent.contact = _ruin
"""
}


class Outages:
    def __init__(self, study, pi):
        self._study, self._pi, self._wearer = study, pi, FedWearer(pi, days=2)
        self._chance, self.cuts = random.Random(0), Counter()
        change_settings(study, {"measures": {"segments": "off"}, "link": {"send_minutes": True}}, actor=ACTOR)
        pi.drop_on_boot({"P1.toml": enroll(study, "P1", PERSON, actor=ACTOR)})
        pi.power_on().run(
            f"umask 022; echo {public_half(SECRET_KEY)} >{HOME}/release-key.pub; "
            "echo NUMBA_DISABLE_JIT=1 >/etc/default/pacewire-agent; "
            "cd /etc/systemd; mkdir system-generators; "
            f"for name in {UNNEEDED}; do ln -sf /dev/null system/$name.service; done; "
            f"for name in {UNNEEDED_GENERATORS}; do ln -s /dev/null system-generators/$name; done"
        )
        self._wearer.attach()
        self.cut("starting for the first time", 10)

    def cut(self, during, within_seconds=0):
        time.sleep(self._chance.uniform(0, within_seconds))
        self._pi.cut_power()
        self.cuts[during] += 1
        print(f"{time.strftime('%X')} cut {self.cuts.total()}: {during}", flush=True)
        self._pi.power_on(wait=False)

    def just_after_storing(self, during, within_seconds=1):
        self._wearer.live(self._chance.randrange(30, 150))
        self.cut(during, within_seconds)

    def check_that_nothing_was_lost(self):
        self._wearer.live()
        expected = self._wearer.expected(self._study, "P1")
        with suppress(AssertionError):
            eventually(lambda: time.sleep(2) or on_server(self._study) == expected, PATIENCE_SECONDS / 3)
        assert on_server(self._study) == expected and self.cuts.total() == 10
        self._pi.run(f"test ! -e {STATE}/{HOLD_FILE}; test ! -e {STATE}/damaged")


class SlowServer:
    """Serves a few pieces, and then keeps the Pi waiting until the power has been cut."""

    def __init__(self):
        self.served_bytes, self.allowed, self.stalled = 0, 0, threading.Event()
        self._piece_for = messages.piece_for

    def __call__(self, *arguments):
        self.allowed -= 1
        if self.allowed < 0:
            self.stalled.set()
            raise messages.MessageError("The test holds this piece back.")
        piece = self._piece_for(*arguments)
        self.served_bytes += len(piece.content)
        return piece

    def stall_after(self, pieces):
        self.stalled.clear()
        self.allowed = pieces
        assert self.stalled.wait(PATIENCE_SECONDS)


def add_release(study, folder, changes):
    """Returns the agent's own wheel."""
    sources = Sources.of(project_copy(folder / "project", NEXT, UNCOMPILED | changes))
    target = f"{images.PYTHON_VERSION}-{images.MACHINE}"
    build_release(folder / "built", sources, [target], SECRET_KEY, images.dependencies())
    return hold(study, folder / "built").targets[target][0]


def until_the_server_shows(study, **shown):
    eventually(lambda: time.sleep(1) or shown.items() <= pi_versions(study)[0].items(), 2 * PATIENCE_SECONDS)


def test_a_good_update_lands(study, pi, tmp_path):
    own_wheel, outages = add_release(study, tmp_path, {}), Outages(study, pi)
    with mock.patch.object(messages, "piece_for", server := SlowServer()):
        offer_release(study, NEXT, ["P1"], actor=ACTOR)
        outages.just_after_storing("collecting")
        for pieces in (2, 3, 3):
            server.stall_after(pieces)
            outages.cut("downloading")
        server.allowed = 10**9
        pi.wait_for(f"ls {HOME}/releases/{NEXT}-*/wheels")
    # Only the agent's own wheel came, and no piece of it twice.
    assert own_wheel.size < server.served_bytes < own_wheel.size + 10_000

    outages.just_after_storing("building")
    outages.just_after_storing("building", 10)
    pi.wait_for(f"readlink {HOME}/current | grep /{NEXT}-", 2 * PATIENCE_SECONDS)
    outages.cut("switching")
    until_the_server_shows(study, version=NEXT)
    outages.cut("keeping the new release", 5)
    pi.wait_for(f"readlink {HOME}/proven | grep /{NEXT}-; test ! -e {STATE}/{HOLD_FILE}")
    outages.just_after_storing("collecting")
    outages.check_that_nothing_was_lost()
    assert pi_versions(study)[0]["update"] == "done"


def test_a_broken_update_is_undone(study, pi, tmp_path):
    add_release(study, tmp_path, FAULT)
    outages = Outages(study, pi)
    for _ in range(2):
        outages.just_after_storing("collecting")
    offer_release(study, NEXT, None, actor=ACTOR)
    pi.wait_for(f"ls {HOME}/releases/{NEXT}-*/wheels")
    outages.just_after_storing("building")
    pi.wait_for(f"readlink {HOME}/current | grep /{NEXT}-", 2 * PATIENCE_SECONDS)
    pi.wait_for("journalctl --boot --unit pacewire-agent | grep 'release is broken'")
    assert pi.run(f"ls {STATE}/{HOLD_FILE}")
    outages.just_after_storing("on trial")
    # It now stops at each start, so these minutes wait for the earlier release.
    for _ in range(5):
        outages.just_after_storing("after going back", 5)
    pi.run(f"test {HOME}/current -ef {HOME}/proven")
    outages.check_that_nothing_was_lost()
    until_the_server_shows(study, version=__version__, update="undone")
