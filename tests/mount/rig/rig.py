"""One test's world: a folder in RAM with its devices and daemons, and the clean-up of all that."""

import os
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Mapping

from timed_device.mechanism import Timing

from . import system
from .daemon import Drowse, Mount, Settings
from .device import Device, Disk, Stick, thaw
from .process import ROOT, User, printable
from .system import MIB
from .watchdog import Watchdog, release


class Rig:
    """`kind` is the file system of each disk for which a test names none."""

    def __init__(self, limit_s: float, kind: str = "ext4") -> None:
        self.kind = kind
        self.root = Path(tempfile.mkdtemp(prefix="drowse-test-")).resolve()
        system.mount("tmpfs", self.root, "tmpfs", options="mode=755")
        self.drowse = Drowse(self.root)
        self._mounts: list[Mount] = []
        self._devices: list[Device] = []
        self._names = 0
        self._dev_fuse_covers = 0
        self._watchdog = Watchdog(self.root, limit_s)

    def _new_path(self, kind: str) -> Path:
        self._names += 1
        return self.root / f"{kind}{self._names}"

    def folder(self, owner: User = ROOT) -> Path:
        """A new folder on neither disk nor stick."""
        path = self._new_path("folder")
        path.mkdir()
        os.chown(path, owner.uid, owner.gid)
        return path

    def disk(self, size: int = 512 * MIB, owner: User = ROOT, mkfs: tuple[str, ...] = (),
             kind: str | None = None, timing: Timing | None = None) -> Disk:
        disk = Disk(self._new_path("disk"), size, mkfs, kind or self.kind, timing)
        self._devices.append(disk)
        os.chown(disk.source, owner.uid, owner.gid)
        return disk

    def stick(self, size: int = 256 * MIB, owner: User = ROOT,
              timing: Timing | None = None) -> Stick:
        stick = Stick(self._new_path("stick"), size, timing=timing)
        self._devices.append(stick)
        os.chown(stick.folder, owner.uid, owner.gid)
        return stick

    def set_dev_fuse_mode(self, mode: int) -> None:
        """For this test only; the machine's own node is left as it is."""
        system.cover_dev_fuse(self._new_path("fuse"), mode)
        self._dev_fuse_covers += 1

    def mount(self, disk: Disk, stick: Stick | None = None, settings: Settings | None = None, *,
              beside: bool = False, user: User = ROOT, ready: bool = True, start: bool = True,
              env: Mapping[str, str] | None = None) -> Mount:
        """Mounts over the source, or `beside` it. Only `user` can enter a user's mount."""
        if user != ROOT and not self._dev_fuse_covers:
            self.set_dev_fuse_mode(0o666)
        mount = Mount(self.drowse, disk, stick, self.folder(user) if beside else disk.source,
                      self._new_path("log"), settings or {}, user, env)
        self._mounts.append(mount)
        if start:
            disk.sync()
            mount.start(ready)
        return mount

    def logs(self) -> str:
        return "\n".join(f"drowse at {mount.path}:\n{mount.log()[-6000:]}"
                         for mount in self._mounts if mount.log_path.exists())

    def stop_daemons(self) -> list[str]:
        """Returns what went wrong with them, now or earlier. A clean exit also finds leaks."""
        for entry in system.mounts():
            if entry.kind == "ext4" and entry.path.parent == self.root:
                thaw(entry.path)
        for device in self._devices:
            if device.timing:
                device.motor.set_timed(False)
        problems = [problem for mount in self._mounts if (problem := self._stop(mount))]
        # The supervisor hides a crash from programs, so only the log tells of it.
        problems += [f"the daemon at {mount.path} crashed" for mount in self._mounts
                     if mount.log_path.exists()
                     and mount.log().count("Taking the mount over") > mount.crashes]
        for report in sorted(self.drowse.reports.iterdir()):
            problems.append(printable(os.fsdecode(report.read_bytes()))[:20000])
        return problems

    @staticmethod
    def _stop(mount: Mount) -> str | None:
        if not mount.process:
            return None
        mount.process.send_signal(signal.SIGTERM)
        try:
            status = mount.wait_for_exit(45)
        except subprocess.TimeoutExpired:
            return f"the daemon at {mount.path} ignored SIGTERM"
        # 1 is a flush that the disk refused, which a test may have arranged.
        return None if status in (0, 1) else f"the daemon at {mount.path} ended with {status}"

    def close(self) -> None:
        self._watchdog.stop()
        release(self.root)
        for mount in self._mounts:
            if mount.process:
                with suppress(subprocess.TimeoutExpired):
                    mount.wait_for_exit(10)
        for _ in range(self._dev_fuse_covers):
            system.umount(Path("/dev/fuse"), lazy=True)
        system.umount(self.root, lazy=True)
        self.root.rmdir()
