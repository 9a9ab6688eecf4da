"""A virtual Pi under QEMU: 512 MB, a card, a FAT boot partition, and a way to run commands in it."""

import base64
import io
import json
import platform
import secrets
import socket
import subprocess
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.pi import images
from tests.support import program

# Software emulation on a busy machine can be fifty times slower than a Pi.
PATIENCE_SECONDS = 1800
_STOCK_BOOT_FILES = {"meta-data": "dsmode: local\ninstance_id: rpios-image\n", "user-data": "#cloud-config\n"}
# The last line only spares the emulator, which translates code again whenever its address changes.
_KERNEL_OPTIONS = (
    "root=/dev/vda ro console=ttyS0 quiet net.ifnames=0 fsck.repair=yes no_timer_check "
    "systemd.journald.forward_to_console=1 systemd.log_level=notice "
    "norandmaps nokaslr mitigations=off init_on_alloc=0 audit=0 cryptomgr.notests systemd.getty_auto=no"
)


def _processor():
    """KVM if Linux really starts under it. QEMU's default processor is too old for numpy."""
    kvm, verdict = ["-accel", "kvm", "-cpu", "host"], images.CACHE / f"kvm-on-{platform.release()}"
    if not verdict.exists():
        said = b""
        with suppress(subprocess.TimeoutExpired):
            trial = [*_qemu(), *kvm, "-serial", "stdio", "-no-reboot", "-append", "console=ttyS0 panic=-1"]
            said = subprocess.run(trial, stdin=subprocess.DEVNULL, capture_output=True, timeout=20).stdout
        verdict.write_text("works" if b"Unable to mount root" in said else "fails")
    return kvm if verdict.read_text() == "works" else ["-accel", "tcg", "-cpu", "Nehalem"]


def _qemu():
    kernel = images.debian_root() / "vmlinuz"
    return [program("qemu-system-x86_64"), "-m", "512", "-nodefaults", "-display", "none", "-kernel", kernel]


class VirtualPi:
    """With no `tap` it has no network card. `card` is never changed: writes go to a copy in `folder`."""

    usb_stick = None  # the image of one that is in it at the next start

    def __init__(self, card, folder, tap=None):
        self.folder, self._tap, self._process, self._channel = folder, tap, None, None
        # A socket's path must be short.
        self._sockets = tempfile.TemporaryDirectory()
        folder.mkdir(parents=True, exist_ok=True)
        self._card, self._boot = folder / "card.qcow2", folder / "boot.img"
        _run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", card, self._card)
        _run("mkfs.vfat", "-F", "32", "-n", "BOOTFS", "-C", self._boot, str(512 * 1024))
        self.drop_on_boot(_STOCK_BOOT_FILES)

    def drop_on_boot(self, files):
        """Copy {path: text or bytes} onto the boot partition, as another computer would. The Pi is off."""
        assert self._process is None
        with tempfile.TemporaryDirectory() as scratch:
            for name, content in files.items():
                (path := Path(scratch, name)).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.encode() if isinstance(content, str) else content)
            _run("mcopy", "-s", "-o", "-i", self._boot, *Path(scratch).iterdir(), "::")

    def boot_partition(self):
        """Its raw bytes, deleted files included."""
        return self._boot.read_bytes()

    def power_on(self, wait=True):
        channel = f"{self._sockets.name}/agent"
        command = [
            *_qemu(), *_processor(),
            "-initrd", images.initrd(),
            "-append", _KERNEL_OPTIONS,
            "-drive", f"file={self._card},if=virtio",
            "-drive", f"file={self._boot},if=virtio,format=raw",
            "-chardev", f"file,id=console,path={self.folder / 'console.log'},append=on",
            "-serial", "chardev:console",
            "-chardev", f"socket,id=agent,path={channel},server=on,wait=off",
            "-device", "virtio-serial", "-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0",
            "-device", "virtio-rng-pci",
        ]  # fmt: skip
        if self.usb_stick:
            command += ["-drive", f"file={self.usb_stick},if=none,id=stick,format=raw"]
            command += ["-device", "qemu-xhci", "-device", "usb-storage,drive=stick"]
        if self._tap:
            command += ["-netdev", f"tap,id=lan,ifname={self._tap},script=no,downscript=no"]
            command += ["-device", "virtio-net-pci,netdev=lan,romfile="]
        self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        if wait:
            self.run("true")
        return self

    def cut_power(self):
        """All that the guest had not yet written to its disks is lost."""
        if self._process:
            self._process.kill()
            self._process.wait()
        if self._channel:
            self._channel.close()
        self._process = self._channel = None

    def shut_down(self):
        self._ask("guest-exec", path="systemctl", arg=["poweroff"])
        self._process.wait(PATIENCE_SECONDS)
        self.cut_power()

    def run(self, script, stdin=b"", check=True):
        """What a shell script prints, run as root. With `check=False`, None if it fails."""
        arguments = {"capture-output": True, "input-data": base64.b64encode(stdin or b"\n").decode()}
        pid = self._ask("guest-exec", path="/bin/bash", arg=["-ec", script], **arguments)["pid"]
        started = time.monotonic()
        while not (status := self._ask("guest-exec-status", pid=pid))["exited"]:
            waited = time.monotonic() - started
            assert waited < 2 * PATIENCE_SECONDS, f"{script} never ended"
            time.sleep(min(0.3 + waited / 4, 3))  # each question costs the guest too
        out, errors = (base64.b64decode(status.get(f"{name}-data", "")).decode() for name in ("out", "err"))
        if status.get("exitcode") == 0:
            return out.strip()
        assert not check, f"{script}\n{out}{errors}"
        return None

    def write(self, path, content):
        content = content.encode() if isinstance(content, str) else content
        self.run(f"mkdir -p \"$(dirname '{path}')\"; head -c {len(content)} >'{path}'", content)

    def copy_in(self, *paths):
        """Put these files and folders of the project under /opt/project, such as "tests/fakes"."""
        packed = io.BytesIO()
        with tarfile.open(fileobj=packed, mode="w:gz") as archive:
            for path in paths:
                archive.add(images.PROJECT / path, path, filter=lambda f: None if ".pyc" in f.name else f)
        self.run("mkdir -p /opt/project; tar -xzC /opt/project", packed.getvalue())

    def wait_for(self, script, seconds=PATIENCE_SECONDS):
        """Until the script succeeds. Returns what it printed."""
        attempt = f"(set -e; {script}) >/run/said-$$ & wait $! && break"
        loop = f"while :; do {attempt}; [ $SECONDS -lt {seconds} ]; sleep 2; done; cat /run/said-$$"
        said = self.run(loop, check=False)
        assert said is not None, f"{script} never held.\n{self.run('journalctl -n 80')}"
        return said

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut_power()
        self._sockets.cleanup()
        self._card.unlink()
        self._boot.unlink()

    def _ask(self, command, **arguments):
        """One call to QEMU's guest agent, once that has started."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._channel is None:
            assert self._process.poll() is None and time.monotonic() < deadline, "the Pi did not start"
            with suppress(FileNotFoundError, ConnectionRefusedError), socket.socket(socket.AF_UNIX) as link:
                link.connect(f"{self._sockets.name}/agent")
                link.settimeout(PATIENCE_SECONDS)
                self._channel = link.makefile("rwb")
            time.sleep(0.1)
        request = {"execute": command, "arguments": arguments, "id": secrets.token_hex(4)}
        self._channel.write(json.dumps(request).encode() + b"\n")
        self._channel.flush()
        answer = json.loads(self._channel.readline())
        assert answer.get("id") == request["id"] and "return" in answer, answer
        return answer["return"]


def _run(name, *arguments):
    subprocess.run([program(name), *arguments], check=True, stdout=subprocess.DEVNULL)
