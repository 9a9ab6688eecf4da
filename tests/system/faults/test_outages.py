"""One Pi away for months, and a whole study's Pis returning together."""

import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from pacewire.participants.enrolment import enroll_many
from pacewire.store.days import read_records
from pacewire_agent.errors import LinkError
from pacewire_agent.host import clock
from pacewire_agent.protocol.settings import Person
from tests.fakes.crowd import days_of
from tests.servers import served
from tests.studies import ACTOR, exported
from tests.system.faults.homes import DAY, ROOT, Home, server_processes, times

# paho waits with select(), which takes only a process's first 1,024 descriptors.
AGENTS_IN_A_PROCESS = 100


@pytest.mark.slow
def test_ninety_days_offline_cost_one_record_a_day(study, tmp_path, monkeypatch):
    home = Home(study, tmp_path, days=92)
    monkeypatch.setattr(clock, "now", lambda: home.reached * 60.0)
    with served(study):
        home.live(DAY + 600)
        home.sync()
    with home.agent() as agent:
        for _ in range(90 * 4):
            home.live(DAY // 4)
            with pytest.raises(LinkError):
                agent.sync()
        assert agent.status().backlog == 91 + 90  # the days, and the finished ones' raw minutes
    home.live()
    with server_processes(study):
        status, said = home.run_once()
    assert status == 0, said
    assert home.on_server() == home.undisturbed()


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_every_agent_returns_at_once(study, tmp_path):
    names = [f"P{number:04d}" for number in range(times(100, 1000))]
    folders = []
    for start in range(0, len(names), AGENTS_IN_A_PROCESS):
        folders.append(tmp_path / f"from-{start}")
        folders[-1].mkdir()
        people = dict.fromkeys(names[start : start + AGENTS_IN_A_PROCESS], Person())
        enroll_many(study, people, actor=ACTOR, folder=folders[-1])
    with server_processes(study) as server, ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        crowds = []
        for folder in folders:
            command = [sys.executable, "-m", "tests.fakes.crowd", folder]
            crowds.append(stack.enter_context(subprocess.Popen(command, cwd=ROOT, **pipes)))
            stack.callback(crowds[-1].kill)
        assert all(crowd.stdout.readline() == "ready\n" for crowd in crowds)
        began = time.monotonic()
        for crowd in crowds:
            print(file=crowd.stdin, flush=True)
        failures = sum(int(crowd.stdout.readline()) for crowd in crowds)
        print(f"\n{len(names)} agents took {time.monotonic() - began:.0f} s; {failures} contacts failed")
    assert list(read_records(study)) == [(name, record) for name in names for record in days_of(name)]
    assert "Traceback" not in server.log and exported(study, "rejected") == []
