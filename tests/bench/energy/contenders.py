"""The laptops that run side by side, each with its own disk and stick."""

import math
import shutil
import signal
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from rig import MIB, Disk, Mount, Stick, run, wait_until
from rig.daemon import TEST_SETTINGS, Settings

from .. import peers
from ..throttle import throttled
from ..workshop import GIB, Workshop
from . import home
from .charger import Charger
from .model import DISKS

CONTENDERS = {"ext4": "ext4", "mergerfs": "mergerfs, busy folders on the stick",
              "rclone": "rclone mount, full cache", "drowse": "drowse"}
STICK_BYTES = 512 * MIB


class Plan(NamedTuple):
    """`peers` starts with ext4. `stick_bytes_per_s` limits what drowse writes to its stick."""
    peers: list[str]
    disk: str  # one of DISKS
    seconds: float
    settings: Settings
    stick_bytes_per_s: int | None


class Laptop(NamedTuple):
    name: str
    home: Path
    disk: Disk
    stick: Stick | None


def new_disk(workshop: Workshop, template: Path, plan: Plan, has_timer: bool) -> Disk:
    """It takes no time until its motor is told to."""
    timing = DISKS[plan.disk].timing
    disk = workshop.disk(2 * GIB, timing=timing if has_timer else timing._replace(timer_s=math.inf))
    disk.motor.set_timed(False)
    run("cp", "-aT", template, disk.source, timeout_s=600)
    disk.sync()
    return disk


def peer(name: str, workshop: Workshop, disk: Disk, stack: ExitStack) -> Laptop:
    if name == "ext4":
        return Laptop(name, disk.source, disk, None)
    stick = workshop.stick(STICK_BYTES)
    if name == "mergerfs":
        for folder in (home.PROJECT, home.PROFILE):
            shutil.move(disk.source / folder, stick.folder)
        mounting = peers.mergerfs(workshop, stick.folder, disk.source)
    else:
        mounting = peers.rclone(workshop, disk.source, stick.folder, STICK_BYTES * 8 // 10)
    return Laptop(name, stack.enter_context(mounting), disk, stick)


class Drowsy:
    """drowse with its default settings, but for the profile: the disk cannot say what it is."""

    def __init__(self, workshop: Workshop, disk: Disk, plan: Plan, trace: Path,
                 stack: ExitStack) -> None:
        stick = workshop.stick(STICK_BYTES)
        self.laptop = Laptop("drowse", disk.source, disk, stick)
        self._charger = stack.enter_context(closing(Charger([disk, stick])))
        self.mount: Mount = workshop.mount(disk, None, {
            **dict.fromkeys(TEST_SETTINGS), "disk.profile": plan.disk, **plan.settings})
        self.mount.env = self._charger.env
        self.mount.start()
        if plan.stick_bytes_per_s:
            stack.enter_context(throttled(self.mount.pid, stick, wbps=plan.stick_bytes_per_s))
        self.mount.adopt(stick)
        assert self.mount.status("power.state") == "docked"

        log = workshop.new_path("log")
        self._recorder = workshop.drowse.start("record", self.mount.path, trace, log=log)
        wait_until(lambda: "Recording" in log.read_text(), "the recording to start")

    def undock(self) -> None:
        self._charger.unplug()
        self.mount.wait_for("power.state", "battery")

    def stop_recording(self) -> None:
        self._recorder.send_signal(signal.SIGINT)
        assert self._recorder.wait(60) == 0, "drowse record failed"
