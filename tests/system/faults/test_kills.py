"""SIGKILL for the agent, its worker, the broker and the server, while minutes keep coming."""

import time
from collections import Counter
from contextlib import ExitStack, suppress

import psutil
import pytest

from pacewire_agent.protocol.control import Cause
from tests.servers import ServerProcess
from tests.system.faults.homes import PATIENCE_SECONDS, Home, minute_study, times, until

pytestmark = [pytest.mark.slow, pytest.mark.timeout(times(1200, 6 * 3600))]

# The embedded broker dies with its server.
VICTIMS = {"embedded": ["agent", "worker", "server"], "mosquitto": ["agent", "worker", "server", "broker"]}
ROUNDS = {"embedded": times(1, 28), "mosquitto": times(1, 29)}


def children(process):
    return psutil.Process(process.pid).children()


def wait_for_a_write(path, seconds):
    """Most of a process's life is spent idle or importing. The moments that matter are around its commits."""

    def stamp():
        with suppress(FileNotFoundError):
            return path.stat().st_mtime_ns

    before, deadline = stamp(), time.monotonic() + seconds
    while stamp() == before and time.monotonic() < deadline:
        time.sleep(0.001)


def kill_a_worker(home, agent, at_a_write):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        home.live(10)
        until(home.all_stored)
        for _ in range(100):
            if workers := children(agent.process):
                break
            time.sleep(0.03)
        if at_a_write:
            wait_for_a_write(home.state / "agent.db-wal", 20)
        else:
            time.sleep(home.chance.uniform(0, 1))
        with suppress(psutil.NoSuchProcess, IndexError):
            if workers[0].status() != psutil.STATUS_ZOMBIE:
                return workers[0].kill()
    pytest.fail("no worker was caught alive")


@pytest.mark.parametrize("broker_kind", VICTIMS)
def test_nothing_is_lost_or_doubled(tmp_path, broker_kind):
    with ExitStack() as stack:
        study = stack.enter_context(minute_study(tmp_path / "study", broker=broker_kind))
        home = Home(study, tmp_path, days=3 * ROUNDS[broker_kind] + 4)
        parts = {}
        if broker_kind == "mosquitto":
            parts["broker"] = stack.enter_context(ServerProcess("broker", study.folder))
        parts["server"] = stack.enter_context(ServerProcess("serve", study.folder, "--no-web"))
        agent = parts["agent"] = stack.enter_context(home.running())
        chance, kills = home.chance, Counter()
        for _ in range(ROUNDS[broker_kind]):
            # Each round begins with the whole chain at work, or the kills would only meet processes starting.
            home.live(30)
            until(home.is_up_to_date)
            for victim in chance.permutation(VICTIMS[broker_kind]).tolist():
                home.live(int(chance.integers(1, 1400)), corrected=chance.random() < 0.3)
                at_a_write = chance.random() < 0.5
                kills[victim] += 1
                if victim == "worker":
                    kill_a_worker(home, agent, at_a_write)
                    continue
                if at_a_write:
                    log = home.state / "agent.db-wal" if victim == "agent" else study.folder / "study.db-wal"
                    wait_for_a_write(log, 10)
                else:
                    time.sleep(chance.uniform(0, 3))
                assert parts[victim].process.poll() is None, parts[victim].log
                if victim == "broker":
                    children(parts[victim].process)[0].kill()
                    parts[victim].process.wait(PATIENCE_SECONDS)
                parts[victim].kill()
                parts[victim].start()
        home.live()
        home.check_that_everything_arrives()
        assert Cause.STORE_RESET not in home.causes()
        assert not (home.state / "damaged").exists()
        assert not [part.log for part in parts.values() if "Traceback" in part.log]
        print(f"\n{dict(kills)} over {len(home.days_on_server())} days")
