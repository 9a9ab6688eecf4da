"""A study's server and its Mosquitto, in this process or as the real commands."""

import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from pacewire.broker.mosquitto import Mosquitto
from pacewire.serving import serving
from pacewire.study import Study
from tests.studies import eventually
from tests.support import program

PACEWIRE = [sys.executable, "-m", "pacewire"]


@contextmanager
def mosquitto(study):
    """Debian's, from the generated files. Yields a function that has it catch up with the study at once."""
    program("mosquitto")
    broker, stop, turn = Mosquitto(study, "127.0.0.1"), threading.Event(), threading.Lock()

    def follow():
        with turn:
            broker.follow()

    def keep_following():
        while not stop.wait(0.1):
            follow()

    with broker.running():
        thread = threading.Thread(target=keep_following)
        thread.start()
        try:
            yield follow
        finally:
            stop.set()
            thread.join()


@contextmanager
def served(study, *, web=False, jobs=False):
    """`serving`, on whichever broker the study has. Call `.follow()` before a newly enrolled Pi connects."""
    with ExitStack() as stack:
        external = study.settings.broker.kind == "external"
        follow = stack.enter_context(mosquitto(study)) if external else lambda: None
        server = stack.enter_context(serving(study, web=web, jobs=jobs))
        eventually(server.ingest_up)
        yield SimpleNamespace(web_url=server.web_url, follow=follow)


@contextmanager
def served_by_commands(folder):
    """`pacewire serve`, behind `pacewire broker` if the study's broker is external."""
    with Study.open(folder) as study:
        commands = ["broker", "serve"] if study.settings.broker.kind == "external" else ["serve"]
    with ExitStack() as stack:
        yield [stack.enter_context(ServerProcess(command, folder)) for command in commands]


class ServerProcess:
    """`pacewire serve` or `pacewire broker`. `log` holds all that it has printed, over every start."""

    def __init__(self, command, folder, *options, launcher=PACEWIRE, **popen_options):
        if command == "broker":
            program("mosquitto")
        self._arguments = [*launcher, command, str(folder), *map(str, options)]
        self._options = popen_options
        self._lines = []

    @property
    def log(self):
        return "".join(self._lines)

    def start(self, wait=True):
        earlier = len(self._lines)
        self.process = subprocess.Popen(
            self._arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **self._options
        )
        self._reader = threading.Thread(target=self._read, args=(self.process.stdout,), daemon=True)
        self._reader.start()

        def ready():
            assert self._reader.is_alive(), self.log
            return any("Ctrl+C" in line for line in self._lines[earlier:])

        if wait:
            eventually(ready, 180)
        return self

    def stop(self):
        """Its exit status."""
        self.process.terminate()
        return self._ended()

    def kill(self):
        self.process.kill()
        self._ended()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    def _read(self, stream):
        with stream:
            for line in stream:
                self._lines.append(line)

    def _ended(self):
        status = self.process.wait(120)
        self._reader.join(10)
        return status
