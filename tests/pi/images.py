"""The virtual Pi's cards: Debian trixie set up as Raspberry Pi OS is, with and without the agent.

`python -m tests.pi.images`, as root and with the network, builds what is missing and names the second.
All is kept in $PACEWIRE_PI_CACHE under a digest of what it was made from, so checkouts can share it.
"""

import fcntl
import hashlib
import lzma
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("PACEWIRE_PI_CACHE") or "/var/tmp/pacewire-pi")
PYTHON_VERSION, MACHINE = "3.13", "x86_64"
# Python packages for the tests' own programs in the guest. They are in /opt/tools, apart from the agent's.
TOOLS = ("bumble", "quickjs-ng")
PACKAGES = (
    "systemd-sysv,udev,dbus,bluez,linux-image-amd64,python3,python3-venv,kmod,rfkill,cloud-init,iproute2,"
    "network-manager,netplan.io,wpasupplicant,iw,systemd-timesyncd,avahi-daemon,ca-certificates,dosfstools,"
    "e2fsprogs,sudo,tzdata,procps,qemu-guest-agent"
)
_STOCK_FILES = {
    "etc/hostname": "raspberrypi\n",
    "etc/hosts": "127.0.0.1 localhost\n127.0.1.1 raspberrypi\n",
    "etc/resolv.conf": "",
    "etc/fstab": "/dev/vda / ext4 noatime 0 1\n/dev/vdb /boot/firmware vfat defaults 0 2\n",
    "etc/cloud/cloud.cfg.d/99_raspberry-pi.cfg": (
        "datasource_list: [NoCloud, None]\ndatasource:\n  NoCloud:\n    seedfrom: file:///boot/firmware\n"
        "system_info:\n  network:\n    renderers: [netplan]\n    activators: [netplan]\n"
    ),
    "usr/lib/netplan/00-network-manager-all.yaml": "network:\n  version: 2\n  renderer: NetworkManager\n",
    "usr/lib/systemd/journald.conf.d/40-rpi-volatile-storage.conf": "[Journal]\nStorage=volatile\n",
    # Not on a Pi. Kernels compiled outside the guest must not be for the host's processor.
    "etc/systemd/system.conf.d/numba.conf": "[Manager]\nDefaultEnvironment=NUMBA_CPU_NAME=generic\n",
    # Not on a Pi. Emulation on a busy machine outlasts the usual limits.
    "etc/systemd/system.conf.d/patience.conf": (
        "[Manager]\nDefaultTimeoutStartSec=15min\nDefaultDeviceTimeoutSec=15min\n"
    ),
}
_EARLY_PROGRAMS = ("sh", "insmod", "mount", "run-init")
_CARDS_KEPT = 4


def debian_root():
    def build(root):
        lean = ["force-unsafe-io", "path-exclude=/usr/share/doc/*", "path-exclude=/usr/share/locale/*"]
        options = ["--variant=minbase", f"--include={PACKAGES}", *(f"--dpkgopt={option}" for option in lean)]
        _run("mmdebstrap", *options, "trixie", root)

    return _cached("debian", [PACKAGES], build)


def initrd():
    """Just enough to mount the card, as Debian's own is a third of an emulated boot."""

    def build(path):
        root = debian_root()
        version = next((root / "lib/modules").iterdir()).name
        asked = ["chroot", root, "modprobe", "-S", version, "--show-depends", "-a", "virtio_blk", "ext4"]
        modules = dict.fromkeys(re.findall(r"insmod /(\S+)", subprocess.check_output(asked, text=True)))
        files = {Path(name).stem: lzma.decompress((root / name).read_bytes()) for name in modules}
        steps = [f"/insmod /{name}" for name in files]
        steps += ["/mount -t devtmpfs dev /dev", "/mount -r -t ext4 /dev/vda /root"]
        files["init"] = "\n".join(["#!/sh", *steps, "exec /run-init /root /sbin/init\n"]).encode()
        files |= {name: (root / "usr/lib/klibc/bin" / name).read_bytes() for name in _EARLY_PROGRAMS}
        library = next(root.glob("usr/lib/klibc-*.so"))
        files |= {"usr": None, "usr/lib": None, f"usr/lib/{library.name}": library.read_bytes()}
        path.write_bytes(b"".join(_cpio_entry(*entry) for entry in [*files.items(), ("TRAILER!!!", b"")]))

    return _cached("initrd", [PACKAGES], build)


def _cpio_entry(name, content):
    """None makes a folder."""
    mode, content = (0o40755, b"") if content is None else (0o100755, content)
    fields = (0, mode, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0)
    head = f"070701{''.join(f'{field:08x}' for field in fields)}{name}\0".encode()
    return b"".join(part + bytes(-len(part) % 4) for part in (head, content))


def dependencies():
    """A folder with the agent's pinned wheels for the guest."""
    pins = PROJECT / "deploy/pi/requirements.txt"

    def build(folder):
        _run(
            PROJECT / "deploy/pi/download-wheels.sh", "--python", PYTHON_VERSION, "--machine", MACHINE, folder
        )
        next(folder.glob("pacewire-*.whl")).unlink()

    return _cached("wheels", [pins.read_text()], build)


def stock_card():
    """As it comes from the imager."""
    return _cached("stock", [PACKAGES, _STOCK_FILES], lambda card: _write_card(card, lambda root: None))


def installed_card():
    """After this checkout's install.sh, which runs in a chroot to spare the emulator."""
    sources = sorted(
        [
            *(PROJECT / "agent").rglob("*.py"),
            *(PROJECT / "agent").rglob("*.js"),
            *(PROJECT / "deploy/pi").iterdir(),
        ]
    )
    recipe = [PACKAGES, _STOCK_FILES, TOOLS, [path.read_bytes() for path in sources]]
    card = _cached("installed", recipe, lambda card: _write_card(card, _install))
    for old in sorted(CACHE.glob("installed-*.img"), key=lambda path: path.stat().st_mtime)[:-_CARDS_KEPT]:
        old.unlink()
    return card


def _install(root):
    wheels = shutil.copytree(dependencies(), root / "tmp/wheels")
    _pip("wheel", "--no-deps", "--wheel-dir", wheels, PROJECT)
    shutil.copytree(PROJECT / "deploy/pi", root / "tmp/pi")
    script = 'mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"; mount --bind "$0/opt" "$0/opt"; '
    script += 'chroot "$0" env -i PATH=/usr/sbin:/usr/bin NUMBA_CPU_NAME=generic '
    _run("unshare", "--mount", "--net", "sh", "-ec", script + "/tmp/pi/install.sh --wheels /tmp/wheels", root)
    shutil.rmtree(wheels)
    (root / "etc/cloud/cloud-init.disabled").touch()  # it has nothing to do here, and is most of a boot
    if TOOLS:
        shutil.copytree(_cached("tools", [TOOLS], _fetch_tools), root / "opt/tools")


def _fetch_tools(folder):
    platforms = [f"--platform=manylinux_2_{minor}_{MACHINE}" for minor in range(17, 42)]
    options = ["--only-binary=:all:", f"--python-version={PYTHON_VERSION}", "--no-compile"]
    _pip("install", "--target", folder, *options, f"--platform=manylinux2014_{MACHINE}", *platforms, *TOOLS)


def _write_card(card, change):
    root = card.with_suffix(".root")
    shutil.rmtree(root, ignore_errors=True)
    _run("cp", "--archive", debian_root(), root)
    for name, text in _STOCK_FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).unlink(missing_ok=True)
        (root / name).write_text(text)
    (root / "boot/firmware").mkdir()
    change(root)
    _run("mkfs.ext4", "-q", "-d", root, card, "6G")
    shutil.rmtree(root)


def _cached(name, recipe, build):
    CACHE.mkdir(parents=True, exist_ok=True)
    stem = f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    path, part = CACHE / (f"{stem}.img" if name in ("stock", "installed") else stem), CACHE / f"part-{stem}"
    with (CACHE / f"{stem}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            print(f"Building {path}", file=sys.stderr)
            shutil.rmtree(part) if part.is_dir() else part.unlink(missing_ok=True)
            build(part)
            part.rename(path)
    return path


def _pip(command, *arguments):
    _run(sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", command, *arguments)


def _run(*command):
    subprocess.run(command, check=True, stdout=sys.stderr)


if __name__ == "__main__":
    stock_card()
    print(installed_card())
