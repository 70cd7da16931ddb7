"""The file systems that take turns at the jobs, on one disk."""

import shutil
from contextlib import contextmanager
from pathlib import Path
from typing import Callable, Iterator, NamedTuple

from rig import Disk, Stick
from rig.daemon import Settings

from .. import peers
from ..workshop import Workshop

CONTENDERS = {"ext4": "ext4", "bindfs": "bindfs", "mergerfs": "mergerfs",
              "awake": "drowse awake", "asleep": "drowse asleep"}


class Turn(NamedTuple):
    """settle() finishes what earlier jobs left to write, so that no job pays for another."""
    path: Path
    settle: Callable[[], None]
    daemon: int | None = None  # the process ID of drowse


@contextmanager
def turn(name: str, workshop: Workshop, disk: Disk, stick: Stick, settings: Settings,
         other: Path | None = None) -> Iterator[Turn]:
    """Each turn starts with an empty source and an empty stick."""
    def sync() -> None:
        disk.sync()
        stick.sync()

    def sleep() -> None:
        mount.flush()
        mount.hoard_all()
        sync()
        mount.sleep()

    if name == "ext4":
        yield Turn(disk.source, sync)
    elif name in ("bindfs", "mergerfs"):
        with (peers.bindfs(workshop, disk.source) if name == "bindfs"
              else peers.mergerfs(workshop, disk.source)) as path:
            yield Turn(path, sync)
    else:
        mount = workshop.mount(disk, stick, settings, other)
        mount.start()
        yield Turn(mount.path, sleep if name == "asleep" else sync, mount.pid)
        mount.unmount()

    for folder in (disk.source, stick.folder):
        shutil.rmtree(folder)
        folder.mkdir()
