"""An emulated machine: shell commands in it, and disks and sticks plugged into it."""

import base64
import json
import os
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TextIO

from rig import MIB, wait_until

PROJECT = Path(__file__).resolve().parents[2]
IMAGE = PROJECT / "build-qemu"
PACKAGE = Path(os.environ.get("DROWSE_PACKAGE", PROJECT / "build-deb/drowse.deb"))
ANSWER_S = 600
POLL_S = 2  # each look takes the guest's only CPU from what is being waited for
# Less for the emulator to do, and no alarm when the machine outside is busy.
KERNEL_OPTIONS = ("root=/dev/vda rw rootfstype=ext4 console=ttyS0 quiet mitigations=off nowatchdog "
                  "cryptomgr.notests init_on_alloc=0 audit=0 apparmor=0 tsc=reliable "
                  "systemd.default_timeout_start_sec=600")

SATA_DISK = "/dev/disk/by-id/ata-QEMU_HARDDISK_sata"


def _connect(path: Path) -> TextIO:
    with socket.socket(socket.AF_UNIX) as connection:
        wait_until(lambda: connection.connect_ex(str(path)) == 0, f"QEMU to listen on {path.name}")
        connection.settimeout(ANSWER_S)
        return connection.makefile("rw")


class Guest:
    """Boots Debian with the package installed. What it writes to its root lasts until close()."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._plugs = 0
        self._process = subprocess.Popen([
            "qemu-system-x86_64", "-machine", "q35", "-accel", "tcg", "-m", "1024",
            "-nodefaults", "-display", "none", "-global", "ICH9-LPC.disable_s3=0",
            "-kernel", IMAGE / "vmlinuz", "-initrd", IMAGE / "initrd.img",
            "-append", KERNEL_OPTIONS,
            "-drive", f"file={IMAGE}/root.img,format=raw,if=virtio,snapshot=on",
            "-drive", f"file={PACKAGE},format=raw,if=virtio,readonly=on",
            "-drive", f"file={self.image('sata', 512)},format=raw,if=none,id=sata,cache=unsafe",
            "-device", "ide-hd,drive=sata,serial=sata,rotation_rate=5400",
            "-device", "qemu-xhci",
            "-trace", "ide_exec_cmd", "-D", folder / "ata.log",
            "-serial", f"file:{folder}/console.log",
            "-serial", f"unix:{folder}/agent,server=on",
            "-qmp", f"unix:{folder}/qmp,server=on,wait=off",
        ], stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def connect(self) -> None:
        self._agent = _connect(self.folder / "agent")
        self._qmp = _connect(self.folder / "qmp")
        self.control("qmp_capabilities")
        self._wait_for_agent()
        self.run(f"head -c {PACKAGE.stat().st_size} /dev/vdb >/tmp/drowse.deb; "
                 "dpkg --install /tmp/drowse.deb")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _wait_for_agent(self) -> None:
        while not (line := self._agent.readline()).endswith("ready\n"):
            assert line, "QEMU has ended"

    def _send(self, script: str) -> None:
        print(base64.b64encode(script.encode()).decode(), file=self._agent, flush=True)

    def _receive(self) -> tuple[int, str]:
        status, _, output = self._agent.readline().partition(" ")
        return int(status), base64.b64decode(output).decode(errors="replace").strip()

    def attempt(self, script: str) -> tuple[int, str]:
        self._send(script)
        return self._receive()

    def run(self, script: str) -> str:
        """Runs a script under bash -euo pipefail and returns all that it printed."""
        __tracebackhide__ = True
        status, output = self.attempt(script)
        assert status == 0, f"{script}\nexited with {status}:\n{output}"
        return output

    def wait_for(self, script: str, timeout_s: float = 180) -> None:
        __tracebackhide__ = True
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            if self.attempt(script)[0] == 0:
                return
            time.sleep(POLL_S)
        self.run(script)

    def copy_in(self, source: Path, target: str) -> None:
        self.run(f"base64 -d <<<{base64.b64encode(source.read_bytes()).decode()} >{target}; "
                 f"chmod +x {target}")

    def control(self, command: str, **arguments: Any) -> Any:
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._qmp, flush=True)
        while "return" not in (answer := json.loads(self._qmp.readline())):
            assert "error" not in answer, answer
        return answer["return"]

    def reboot(self) -> None:
        self.run("systemd-run --quiet --on-active=1 --timer-property=AccuracySec=1ms reboot")
        self._wait_for_agent()

    def suspend_and_resume(self) -> bool:
        """Returns whether the kernel counts the suspend as a success."""
        self._send("""
            cd /sys/power/suspend_stats
            before=$(cat success fail) failures=$(cat fail)
            systemctl suspend
            while [[ $(cat success fail) == "$before" || $(systemctl list-jobs) == *suspend* ]]; do
                sleep 0.5
            done
            [[ $(cat fail) == "$failures" ]]""")
        with ThreadPoolExecutor() as threads:
            answer = threads.submit(self._receive)
            while not wait([answer], timeout=0.5).done:
                if self.control("query-status")["status"] == "suspended":
                    self.control("system_wakeup")
        return answer.result()[0] == 0

    def cut_power(self) -> None:
        self.control("system_reset")
        self._wait_for_agent()

    def image(self, name: str, size_mib: int) -> Path:
        path = self.folder / f"{name}.img"
        with open(path, "wb") as image:
            image.truncate(size_mib * MIB)
        return path

    def plug(self, image: Path, bytes_per_s: int = 0, uas: bool = False,
             **properties: Any) -> tuple[str, str]:
        """Plugs in a USB drive. Returns its name for pull(), and its device in the guest."""
        self._plugs += 1
        name = f"stick{self._plugs}"
        self.control("object-add", **{
            "qom-type": "throttle-group", "id": f"{name}-speed",
            "limits": {"bps-write": bytes_per_s}})
        self.control("blockdev-add", **{
            "driver": "throttle", "throttle-group": f"{name}-speed", "node-name": name,
            "file": {"driver": "file", "filename": str(image), "locking": "off",
                     "cache": {"no-flush": True}}})
        drive = {"drive": name, "serial": name, "removable": True, **properties}
        if uas:
            self.control("device_add", driver="usb-uas", id=name, serial=name)
            self.control("device_add", driver="scsi-hd", bus=f"{name}.0", **drive)
            self.control("qom-set", path=name, property="attached", value=True)
        else:
            self.control("device_add", driver="usb-storage", id=name, **drive)
        device = f"/dev/disk/by-id/usb-QEMU_QEMU_HARDDISK_{name}-0:0"
        self.wait_for(f"test -e {device}")
        return name, device

    def pull(self, name: str) -> None:
        self.control("device_del", id=name)

    def pull_all(self) -> None:
        for device in self.control("qom-list", path="/machine/peripheral"):
            if device["name"].startswith("stick"):
                self.pull(device["name"])

    def ata_commands(self) -> list[int]:
        """Those that the SATA disk has received, queued reads and writes aside."""
        lines = (self.folder / "ata.log").read_text().splitlines()
        return [int(line.split()[-1], 16) for line in lines if "ide_exec_cmd" in line]
