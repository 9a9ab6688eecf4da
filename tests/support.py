"""What tests need from outside the project: the shared recordings and system programs."""

import os
import shutil
import socket
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("PACEWIRE_SHARED") or Path(__file__).resolve().parents[2] / "shared")


def shared(relative):
    """A real recording or reference result, read in place, such as "data/fitabase-2016"."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"{relative} is not in the shared folder; set PACEWIRE_SHARED to where it is")
    return path


def program(name, *also_in):
    """The path of a system program. Its absence is a skip on a bare machine and a failure in CI."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *also_in]))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
