"""Finding the adopted stick again, with no udevd. Loop devices come and go as sticks would."""

import copy
import shutil
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from rig import MIB, NOBODY, run, system, wait_until

DESKTOP_WAIT_S = 3


@contextmanager
def inserted(stick):
    """The device is there, and nobody mounts it."""
    stick.node = Path(run("losetup", "--find", "--show", stick.image).stdout.strip())
    try:
        yield stick.node
    finally:
        run("losetup", "--detach", stick.node, check=False)


def mounts_of(node):
    return [entry for entry in system.mounts() if entry.source == str(node)]


def adopted(rig, stick, **options):
    """A running mount that knows the stick only from its own note."""
    mount = rig.mount(rig.disk(owner=options.get("user", NOBODY)), **options)
    mount.adopt(stick)
    mount.stick = None
    return mount


def test_the_stick_is_found_wherever_the_desktop_mounts_it(rig):
    stick = rig.stick()
    mount = adopted(rig, stick)
    mount.sleep()
    (mount.path / "pending").write_text("from RAM")
    stick.pull()
    mount.wait_for("flash.state", "absent", timeout_s=4)
    mount.wait_for("pending.changes", 0)

    stick.path = rig.root / "My Stick\n\\040"
    stick.path.mkdir()
    stick.plug()
    mount.wait_for("flash.state", "ready")
    assert [entry.path for entry in mounts_of(stick.node)] == [stick.path]
    assert (mount.path / "pending").read_text() == "from RAM"


def test_after_a_crash_the_stick_is_found_and_mounted_before_serving(rig):
    stick = rig.stick()
    mount = adopted(rig, stick)
    for text in ("the desktop had mounted it", "the dead daemon had mounted it"):
        mount.sleep()
        (mount.path / "pending").write_text(text)
        run("sync", mount.path / "pending")
        mount.kill()
        with open(stick.node, "rb"):  # keeps the loop device while nothing has it mounted
            if stick.plugged:
                stick.unplug()
            mount.start()
        assert (mount.path / "pending").read_text() == text
        assert len(mounts_of(stick.node)) == 1
    mount.unmount()
    assert not mounts_of(stick.node)


def test_an_ejected_stick_is_left_alone_until_it_is_plugged_in_again(rig):
    stick = rig.stick()
    stick.unplug()
    mount = rig.mount(rig.disk())
    with inserted(stick) as node:
        mount.command("adopt", node)
        [private] = mounts_of(node)
        assert {"nosuid", "nodev", "noexec"} <= set(private.options)
        assert run("ls", private.path, user=NOBODY, check=False).returncode != 0
        mount.eject()
        assert not mounts_of(node)

        system.mount(node, stick.path, "ext4")
        time.sleep(0.5)
        system.umount(stick.path)
        time.sleep(DESKTOP_WAIT_S + 1)
        assert mount.status("flash.state") == "absent"
    with inserted(stick) as node:
        mount.wait_for("flash.state", "ready")
        assert len(mounts_of(node)) == 1


def test_the_search_touches_neither_strangers_nor_sleeping_disks(rig):
    # The same size throughout, which is all that can be known of a device without reading it.
    size = 200 * MIB
    stick, unmounted, mounted, other_disk = (rig.stick(size), rig.stick(size), rig.stick(size),
                                             rig.disk(size))
    mount = rig.mount(rig.disk(size))
    mount.adopt(stick)
    mount.eject()
    stick.unplug()
    unmounted.unplug()
    for device in (mount.disk, other_disk, mounted):
        device.sync()
    with mount.disk.untouched(), other_disk.untouched(), mounted.untouched():
        with inserted(unmounted) as node:
            before = unmounted.counters()
            time.sleep(DESKTOP_WAIT_S + 1)
            assert not mounts_of(node)
            assert unmounted.counters().since(before).writes == 0
    assert mount.status("flash.state") == "absent"


def test_a_flash_folder_may_appear_later_but_only_the_first_is_adopted(rig):
    stick, stranger = rig.stick(), rig.stick()
    stick.unplug()
    stranger.unplug()
    stick.folder = stick.path / "cache" / "deeper"
    mount = rig.mount(rig.disk(), stick, ready=False)
    assert mount.status("flash.state") == "absent"
    stick.plug()
    stick.folder.mkdir()
    mount.wait_for("flash.state", "ready")

    stick.pull()
    mount.wait_for("flash.state", "absent")
    stranger.path = stick.path
    stranger.plug()
    stick.folder.mkdir()
    stranger.sync()
    system.mount("tmpfs", rig.folder(), "tmpfs")  # any change of the mount table prompts a search
    time.sleep(1)
    assert not list(stick.folder.iterdir())
    assert mount.status("flash.state") == "absent"


def test_an_empty_mount_point_is_not_taken_for_the_stick(rig):
    stick = rig.stick()
    stick.folder = stick.path
    mount = rig.mount(rig.disk(), stick)
    mount.unmount()
    stick.unplug()
    mount.start(ready=False)
    assert mount.status("flash.state") == "absent"
    assert not list(stick.path.iterdir())
    stick.plug()
    mount.wait_for("flash.state", "ready")


def test_a_link_in_place_of_the_folder_leads_nowhere(rig):
    stick, elsewhere = rig.stick(), rig.folder()
    mount = adopted(rig, stick)
    mount.unmount()
    shutil.move(stick.folder, elsewhere)
    stick.folder.symlink_to(elsewhere / "cache")
    mount.start()
    assert mount.status("flash.state") == "absent"


def test_two_mounts_share_a_stick_that_nobody_mounts(rig):
    stick = rig.stick()
    stick.unplug()
    first, second = rig.mount(rig.disk()), rig.mount(rig.disk())
    with inserted(stick) as node:
        for mount in (first, second):
            mount.command("adopt", node, "--size", "80M")
        first.unmount()
        second.sleep()
        with second.untouched():
            (second.path / "file").write_text("kept")
            run("sync", second.path / "file")
        second.unmount()
        assert not mounts_of(node)


def test_an_ordinary_user_finds_the_stick_again_by_its_path(rig):
    stick = rig.stick(owner=NOBODY)
    mount = adopted(rig, stick, user=NOBODY)
    stick.pull()
    mount.wait_for("flash.state", "absent")
    stick.plug()
    mount.wait_for("flash.state", "ready")


def test_what_is_no_stick_is_refused_with_a_remedy(rig):
    disk, blank = rig.disk(), rig.stick()
    blank.unplug()
    run("wipefs", "--all", blank.image)
    mount = rig.mount(disk)
    (mount.path / "inner").mkdir()
    with inserted(blank) as node:
        for path, complaint in ((node, "holds no file system"), (disk.node, "same disk"),
                                (mount.path / "inner", "inside"), (blank.image, "Not a directory")):
            result = mount.command("adopt", path, check=False)
            assert result.returncode == 1 and complaint in result.stderr


@pytest.mark.unsanitized
def test_the_users_command_stops_a_shared_disk_only_when_both_mounts_sleep(rig):
    disk, stick, stops = rig.disk(), rig.stick(), rig.folder() / "stops"
    settings = {"disk.control": "command", "disk.command": f'echo "$1" >>{stops}'}
    stops.touch()
    first = rig.mount(disk, settings=settings)
    first.adopt(stick, "--size", "80M")
    same_disk = copy.copy(disk)
    same_disk.source = disk.path / "other"
    same_disk.source.mkdir()
    second = rig.mount(same_disk, settings=settings)
    second.adopt(stick, "--size", "80M")

    first.sleep()
    assert stops.read_text() == ""

    def stopped():
        first.sleep()
        second.sleep()
        return stops.read_text()

    assert set(wait_until(stopped, "the command to run").split()) == {str(disk.node)}
    assert first.status("disk.control") == "command"
