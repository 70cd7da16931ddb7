"""
Real mounts for tests: loop-device disks and sticks, and drowse running on them.

    def test_a_folder_is_made_without_the_disk(rig):
        disk, stick = rig.disk(), rig.stick()
        mount = rig.mount(disk, stick)
        mount.sleep()
        with mount.untouched():
            (mount.path / "new").mkdir()
        mount.unmount()
        assert (disk.source / "new").is_dir()
"""

from timed_device.mechanism import CHEAP_STICK, HARD_DISK, Timing

from .rig import Rig
from .daemon import Drowse, Mount
from .device import Counters, Device, Disk, Stick
from .files import durable_write, fails_with, noise, opened, owner_and_mode
from .process import ALICE, BOB, CAROL, NOBODY, ROOT, User, as_user, need, run, wait_until
from .snapshot import Snapshot, assert_same, differences, snapshot
from .system import KIB, MIB, drop_caches

__all__ = [
    "ALICE", "BOB", "CAROL", "CHEAP_STICK", "HARD_DISK", "KIB", "MIB", "NOBODY", "ROOT",
    "Counters", "Device", "Disk", "Drowse", "Mount", "Rig", "Snapshot", "Stick", "Timing", "User",
    "as_user", "assert_same", "differences", "drop_caches", "durable_write", "fails_with", "need",
    "noise", "opened", "owner_and_mode", "run", "snapshot", "wait_until",
]
