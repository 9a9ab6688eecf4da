"""The scripts and units. Nothing here changes the computer that it runs on."""

import hashlib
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
from tests.studies import ACTOR, eventually, make_study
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
    for source in (
        path for path in (DEPLOY / side).iterdir() if path.suffix in (".service", ".timer", ".path")
    ):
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
        (boot / "P%201-bundle (1).zip").write_text(text)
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


def test_wifi_is_taken_off_the_boot_partition_and_a_slip_in_it_is_explained(tmp_path):
    boot, etc = tmp_path / "boot", tmp_path / "etc"
    for folder in (boot, etc / "default"):
        folder.mkdir(parents=True)
    for name in ("raspi-config", "nmcli"):
        environment = os.environ | stand_in(tmp_path / "bin", name, f'echo "$@" >>"{tmp_path}/calls"')
    environment |= {"PACEWIRE_ETC": str(etc), "PACEWIRE_PYTHON": sys.executable}
    environment |= {"RUNTIME_DIRECTORY": str(tmp_path)}

    def pick_up(text, encoding):
        (boot / "Pacewire-WiFi.txt.txt").write_text(text, encoding, newline="\r\n")
        done = run(DEPLOY / "pi" / "pick-up-enrolment", boot, env=environment)
        assert "hunter2" not in done.stdout + done.stderr
        return {path.name for path in boot.iterdir()}

    assert "pacewire-problem.txt" in pick_up("country: DE\nnetwork: Café\npassword: hunter2\n", "utf-8-sig")
    assert "for Café must have 8 to 63" in (boot / "pacewire-problem.txt").read_text()
    for password in ("hunter2 old", "hunter2 new"):
        text = f"country: DE\nproxy: http://proxy:3128\nnetwork: Café\npassword: {password}\n"
        assert pick_up(text, "utf-16") == set()
    (profile,) = (etc / "NetworkManager/system-connections").iterdir()
    assert "psk=hunter2\\snew" in profile.read_text() and profile.stat().st_mode & 0o077 == 0
    assert (etc / "default/pacewire-agent").read_text() == "https_proxy='http://proxy:3128'\n"
    assert "nonint do_wifi_country DE" in (tmp_path / "calls").read_text()


def test_a_pi_that_reaches_no_server_says_why_on_the_boot_partition_until_it_does(tmp_path):
    environment = os.environ | stand_in(tmp_path / "bin", "nmcli", "echo connected")
    stand_in(tmp_path / "bin", "runuser", 'shift 3; exec "$@"')
    (tmp_path / "unreached").write_text("Cannot reach the broker at study.example.org:8883.")
    command, report = [DEPLOY / "pi" / "explain-silence", tmp_path, "0"], tmp_path / "pacewire-problem.txt"
    with subprocess.Popen(command, env=environment | {"PACEWIRE_SIGNS": str(tmp_path)}):
        try:
            eventually(lambda: report.exists() and "Cannot reach the broker" in report.read_text())
        finally:
            (tmp_path / "reached").touch()
    assert not report.exists()


@pytest.mark.parametrize(("damage", "said"), [(b"cut short", "missing or damaged"), (b"", "is 32-bit")])
def test_a_first_boot_that_fails_says_why_and_stays_for_the_next(tmp_path, damage, said):
    bundle = shutil.copytree(DEPLOY / "pi", tmp_path / "pacewire/deploy").parent
    shutil.copy(DEPLOY / "pi/first-boot", bundle)
    (bundle / "SHA256SUMS").write_text(f"{hashlib.sha256(b'').hexdigest()}  wheel\n")
    (bundle / "wheel").write_bytes(damage)
    environment = stand_in(tmp_path / "bin", "getconf", "echo 32") | {"PACEWIRE_LOG": str(tmp_path / "log")}
    stand_in(tmp_path / "bin", "id", "echo 1000")  # whatever else goes wrong, it installs nothing here
    assert run("bash", bundle / "first-boot", env=environment).returncode == 1
    assert said in (tmp_path / "pacewire-problem.txt").read_text() and (bundle / "first-boot").exists()
