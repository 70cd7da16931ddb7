"""A benchmark's world: images on a real disk, the daemons on them, and the clean-up of all that."""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

from rig import MIB, ROOT, Disk, Drowse, Mount, Stick, Timing, system, wait_until
from rig.daemon import PROJECT, Settings, program
from rig.process import Word, words
from rig.watchdog import Watchdog, release

GIB = 1024 * MIB


def isolate(scratch: Path) -> None:
    """Call once, before any thread starts. Whatever is mounted later ends with this process."""
    system.enter_private_namespace([PROJECT, program(), scratch])
    if system.holder_of(scratch).kind in ("tmpfs", "ramfs"):
        raise SystemExit(f"{scratch} is in RAM, where a sync costs nothing. "
                         "Name a folder on a disk with --scratch.")


class Workshop:
    """Use in a `with` block. After `limit_s` its FUSE mounts are aborted, so nothing hangs."""

    def __init__(self, scratch: Path, limit_s: float = 1800) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="drowse-bench-", dir=scratch))
        self.drowse = Drowse(self.root)
        self._names = 0
        self._mounts: list[Mount] = []
        self._watchdog = Watchdog(self.root, limit_s)

    def __enter__(self) -> "Workshop":
        return self

    def __exit__(self, *failure: object) -> None:
        self._watchdog.stop()
        release(self.root)
        for mount in self._mounts:
            if mount.process:
                mount.process.kill()
                with suppress(subprocess.TimeoutExpired):
                    mount.wait_for_exit(30)
        for entry in reversed(system.mounts()):
            if entry.path.is_relative_to(self.root):
                with suppress(OSError):  # drowse's supervisor may have been quicker
                    system.umount(entry.path, lazy=True)
        shutil.rmtree(self.root)

    def new_path(self, kind: str) -> Path:
        self._names += 1
        return self.root / f"{kind}{self._names}"

    def folder(self) -> Path:
        path = self.new_path("folder")
        path.mkdir()
        return path

    def disk(self, size: int, mkfs: tuple[str, ...] = (), timing: Timing | None = None) -> Disk:
        return Disk(self.new_path("disk"), size, mkfs, timing=timing)

    def stick(self, size: int, mkfs: tuple[str, ...] = (), timing: Timing | None = None) -> Stick:
        return Stick(self.new_path("stick"), size, mkfs, timing)

    def mount(self, disk: Disk, stick: Stick | None, settings: Settings,
              other: Path | None = None) -> Mount:
        """drowse, or an `other` build of it, over the source. It is not yet started."""
        drowse = Drowse(self.folder(), other) if other else self.drowse
        settings = {"hoard.fill": None, **settings}  # which older builds do not know
        mount = Mount(drowse, disk, stick, disk.source, self.new_path("log"), settings, ROOT, None)
        self._mounts.append(mount)
        disk.sync()
        return mount

    @contextmanager
    def peer(self, *command: Word) -> Iterator[Path]:
        """Runs another FUSE file system. `command` stays in the foreground and lacks its folder."""
        path, log = self.folder(), self.new_path("log")
        with open(log, "wb") as output:
            process = subprocess.Popen(words((*command, path)), stdin=subprocess.DEVNULL,
                                       stdout=output, stderr=output)

        def mounted() -> bool:
            if process.poll() is not None:
                raise AssertionError(f"{command[0]!r} failed:\n{log.read_text(errors='replace')}")
            return any(entry.path == path for entry in system.mounts())

        try:
            wait_until(mounted, f"{command[0]!r} to mount", 60)
            yield path
        finally:
            with suppress(OSError):
                system.umount(path, lazy=True)
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
