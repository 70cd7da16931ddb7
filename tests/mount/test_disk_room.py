"""Changes are held back for as long as the disk is sure to have room for their flush."""

import json
import os

import pytest

from rig import MIB, noise, opened

pytestmark = pytest.mark.unsanitized

SIZE = 40 * MIB


def asleep_with_room_for_one_and_a_half(rig, fixed):
    disk = rig.disk()
    (disk.source / "old").write_bytes(noise(SIZE, 1))
    space = os.statvfs(disk.source)
    with opened(disk.source / "ballast") as fd:
        os.posix_fallocate(fd, 0, space.f_bavail * space.f_frsize - SIZE * 3 // 2)
    mount = rig.mount(disk, rig.stick(), {"flash.fixed": fixed})
    mount.sleep()
    return mount


def write_slowly(fd, contents):
    """The syncs keep it from outrunning the stick."""
    for offset in range(0, len(contents), MIB):
        os.pwrite(fd, contents[offset:offset + MIB], offset)
        os.fsync(fd)


@pytest.mark.parametrize("fixed, allocates", [("on", False), ("on", True), ("off", True)])
def test_a_new_file_needs_its_size_only_once(rig, fixed, allocates):
    mount = asleep_with_room_for_one_and_a_half(rig, fixed)
    with mount.untouched(), opened(mount.path / "new") as fd:
        if allocates:
            os.posix_fallocate(fd, 0, SIZE)
        write_slowly(fd, noise(SIZE))
    mount.unmount()
    assert (mount.disk.source / "new").read_bytes() == noise(SIZE)


def test_an_edit_that_could_not_be_staged_goes_to_the_disk(rig):
    mount = asleep_with_room_for_one_and_a_half(rig, "on")
    with opened(mount.path / "old") as fd:
        write_slowly(fd, noise(SIZE))
    wakeup, = json.loads(mount.command("why", "--json").stdout)["wakeups"]
    assert wakeup["cause"] == "change" and "free some space" in wakeup["remedy"]
    mount.unmount()
    assert (mount.disk.source / "old").read_bytes() == noise(SIZE)
