"""Sources for which changes cannot be held back: a mergerfs pool, exFAT and NTFS."""

import errno
import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from rig import (MIB, durable_write, fails_with, need, noise, opened, run, snapshot,
                 system, wait_until)
from rig.changes import OLD_FILES, populate
from rig.handles import handle_of, open_handle


class FuseDisk:
    """A FUSE file system on top of `devices`, in the shape in which rig.mount() takes a disk."""
    timing, plugged = None, False

    def __init__(self, rig, kind):
        self.kind, self.path = kind, rig.folder()
        self.source = self.path / "home"
        self.devices = [rig.disk(64 * MIB) for _ in range(2 if kind == "mergerfs" else 1)]
        node = self.devices[0].node
        if kind == "mergerfs":
            self.command = ["mergerfs", "-f", "-o", "allow_other,use_ino,minfreespace=1M,"
                            "category.create=mfs", ":".join(str(d.path) for d in self.devices)]
        else:
            self.keeps_loop_device = open(node, "rb")
            self.devices[0].unplug()
            mkfs, self.command = {
                "exfat": (["mkfs.exfat"], ["mount.exfat-fuse", "-d", node]),
                "ntfs": (["mkfs.ntfs", "--quick"], ["ntfs-3g", "-o", "no_detach", node])}[kind]
            need(mkfs[0])
            run(*mkfs, node)
        need(self.command[0])
        self.attach()
        self.source.mkdir(exist_ok=True)

    def attach(self):
        self.server = subprocess.Popen([*self.command, self.path], stdout=subprocess.DEVNULL,
                                       stderr=subprocess.DEVNULL)
        wait_until(self.path.is_mount, f"the {self.kind} mount")

    def detach(self, lazy=False):
        system.umount(self.path, lazy)
        if lazy:
            self.server.kill()
        self.server.wait(30)

    def sync(self):
        for device in self.devices:
            if device.plugged:
                device.sync()

    def cut_power(self):
        """Only what has reached the devices is there afterwards."""
        if self.kind == "mergerfs":
            self.detach(lazy=True)
            for device in self.devices:
                device.replug()
        else:
            # What the driver wrote and did not sync is only in the loop device's page cache.
            device = self.devices[0]
            reached = device.image.read_bytes()
            self.detach(lazy=True)
            durable = os.open(device.node, os.O_WRONLY | os.O_SYNC)
            os.write(durable, reached)
            os.close(durable)
        self.attach()


@pytest.fixture(params=["mergerfs", "exfat", "ntfs"])
def disk(request, rig):
    disk = FuseDisk(rig, request.param)
    populate(disk.source)
    yield disk
    rig.stop_daemons()
    disk.detach(lazy=True)


def contents(root):
    return {str(path.relative_to(root)): path.is_file() and path.read_bytes()
            for path in root.rglob("*") if ".drowse" not in path.parts}


def everyday_work(root, pause):
    """Inode numbers that follow the path, or that are used again, would confuse each of these."""
    (root / "outer").rename(root / "renamed")
    pause()
    durable_write(root / "renamed/inner/saved", b"saved in a folder that was renamed")
    (root / "outer/inner").mkdir(parents=True)
    (root / "outer/inner/two").write_bytes(b"another file of the same path")
    pause()
    for version in range(3):
        durable_write(root / "kept.part", noise(200_000, version))
        (root / "kept.part").rename(root / "kept")
        assert (root / "kept").read_bytes() == noise(200_000, version)
    with opened(root / "edited") as fd:
        os.pwrite(fd, b"edit", 200_000)
    pause()
    with opened(root / "deleted") as fd:
        (root / "deleted").unlink()
        os.pwrite(fd, b"still open", 0)
        assert os.pread(fd, 2000, 0) == b"still open" + OLD_FILES["deleted"][10:]
        assert "deleted" not in " ".join(os.listdir(root))
    assert (root / "gone/three").read_bytes() == OLD_FILES["gone/three"]
    shutil.rmtree(root / "gone")


def test_open_files_stay_themselves_when_the_daemon_dies_after_their_names_were_reused(rig, disk):
    mount = rig.mount(disk, beside=True)
    (mount.path / "logs").mkdir()
    with opened(mount.path / "logs/log") as first, ExitStack() as stack:
        (mount.path / "logs/log").rename(mount.path / "logs/log.1")
        second = stack.enter_context(opened(mount.path / "logs/log"))
        (mount.path / "logs").rename(mount.path / "old")
        (mount.path / "logs").mkdir()
        (mount.path / "logs/log").write_text("third")
        handle = handle_of(mount.path / "old/log.1")
        mount.crash()
        os.write(first, b"first")
        os.write(second, b"second")
    assert [(disk.source / name).read_text() for name in ("old/log.1", "old/log", "logs/log")] \
        == ["first", "second", "third"]
    mount.remount()
    with opened(mount.path, os.O_RDONLY) as root, fails_with(errno.ESTALE):
        open_handle(root, handle)


def test_changes_go_straight_through_and_the_tree_stays_right(rig, disk):
    reference = rig.folder()
    populate(reference)
    everyday_work(reference, lambda: None)
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()

    def pause():
        assert mount.status("pending.changes") == 0
        mount.sleep()
        mount.forget()

    pause()
    everyday_work(mount.path, pause)
    pause()
    assert contents(mount.path) == contents(reference)
    numbers = [path.stat().st_ino for path in mount.path.rglob("*")]
    assert len(set(numbers)) == len(numbers) and mount.status("conflicts") == 0
    mount.unmount()
    assert contents(disk.source) == contents(reference)


def test_mount_status_why_and_doctor_say_that_changes_go_through_and_what_to_do(rig, disk):
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.sleep()
    (mount.path / "new").touch()
    advice = "mount drowse on each disk" if disk.kind == "mergerfs" else "ext4, XFS or btrfs"
    for text in (mount.log(), mount.command("status").stdout, mount.command("why").stdout,
                 mount.status("disk.write_through"),
                 mount.drowse("doctor", disk.source, check=False).stdout):
        text = " ".join(text.split())
        assert "Changes go straight to the source" in text and advice in text


def test_the_cache_serves_reads_even_after_the_source_was_mounted_afresh(rig, disk):
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()
    mount.unmount()
    disk.detach()
    disk.attach()
    mount.start()
    mount.sleep()
    assert {name: data for name, data in contents(mount.path).items() if data} == OLD_FILES
    assert mount.status("disk.wakeups") == 0


@pytest.mark.parametrize("how", ["flush", "fsync"])
def test_what_was_flushed_or_synced_survives_a_power_cut(rig, disk, how):
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.sleep()
    (mount.path / "outer").rename(mount.path / "renamed")
    if how == "flush":
        (mount.path / "renamed/new").write_bytes(noise(100_000))
        mount.flush()
    else:
        durable_write(mount.path / "renamed/new", noise(100_000))
    shown = contents(mount.path)
    mount.kill()
    disk.cut_power()
    assert contents(disk.source) == shown
    mount.start()
    assert contents(mount.path) == shown and not mount.status("notice")


@pytest.mark.parametrize("disk", ["mergerfs"], indirect=True)
def test_a_change_made_on_a_branch_of_the_pool_is_served(rig, disk):
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()
    snapshot(mount.path)
    for device in disk.devices:
        if (device.source / "kept").exists():
            (device.source / "kept").write_bytes(b"changed on the branch")
    (disk.devices[0].source / "added").write_bytes(b"added on the branch")
    wait_until(lambda: contents(mount.path) == contents(disk.source)
               and "added" in os.listdir(mount.path)
               and (mount.path / "kept").read_bytes() == b"changed on the branch",
               "the mount to follow", 20)


@pytest.mark.parametrize("disk", ["mergerfs", "ntfs"], indirect=True)
def test_hard_links_are_one_file(rig, disk):
    os.link(disk.source / "kept", disk.source / "outer/second")
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()
    os.link(mount.path / "left", mount.path / "third")
    for one, other in (("kept", "outer/second"), ("left", "third")):
        (mount.path / other).read_bytes()
        (mount.path / one).write_bytes(b"written by one name")
        assert (mount.path / other).read_bytes() == b"written by one name"
    mount.require_to_show_the_source()


@pytest.mark.parametrize("state", ["awake", "asleep"])
@pytest.mark.parametrize("disk", ["exfat"], indirect=True)
def test_where_case_is_ignored_every_spelling_is_the_same_file(rig, disk, state):
    (disk.source / "Übung").write_text("old")
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()
    pause = mount.sleep if state == "asleep" else lambda: None

    pause()
    assert (mount.path / "OUTER/One").read_bytes() == OLD_FILES["outer/one"]
    assert (mount.path / "üBUNG").read_text() == "old"
    assert not (mount.path / "NEW").exists() and not (mount.path / ".DROWSE").exists()
    assert mount.status("disk.wakeups") == 0
    with fails_with(errno.EEXIST):
        (mount.path / "Outer").mkdir()
    with fails_with(errno.EPERM):
        (mount.path / "outer").rename(mount.path / ".Drowse")
    (mount.path / "new").write_text("new")
    assert (mount.path / "NEW").read_text() == "new"
    pause()
    (mount.path / "NEW").rename(mount.path / "ÜBUNG")
    pause()
    (mount.path / "LEFT").unlink()
    assert not (mount.path / "left").exists() and (mount.path / "übung").read_text() == "new"
    shown = {name.lower(): data for name, data in contents(mount.path).items()}
    mount.unmount()
    assert {name.lower(): data for name, data in contents(disk.source).items()} == shown


@pytest.mark.parametrize("disk", ["exfat"], indirect=True)
def test_a_state_folder_that_cannot_be_private_is_not_trusted_with_pending_changes(rig, disk):
    other = rig.mount(rig.disk(), rig.stick())
    other.sleep()
    other.kill()
    run("cp", "-r", other.disk.source / ".drowse", disk.source)
    assert "umask=077" in rig.mount(disk, start=False, beside=True).refusal()
