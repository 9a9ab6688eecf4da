"""Running Mosquitto for a study, and keeping it in step with enrolment, revocation and the certificate.

On SIGHUP it reads its files again, and drops every client whose password is no longer there.
"""

import logging
import os
import shutil
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from pacewire.broker import mosquitto_files as files
from pacewire.study import Study
from pacewire.study.addresses import earlier_ports, keep_addresses
from pacewire.study.credentials import (
    WORKER_LOGINS,
    broker_password,
    credentials_stamp,
    hash_broker_password,
    live_credentials,
)
from pacewire.study.folder_lock import folder_lock
from pacewire_agent.errors import InputError, PacewireError
from pacewire_agent.host.private_files import write_private

FOLDER = "mosquitto"
FOLLOW_SECONDS = 0.5
_START_SECONDS = 300  # a long password file is slow to load
_RENEW_SECONDS = 60

log = logging.getLogger(__name__)


class Mosquitto:
    """With an empty `address` it listens on every interface."""

    def __init__(self, study: Study, address: str) -> None:
        if study.settings.broker.kind != "external":
            raise InputError.at(
                study.settings_path,
                "[broker]",
                "the study uses the embedded broker.",
                f"Change that with: pacewire set {study.folder} broker.kind=external",
            )
        self._study, self._address, self._folder = study, address, study.folder / FOLDER
        self._workers = {
            login: hash_broker_password(broker_password(study.secret, login)) for login in WORKER_LOGINS
        }
        self._followed: object = None
        self._shut_out: frozenset[str] = frozenset()
        self._renew_at = 0.0
        self._trouble: str | None = None
        self._last_words: deque[str] = deque(maxlen=1)
        self._settled = threading.Event()  # it listens, or it has ended
        self._listening = False

    @contextmanager
    def running(self) -> Iterator[None]:
        """It listens by the time the block begins. Call `follow` every `FOLLOW_SECONDS`."""
        command = _command()
        with folder_lock(self._study.folder):
            self._write_files()
            # Its own session keeps Ctrl+C from it, and systemd's socket is for this process alone.
            with subprocess.Popen(
                command,
                cwd=self._folder,
                env={name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
                | {"OPENSSL_CONF": files.OPENSSL_FILE},
                stdin=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                start_new_session=True,
            ) as self.process:
                relay = threading.Thread(target=self._relay_log, name="mosquitto", daemon=True)
                relay.start()
                try:
                    if not self._settled.wait(_START_SECONDS) or not self._listening:
                        raise self._ended("did not start")
                    yield
                finally:
                    self.process.kill()  # it has nothing to save
                    relay.join()

    def follow(self) -> None:
        """Raises once Mosquitto has died. While the database is away, the last passwords hold."""
        if self.process.poll() is not None:
            raise self._ended("stopped")
        try:
            if self._write_passwords():
                self.process.send_signal(signal.SIGHUP)
            self._trouble = None
        except (PacewireError, OSError) as error:
            if str(error) != self._trouble:
                log.error("Mosquitto cannot be told who may connect. %s", error)
            self._trouble = str(error)

    def _write_files(self) -> None:
        study = self._study
        self._folder.mkdir(mode=0o700, exist_ok=True)
        self._write_passwords()
        text = files.configuration(
            study.certificates, self._address, study.settings.broker.port, *earlier_ports(study)
        )
        write_private(self._folder / files.CONFIGURATION_FILE, text.encode())
        write_private(self._folder / files.RULES_FILE, files.topic_rules().encode())
        write_private(self._folder / files.OPENSSL_FILE, files.OPENSSL_SETTINGS.encode())

    def _write_passwords(self) -> bool:
        """Whether anything has changed that Mosquitto should read."""
        study = self._study
        with study.store.reading() as db:
            shut_out = files.flooding_logins(db)
            state = credentials_stamp(db), shut_out, self._certificate()
            if state == self._followed:
                return False
            hashes = {login: h for login, h in live_credentials(db).items() if login not in shut_out}
        write_private(self._folder / files.PASSWORDS_FILE, files.passwords(self._workers | hashes).encode())
        for login in shut_out - self._shut_out:
            log.warning("Pi %s sends too fast, and is shut out for %s.", login, files.SHUT_OUT)
        self._followed, self._shut_out = state, shut_out
        return True

    def _certificate(self) -> bytes:
        """Renewed here too, since the server that runs the jobs may have another copy of the folder."""
        certificates = self._study.certificates
        if time.monotonic() >= self._renew_at:
            self._renew_at = time.monotonic() + _RENEW_SECONDS
            keep_addresses(self._study)
        return certificates.server.read_bytes()

    def _relay_log(self) -> None:
        for raw in self.process.stderr or ():
            line = raw.decode(errors="replace").strip()
            if line.startswith("mosquitto version") and line.endswith("running"):
                self._listening = True
                self._settled.set()
            elif line.startswith(("Error", "Warning")):
                self._last_words.append(line)
                if self._listening:
                    log.warning("Mosquitto: %s", line)
        self._settled.set()

    def _ended(self, how: str) -> PacewireError:
        cause = f" ({self._last_words[0].rstrip('.')})" if self._last_words else ""
        ports = " and ".join(map(str, [self._study.settings.broker.port, *earlier_ports(self._study)]))
        return PacewireError(
            f"Mosquitto {how}{cause}.", f"Check that port {ports} is free, and start it again."
        )


def _command() -> list[str]:
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    if (program := shutil.which("mosquitto", path=path)) is None:
        raise PacewireError("Mosquitto is not installed.", "Install version 2: apt install mosquitto")
    # If this process is killed, no broker may live on with passwords that nobody keeps current.
    setpriv = shutil.which("setpriv")
    return [*([setpriv, "--pdeathsig", "KILL"] if setpriv else []), program, "-c", files.CONFIGURATION_FILE]
