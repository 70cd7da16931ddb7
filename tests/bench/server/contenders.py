"""The servers that run side by side. Each has two disks in a pool, and all but one an SSD."""

import math
import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import Callable, NamedTuple

from rig import Disk, Stick
from rig.daemon import TEST_SETTINGS, Settings

from .. import peers
from ..energy.model import DISKS
from ..workshop import GIB, Workshop
from . import day

CONTENDERS = {"ext4": "ext4 with a timer", "mover": "mergerfs with a cache branch and a mover",
              "rclone": "rclone mount, full cache", "drowse": "drowse under mergerfs"}
DISK, TIMER_S = DISKS["nas"], 60
# A disk's cache can hold the download, but not all of its films.
SSD_BYTES, CACHE_BYTES = 2 * GIB, 640_000_000


class Server(NamedTuple):
    """rest() ends the set-up, night() does the nightly chore, and why() explains the starts."""
    pool: Path
    disks: list[Disk]
    rest: Callable[[], object] = lambda: None
    night: Callable[[], object] = lambda: None
    why: Callable[[], str] = lambda: ""


def _disks(workshop: Workshop, timer_s: float) -> list[Disk]:
    disks = [workshop.disk(2 * GIB, timing=DISK.timing._replace(timer_s=timer_s)) for _ in range(2)]
    for number, disk in enumerate(disks):
        disk.motor.set_timed(False)
        day.furnish(disk.source, number)
    return disks


def _with_mover(workshop: Workshop, disks: list[Disk], ssd: Stick, stack: ExitStack) -> Server:
    """New files in these folders go to the SSD. Old files are changed where they are."""
    homes = {"Downloads": disks[0].source, "Sync": disks[1].source}
    for name in homes:
        (ssd.folder / name).mkdir()

    def move() -> None:
        for name, source in homes.items():
            for path in (ssd.folder / name).iterdir():
                shutil.move(path, source / name / path.name)
        for disk in disks:
            disk.sync()

    pool = peers.mergerfs(workshop, ssd.folder, *(disk.source for disk in disks))
    return Server(stack.enter_context(pool), disks, night=move)


def _with_drowse(workshop: Workshop, disks: list[Disk], settings: Settings,
                 stack: ExitStack) -> Server:
    ssd = workshop.stick(SSD_BYTES)
    mounts = [workshop.mount(disk, ssd, {
        **dict.fromkeys(TEST_SETTINGS), "flash.fixed": "on", "flash.size": CACHE_BYTES,
        "disk.profile": "nas", "disk.timeout": f"{TIMER_S}s", **settings}) for disk in disks]
    for mount in mounts:
        mount.start()

    def command(*names: str) -> str:
        return "".join(mount.command(name).stdout for mount in mounts for name in names)

    pool = peers.mergerfs(workshop, *(mount.path for mount in mounts))
    return Server(stack.enter_context(pool), disks, lambda: command("hoard", "sleep"),
                  lambda: command("flush"), lambda: command("why"))


def set_up(name: str, workshop: Workshop, settings: Settings, stack: ExitStack) -> Server:
    if name == "drowse":
        return _with_drowse(workshop, _disks(workshop, math.inf), settings, stack)
    disks = _disks(workshop, TIMER_S)
    if name == "mover":
        return _with_mover(workshop, disks, workshop.stick(SSD_BYTES), stack)
    pool = stack.enter_context(peers.mergerfs(workshop, *(disk.source for disk in disks)))
    if name == "rclone":
        cache = workshop.stick(SSD_BYTES).folder
        pool = stack.enter_context(peers.rclone(workshop, pool, cache, 2 * CACHE_BYTES))
    return Server(pool, disks)
