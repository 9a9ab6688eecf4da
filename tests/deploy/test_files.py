"""The scripts and units. Nothing here changes the computer that it runs on."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pacewire.cli import main
from pacewire.participants.enrolment import enroll, replace_pi
from pacewire_agent.cli import main as agent_main
from pacewire_agent.protocol.settings import Person
from pacewire_agent.store.folder import StateFolder
from tests.studies import ACTOR, make_study
from tests.support import program

PROJECT = Path(__file__).parents[2]
DEPLOY = PROJECT / "deploy"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def stand_in(folder, name, script):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}"}


def test_every_script_passes_shellcheck_and_can_be_run():
    scripts = [path for path in DEPLOY.glob("*/*") if path.read_bytes().startswith(b"#!")]
    done = run(program("shellcheck"), *scripts, PROJECT / ".ci" / "run")
    assert done.returncode == 0, done.stdout
    assert len(scripts) >= 9 and all(os.access(path, os.X_OK) for path in scripts)


@pytest.mark.parametrize("side", ["pi", "server"])
def test_systemd_accepts_the_units_and_finds_them_hardened(side, tmp_path):
    analyze, units = program("systemd-analyze"), []
    for source in (path for path in (DEPLOY / side).iterdir() if path.suffix in (".service", ".timer")):
        text = source.read_text()
        if side == "server" and source.suffix == ".service":
            text += (DEPLOY / side / "common.conf").read_text()
        # It checks that each program exists, and nothing is installed here.
        units.append(tmp_path / source.name.replace("@", "@1"))
        units[-1].write_text(re.sub(r"=/opt/\S+", "=/bin/true", text))
    done = run(analyze, "verify", "--recursive-errors=no", *units)
    assert done.returncode == 0 and str(tmp_path) not in done.stderr, done.stderr
    for unit in (unit for unit in units if "Type=notify" in unit.read_text()):
        # An exposure of 2.5 on its scale of 10 at most.
        assert run(analyze, "security", "--offline=true", "--threshold=25", unit).returncode == 0


def test_the_units_and_the_guide_use_commands_and_options_that_exist():
    texts = [path.read_text() for path in (*DEPLOY.glob("*/*.service"), PROJECT / "docs" / "deployment.md")]
    lines = re.findall(r"^(?:ExecStart=\S+/|sudo )(pacewire(?:-agent)? .*)", "\n".join(texts), re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        command = main if name == "pacewire" else agent_main
        while hasattr(command, "commands"):
            command = command.commands[arguments.pop(0)]
        command.make_context(name, arguments)


def test_the_installer_refuses_a_32_bit_system_with_the_reason(tmp_path):
    environment = stand_in(tmp_path, "getconf", "echo 32")
    stand_in(tmp_path, "id", "echo 1000")  # whatever else goes wrong, it installs nothing here
    done = run(DEPLOY / "pi" / "install.sh", env=environment)
    assert done.returncode == 1 and "32-bit, and numba" in done.stderr


def test_the_enrolment_file_is_taken_off_the_boot_partition_only_once_it_is_safe(tmp_path):
    boot, state = tmp_path / "boot", StateFolder(tmp_path / "state")
    boot.mkdir()
    environment = stand_in(
        tmp_path / "bin", "pacewire-agent", f'exec "{sys.executable}" -m pacewire_agent "$@"'
    )
    environment |= {"PACEWIRE_STATE": str(state.path), "RUNTIME_DIRECTORY": str(tmp_path)}

    def pick_up():
        run(DEPLOY / "pi" / "pick-up-enrolment", boot, env=os.environ | environment)
        return {path.name for path in boot.iterdir()} - {"custom.toml"}

    (boot / "custom.toml").write_text("[system]\nhostname = 'pi'\n")
    assert pick_up() == set() and not state.path.exists()
    with make_study(tmp_path / "study") as study:
        text = enroll(study, "P 1", Person(), actor=ACTOR)
        (boot / "P 1.TOML").write_text("\ufeff" + text, newline="\r\n")  # as Notepad saves it
        assert pick_up() == set() and state.enrolment().participant == "P 1"

        first = state.enrolment()
        enroll(study, "P2", Person(), actor=ACTOR, out=boot / "P2.toml")
        assert pick_up() == {"P2.toml", "pacewire-problem.txt"} and state.enrolment() == first
        assert "holds the minutes of participant P 1" in (boot / "pacewire-problem.txt").read_text()

        replace_pi(study, "P 1", actor=ACTOR, out=boot / "new.toml.txt")
        assert len(pick_up()) == 3 and "2 enrolment files" in (boot / "pacewire-problem.txt").read_text()
        shutil.move(boot / "P2.toml", tmp_path)
        assert pick_up() == set() and state.enrolment().broker.login != first.broker.login
    assert (boot / "custom.toml").exists()
