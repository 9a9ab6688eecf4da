"""The root service: builds a downloaded release, watches it, and keeps it or goes back.

It trusts nothing that the agent wrote. It starts at every boot and works out from the disk where it was,
so the power may fail at any line. install.sh does all that changes the system.
"""

import logging
import os
import shutil
import subprocess
import time
import zipfile
from pathlib import Path

import msgspec

from pacewire_agent import __version__
from pacewire_agent.errors import PacewireError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.releases import version_numbers
from pacewire_agent.protocol.updates import (
    ReleaseOffer,
    ReleaseRefused,
    UpdateReport,
    UpdateState,
    Wheel,
    pi_files_in,
)
from pacewire_agent.updates.fetching import Downloads
from pacewire_agent.updates.installation import Installation, read_note
from pacewire_agent.updates.trial import Trial

_AGENT = "pacewire-agent"
# Counted while the Pi is on. The link carried the release minutes ago, and this allows about seven tries.
_TRIAL_SECONDS = 1800
_MOST_RESTARTS = 3
_LOOK_SECONDS = 5
_NOTE_SECONDS = 60
_STEP_SECONDS = 3 * 3600

log = logging.getLogger(__name__)


class _Watch(msgspec.Struct):
    offer: ReleaseOffer
    seconds: int = 0


class Updater:
    def __init__(self, installation: Installation, state_dir: Path) -> None:
        self._pi, self._state = installation, state_dir
        self._downloads, self._trial = Downloads(state_dir, installation), Trial(state_dir)
        self._watch_path, self._staging = installation.home / "trial.json", installation.home / "staging"

    def run(self) -> None:
        if not self._on_trial():
            self._end_trial()
            if offer := self._waiting_offer():
                self._try(offer)
        if self._on_trial():
            self._decide()

    def _on_trial(self) -> bool:
        return self._pi.current.resolve() != self._pi.proven.resolve()

    def _waiting_offer(self) -> ReleaseOffer | None:
        offer = read_note(self._downloads.ready, ReleaseOffer)
        if offer and not self._pi.outcome(offer):
            return offer if version_numbers(offer.version) > version_numbers(__version__) else None
        return None

    def _try(self, offer: ReleaseOffer) -> None:
        log.info("Building release %s.", offer.version)
        try:
            release = self._build(offer)
            if self._waiting_offer() == offer:  # it may have been taken back meanwhile
                self._switch(offer, release)
        except (PacewireError, OSError, zipfile.BadZipFile) as error:
            state = UpdateState.REFUSED if isinstance(error, ReleaseRefused) else UpdateState.FAILED
            self._note_outcome(offer, state, str(error))
        shutil.rmtree(self._staging, ignore_errors=True)
        if not self._on_trial():
            self._install(self._pi.proven, "--keep")  # clears away what was built

    def _build(self, offer: ReleaseOffer) -> Path:
        shutil.rmtree(self._staging, ignore_errors=True)
        (wheels := self._staging / "wheels").mkdir(parents=True)
        (self._staging / "deploy").mkdir()
        for wheel in self._pi.accept(offer, _read(self._downloads.folder / offer.sha256, offer.size)):
            self._stage(wheel, wheels)
        release = self._pi.home / "releases" / f"{offer.version}-{offer.number}"
        self._install(self._staging, "--build", release, "--wheels", wheels)
        if _run(release / "bin" / _AGENT, "--version").split()[-1:] != [offer.version]:
            raise ReleaseRefused(f"What was built is not version {offer.version}.")
        return release

    def _stage(self, wheel: Wheel, folder: Path) -> None:
        if held := self._pi.held(wheel):
            os.link(held, folder / wheel.name)
            return
        if not wheel.matches(content := _read(self._downloads.folder / wheel.sha256, wheel.size)):
            raise ReleaseRefused("A file of the release was altered.")
        name, content = wheel.unpacked(content)
        (folder / name).write_bytes(content)
        for script, text in pi_files_in(content).items():
            (self._staging / "deploy" / script).write_bytes(text)

    def _switch(self, offer: ReleaseOffer, release: Path) -> None:
        write_private(self._watch_path, msgspec.json.encode(_Watch(offer)))
        try:
            _run("systemctl", "stop", _AGENT)
            self._as_agent("begin-trial")
            self._install(release, "--activate")
        except PacewireError:
            self._install(self._pi.proven, "--activate")
            raise

    def _decide(self) -> None:
        watch = read_note(self._watch_path, _Watch)
        fault = "" if watch is None or self._pi.outcome(watch.offer) else self._fault_within_trial(watch)
        if fault is None:
            log.info("The new release has reached the server, and stays.")
            self._install(self._pi.current, "--keep")
            self._end_trial()
            return
        if watch and fault:
            self._note_outcome(watch.offer, UpdateState.UNDONE, fault)
        self._install(self._pi.proven, "--activate")
        self._install(self._pi.proven, "--keep")

    def _fault_within_trial(self, watch: _Watch) -> str | None:
        limit = int(os.environ.get("PACEWIRE_TRIAL_SECONDS") or _TRIAL_SECONDS)
        # Only the server can have asked for a wipe, which also deletes the trial's folder.
        while not self._trial.passed and not (self._state / "wiped").exists():
            if int(_run("systemctl", "show", "--value", "--property=NRestarts", _AGENT)) >= _MOST_RESTARTS:
                return "The new release kept stopping."
            if watch.seconds >= limit:
                return f"The new release did not measure and reach the server in {limit // 60} minutes."
            time.sleep(_LOOK_SECONDS)
            watch.seconds += _LOOK_SECONDS
            if watch.seconds % _NOTE_SECONDS == 0:
                write_private(self._watch_path, msgspec.json.encode(watch))
        return None

    def _end_trial(self) -> None:
        if self._trial.folder.exists():
            self._as_agent("end-trial")

    def _note_outcome(self, offer: ReleaseOffer, state: UpdateState, detail: str) -> None:
        log.error("Release %s: %s. %s", offer.version, state, detail)
        report = UpdateReport(offer.number, state, detail[:200])
        write_private(self._pi.outcome_path, msgspec.json.encode(report), mode=0o644)

    def _install(self, release: Path, *arguments: str | Path) -> None:
        _run("bash", release.resolve() / "deploy" / "install.sh", *arguments)

    def _as_agent(self, step: str) -> None:
        python = self._pi.proven / "bin" / "python"
        _run("runuser", "-u", _AGENT, "--", python, "-P", "-m", "pacewire_agent.updates", step, self._state)


def _read(path: Path, most_bytes: int) -> bytes:
    with path.open("rb") as file:
        return file.read(most_bytes)


def _run(*command: str | Path) -> str:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_STEP_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise PacewireError(f"A step took over {_STEP_SECONDS // 3600} hours.") from None
    if done.returncode:
        log.error("%s", done.stderr)
        raise PacewireError((done.stderr.strip().splitlines() or [f"{command[0]} failed."])[-1])
    return done.stdout
