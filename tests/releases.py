"""Releases of the agent to test with: this checkout under another version, perhaps with a fault."""

import shutil
import zipfile
from pathlib import Path

from pacewire.releases.building import Sources, build_release
from pacewire.releases.shelf import add_release
from pacewire_agent import __version__
from pacewire_agent.protocol.releases import version_numbers
from pacewire_agent.updates.installation import own_target
from tests.studies import ACTOR

PROJECT = Path(__file__).parents[1]
SECRET_KEY = bytes(range(32))


def later_version(step=1):
    major, minor, patch = version_numbers(__version__)
    return f"{major}.{minor}.{patch + step}"


def project_copy(folder, version, appended=None):
    """`appended` is {a module's path in the agent: lines for its end}."""
    for part in ("agent", "deploy/pi"):
        shutil.copytree(PROJECT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    package = folder / "agent/pacewire_agent"
    (package / "__init__.py").write_text((package / "__init__.py").read_text().replace(__version__, version))
    for name, lines in (appended or {}).items():
        with (package / name).open("a") as file:
            file.write(f"\n{lines}\n")
    return folder


def small_wheel(folder, name, version, content=b"", requires=()):
    folder.mkdir(parents=True, exist_ok=True)
    path, about = folder / f"{name}-{version}-py3-none-any.whl", f"{name}-{version}.dist-info"
    needs = "".join(f"Requires-Dist: {line}\n" for line in requires)
    members = {
        f"{name}.bin": content,
        f"{about}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}",
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    with zipfile.ZipFile(path, "w") as archive:
        for member, text in members.items():
            archive.writestr(zipfile.ZipInfo(member), text)
    return path


def small_release(folder, version, key=SECRET_KEY, targets=None, requires=()):
    """The real agent, with one made-up dependency of 100 kB in place of the real ones. Returns its folder."""
    project = project_copy(folder / "project", version)
    small_wheel(folder / "index", "ballast", "1.0", bytes(100_000), requires)
    (project / "deploy/pi/requirements.txt").write_text("ballast==1.0\n")
    build_release(folder / "built", Sources.of(project), targets or [own_target()], key, folder / "index")
    return folder / "built"


def hold(study, built):
    return add_release(study, built, actor=ACTOR)
