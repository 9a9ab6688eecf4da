"""A release's own code, out of the repository's history, to run beside today's."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support import program

COMMITS = {"0.1.0": "4e06184"}


def unpack_release(version, folder):
    archive = subprocess.run(
        [program("git"), "archive", COMMITS[version], "agent", "server"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
    )
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this copy's history lacks release {version}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def run_release(folder, module, *arguments):
    """`python -m module`, with that release ahead of whatever is installed."""
    path = os.pathsep.join(str(folder / part) for part in ("agent", "server"))
    return subprocess.run(
        [sys.executable, "-P", "-m", module, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=400,
    )
