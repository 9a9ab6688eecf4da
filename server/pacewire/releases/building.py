"""Making a release: the agent's own wheel, its pinned dependencies, and the manifest."""

import base64
import hashlib
import io
import lzma
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import msgspec
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pacewire_agent
from pacewire.releases.keys import PUBLIC_KEY_FILE, public_half
from pacewire.releases.shelf import MANIFEST_FILE, add_release
from pacewire.study import Study
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.updates import (
    DEFAULT_TARGET,
    PACKED_SUFFIX,
    PI_FILES,
    Release,
    Version,
    Wheel,
    digest,
    write_manifest,
)

# pip takes each name literally, so list every C library from the oldest that wheels use to bookworm's.
_LIBRARIES = ("2014", *(f"_2_{minor}" for minor in range(17, 37)))


@dataclass(frozen=True)
class Sources:
    agent: Path
    pi_files: Path

    @classmethod
    def of(cls, project: Path | None = None) -> Self:
        """From a copy of the project, or else from this installation."""
        agent = project / "agent" / "pacewire_agent" if project else Path(pacewire_agent.__file__).parent
        installed = agent / "deploy"
        found = cls(agent, installed if installed.is_dir() else agent.parents[1] / "deploy" / "pi")
        if not (found.pi_files / "requirements.txt").is_file():
            raise InputError.at(
                project or agent, None, "deploy/pi is missing.", "Use a whole copy of Pacewire."
            )
        return found

    @property
    def version(self) -> str:
        found = re.search(r'^__version__ = "(.*)"', (self.agent / "__init__.py").read_text(), re.MULTILINE)
        try:
            version: str = msgspec.convert(found and found[1], Version)
        except msgspec.ValidationError:
            raise InputError.at(
                self.agent, None, "its version is not plain.", "Use one like 0.2.1."
            ) from None
        return version

    @property
    def pins(self) -> list[str]:
        return re.findall(r"^[^#\s]+", (self.pi_files / "requirements.txt").read_text(), re.MULTILINE)


def build_release(
    out: Path,
    sources: Sources,
    targets: Sequence[str] = (),
    secret_key: bytes | None = None,
    wheels: Path | None = None,
) -> Release:
    """Fill a new folder. The dependencies come from the package index, or else from `wheels`."""
    if out.exists() and any(out.iterdir()):
        raise InputError.at(out, None, "this is not an empty folder.", "Choose a new one.")
    with tempfile.TemporaryDirectory() as scratch:
        kinds = targets or [DEFAULT_TARGET]
        fetched = {kind: _download(sources.pins, kind, Path(scratch), wheels) for kind in kinds}
        name, content = agent_wheel(sources)
        (own := Path(scratch, name + PACKED_SUFFIX)).write_bytes(lzma.compress(content))
        listed = {target: tuple(map(_listed, [own, *paths])) for target, paths in fetched.items()}
        out.mkdir(parents=True, exist_ok=True)
        for path in {own}.union(*fetched.values()):
            shutil.copyfile(path, out / path.name)
    release = Release(sources.version, listed)
    if secret_key:
        (out / PUBLIC_KEY_FILE).write_text(f"{public_half(secret_key)}\n")
    (out / MANIFEST_FILE).write_bytes(write_manifest(release, secret_key))
    return release


def fetch_release(
    study: Study, targets: Sequence[str], public_key: str | None, wheels: Path | None = None, *, actor: str
) -> Release:
    """Hold this server's own version of the agent. Being unsigned, it serves new cards and no update."""
    with tempfile.TemporaryDirectory() as scratch:
        build_release(Path(scratch), Sources.of(), targets, wheels=wheels)
        if public_key:
            Path(scratch, PUBLIC_KEY_FILE).write_text(public_key)
        return add_release(study, Path(scratch), actor=actor)


def agent_wheel(sources: Sources) -> tuple[str, bytes]:
    """The agent and its installer, without the server. The same sources always give the same bytes."""
    files = {
        f"pacewire_agent/{path.relative_to(sources.agent).as_posix()}": path.read_bytes()
        for path in sources.agent.rglob("*")
        if path.is_file() and path.parent.name != "__pycache__"
    }
    files |= {
        PI_FILES + path.name: path.read_bytes() for path in sources.pi_files.iterdir() if path.is_file()
    }
    stem = f"pacewire_agent-{sources.version}"
    about = {
        "METADATA": f"Metadata-Version: 2.1\nName: pacewire-agent\nVersion: {sources.version}\n",
        "WHEEL": "Wheel-Version: 1.0\nGenerator: pacewire\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": "[console_scripts]\npacewire-agent = pacewire_agent.cli:main\n",
    }
    files = dict(sorted(files.items())) | {
        f"{stem}.dist-info/{n}": text.encode() for n, text in about.items()
    }
    record = f"{stem}.dist-info/RECORD"
    files[record] = "".join([*map(_record_line, files, files.values()), f"{record},,\n"]).encode()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # as on Unix, readable by all
            archive.writestr(entry, member)
    return f"{stem}-py3-none-any.whl", content.getvalue()


def unpinned(requirements: Iterable[str], pins: Iterable[str], target: str) -> list[str]:
    """Those that a Pi of this kind would need, and that no pin meets."""
    python, machine = target.split("-")
    pi = {"python_version": python, "python_full_version": f"{python}.2", "platform_machine": machine}
    pi |= {"sys_platform": "linux", "platform_system": "Linux", "os_name": "posix", "extra": ""}
    versions = {canonicalize_name(name): version for name, version in (pin.split("==") for pin in pins)}
    return [
        str(needed)
        for needed in map(Requirement, requirements)
        if not needed.marker or needed.marker.evaluate(pi)
        if (version := versions.get(canonicalize_name(needed.name))) is None
        or version not in needed.specifier
    ]


def _download(pins: list[str], target: str, scratch: Path, wheels: Path | None) -> list[Path]:
    if not re.fullmatch(r"3\.[0-9]+-\w+", target):
        raise InputError(f"{target!r} is not a target.", f"Write it like {DEFAULT_TARGET}.")
    python, machine = target.split("-")
    # Left to find the dependencies, pip would pick those of this computer's Python and system.
    options = ["--no-deps", "--only-binary=:all:", f"--python-version={python}", f"--dest={scratch / target}"]
    options += [f"--platform=manylinux{library}_{machine}" for library in _LIBRARIES]
    options += ["--no-index", f"--find-links={wheels}"] if wheels else []
    pip = [
        sys.executable,
        "-m",
        "pip",
        "download",
        "--quiet",
        "--no-cache-dir",
        "--disable-pip-version-check",
    ]
    done = subprocess.run([*pip, *options, *pins], capture_output=True, text=True, errors="replace")
    if done.returncode:
        last_words = "".join(done.stderr.strip().splitlines()[-1:]).removeprefix("ERROR: ")
        raise InputError(
            f"The wheels for {target} could not be fetched: {last_words}.",
            "Check that pip can reach its index, or give a folder of wheels with --wheels.",
        )
    paths = sorted((scratch / target).iterdir())
    if missing := unpinned((line for path in paths for line in _requirements(path)), pins, target):
        raise InputError(f"A Pi would lack {', '.join(missing)}.", "Pin it in deploy/pi/requirements.txt.")
    return paths


def _requirements(wheel: Path) -> list[str]:
    with zipfile.ZipFile(wheel) as archive:
        name = next(name for name in archive.namelist() if re.fullmatch(r"[^/]+\.dist-info/METADATA", name))
        return re.findall(r"^Requires-Dist: ([^\r\n]*)", archive.read(name).decode(), re.MULTILINE)


def _listed(path: Path) -> Wheel:
    return Wheel(path.name, path.stat().st_size, digest(path.read_bytes()))


def _record_line(name: str, content: bytes) -> str:
    checksum = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={checksum},{len(content)}\n"
