"""Folders that hold a plain copy of the database while a backup is made or restored.

Erasing a person cannot reach such a copy, so none may outlive its work. Each is locked while in use, and
the study's folder points to it, so that one left by a killed process is found and removed.
"""

import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pacewire.study.folder_lock import folder_lock
from pacewire_agent.errors import StoreError

_PREFIX = ".pacewire-"
_NAME = re.compile(r"\.(pacewire|restoring)-[a-z0-9_]{8}")


@contextmanager
def scratch_folder(parent: Path, study_folder: Path) -> Iterator[Path]:
    sweep(parent)
    with _unwinding_on_signals(), ExitStack() as stack:
        scratch = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent.absolute()))
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        stack.enter_context(folder_lock(scratch))
        (scratch / "in-use").touch()
        with suppress(OSError):  # the scratch is there itself, or the study's disk is full
            (pointer := study_folder / scratch.name).symlink_to(scratch)
            stack.callback(pointer.unlink, missing_ok=True)
        yield scratch


def sweep(folder: Path) -> None:
    """Remove those in this folder, and those that it points to, that no process is using."""
    for entry in folder.glob(".*-*"):
        scratch = entry.resolve()
        if not _NAME.fullmatch(entry.name) or scratch.name != entry.name:
            continue
        with suppress(StoreError, OSError):
            # An empty one holds nothing, and may be about to be locked.
            if scratch.is_dir() and any(scratch.iterdir()):
                with folder_lock(scratch, alone=True):
                    shutil.rmtree(scratch)
            if entry.is_symlink() and not scratch.exists():
                entry.unlink()


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Left alone, these would end the process with no cleaning up."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in numbers if in_main and signal.getsignal(number) is signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
