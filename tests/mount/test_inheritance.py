"""A node that is made while the disk sleeps equals one that is made directly in its folder."""

import errno
import fcntl
import os
import struct

import pytest

from rig import (NOBODY, ROOT, as_user, assert_same, durable_write, fails_with, noise, opened, run,
                 snapshot)
from rig.changes import change, populate
from rig.tracing import RENAMES, killed_at

FS_IOC_GETFLAGS, FS_IOC_FSGETXATTR = 0x80086601, 0x801C581F


def inherited(root):
    """Each file's and folder's flags, extent sizes, project and xattrs."""
    found = {}
    for path in root.rglob("*"):
        if path.is_symlink() or path.is_fifo():
            continue
        with opened(path, os.O_RDONLY) as fd:
            flags, = struct.unpack("I4x", fcntl.ioctl(fd, FS_IOC_GETFLAGS, bytes(8)))
            more = struct.unpack("II4xII8x", fcntl.ioctl(fd, FS_IOC_FSGETXATTR, bytes(28)))
        xattrs = {name: os.getxattr(path, name) for name in os.listxattr(path)}
        found[str(path.relative_to(root))] = (hex(flags), *more, xattrs)
    return found


def make_some(folder):
    (folder / "sub/deeper").mkdir(parents=True)
    for path in ("file", "sub/deeper/file", "saved.part"):
        (folder / path).write_bytes(noise(5000))
    (folder / "saved.part").rename(folder / "old")
    (folder / "link").symlink_to("file")
    (folder / "moved").rename(folder / "sub/moved")
    os.link(folder / "file", folder / "sub/second name")


# The file system, and what makes a folder special. "$1" is that folder.
SPECIAL = {
    "ext4-flags": ("ext4", "chattr +dAS $1"),
    "xfs-flags": ("xfs", "chattr +dA $1"),
    "xfs-project": ("xfs", "chattr -p 42 +P $1"),
    "xfs-extent-size": ("xfs", "xfs_io -c 'extsize 1m' -c 'cowextsize 2m' $1"),
    "btrfs-no-cow": ("btrfs", "chattr +C $1"),
    "btrfs-compress": ("btrfs", "chattr +c $1"),
    "btrfs-no-compress": ("btrfs", "chattr +m $1"),
    "btrfs-zstd": ("btrfs", "btrfs property set $1 compression zstd"),
    "btrfs-subvolume": ("btrfs", "rmdir $1; btrfs subvolume create $1; chattr +C $1"),
}


@pytest.mark.unsanitized
@pytest.mark.parametrize("where", ["folder", "all-but-folder"])
@pytest.mark.parametrize("special", SPECIAL)
def test_new_nodes_inherit_from_their_own_folder(rig, special, where):
    kind, command = SPECIAL[special]
    disk = rig.disk(kind=kind)
    (disk.path / "direct").mkdir()
    for root in (disk.source, disk.path / "direct"):
        if where == "folder":
            (root / "special").mkdir()
            run("sh", "-ec", command, "-", root / "special")
            (root / "plain").mkdir()
        else:  # so that the state folder is the special one
            run("sh", "-ec", command.replace("rmdir $1; btrfs subvolume create $1;", ""), "-", root)
            (root / "special").mkdir()
            (root / "plain").mkdir()
            undo = {"ext4": "chattr -dAS", "xfs": "chattr -dAP -p 0", "btrfs": "chattr -Ccm"}[kind]
            run("sh", "-ec", f"{undo} $1", "-", root / "plain")
        for name in ("special/old", "special/moved", "plain/old", "plain/moved"):
            (root / name).write_text("old")

    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    for name in ("special", "plain"):
        make_some(mount.path / name)
    assert mount.status("disk.wakeups") == 0
    mount.unmount()

    for name in ("special", "plain"):
        make_some(disk.path / "direct" / name)
        assert inherited(disk.source / name) == inherited(disk.path / "direct" / name)
    assert inherited(disk.source / "special") != inherited(disk.source / "plain") \
        or (special, where) == ("xfs-extent-size", "all-but-folder")
    assert sorted(os.listdir(disk.source)) == [".drowse", "plain", "special"]


def test_a_file_keeps_what_it_was_born_with_when_it_is_moved_before_the_flush(rig):
    disk = rig.disk(kind="btrfs")
    (disk.source / "images").mkdir()
    run("chattr", "+C", disk.source / "images")
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    (mount.path / "images/out").write_text("born inside")
    (mount.path / "in").write_text("born outside")
    (mount.path / "images/out").rename(mount.path / "out")
    (mount.path / "in").rename(mount.path / "images/in")
    mount.unmount()
    assert ["C" in run("lsattr", disk.source / name).stdout.split()[0]
            for name in ("out", "images/in")] == [True, False]


@pytest.mark.parametrize("special", ["xfs-project", "btrfs-subvolume"])
def test_no_rename_or_link_enters_a_project_or_subvolume(rig, special):
    kind, command = SPECIAL[special]
    disk = rig.disk(kind=kind)
    (disk.source / "special").mkdir()
    run("sh", "-ec", command, "-", disk.source / "special")
    (disk.source / "old").write_text("old")
    mount = rig.mount(disk, rig.stick())
    for attempt in (os.rename, os.link):
        mount.sleep()
        (mount.path / "new").write_text("new")
        for name in ("new", "old"):
            with fails_with(errno.EXDEV):
                attempt(mount.path / name, mount.path / "special" / name)
            mount.sleep()
        (mount.path / "new").unlink()


def subvolumes(rig, user=ROOT):
    """Two homes, one of them below a plain folder, each with the usual files."""
    disk = rig.disk(kind="btrfs", owner=user)
    homes = [disk.source / "one", disk.source / "folder/two"]
    homes[1].parent.mkdir()
    for home in homes:
        run("btrfs", "subvolume", "create", home)
        populate(home)
    run("chown", "-R", f"{user.uid}:{user.gid}", disk.source)
    mount = rig.mount(disk, rig.stick(owner=user), user=user)
    mount.hoard_all()
    mount.sleep()
    return mount, homes


def assert_flushed(mount, shown):
    """On the disk, the subvolumes' inode numbers repeat. The counts of links are still compared."""
    assert_same(snapshot(mount.disk.source), shown, ignore=("inode", "ctime", "same file as"))


def test_changes_in_subvolumes_are_held_back_and_survive_a_power_cut(rig):
    mount, homes = subvolumes(rig)
    with mount.untouched():
        for home in homes:
            change(home)
        (mount.path / "folder").rename(mount.path / "renamed")
        durable_write(mount.path / "last", b"")
        shown = snapshot(mount.path, identity=True)
    mount.cut_power()
    mount.start()
    assert_same(snapshot(mount.path, identity=True), shown)
    assert mount.status("conflicts") == 0
    mount.unmount()
    assert_flushed(mount, shown)


@pytest.mark.unsanitized
@pytest.mark.parametrize("call, nth", [("mkdirat", 3), ("syncfs", 1), (RENAMES, 4), (RENAMES, 12),
                                       ("syncfs", 2), (RENAMES, 24), ("syncfs", 3)])
def test_a_flush_into_subvolumes_is_finished_or_undone_after_a_crash(rig, call, nth):
    mount, homes = subvolumes(rig)
    for home in homes:
        change(home)
    (mount.path / "folder").rename(mount.path / "renamed")
    durable_write(mount.path / "last", b"")
    shown = snapshot(mount.path)
    with killed_at(mount, call, nth):
        assert mount.command("flush", check=False).returncode != 0
    mount.kill()
    mount.start()
    assert mount.status("conflicts") == 0
    mount.unmount()
    assert_flushed(mount, shown)


def test_an_ordinary_users_daemon_flushes_into_subvolumes(rig):
    mount, homes = subvolumes(rig, NOBODY)

    def work():
        for home in homes:
            (home / "moved").write_text("moved")
            make_some(home)
        return snapshot(mount.path)

    with mount.untouched():
        shown = as_user(NOBODY, work)
    mount.unmount()
    assert_flushed(mount, shown)


def test_a_change_in_a_read_only_snapshot_is_refused_at_once(rig):
    disk = rig.disk(kind="btrfs")
    run("btrfs", "subvolume", "create", disk.source / "home")
    populate(disk.source / "home")
    run("btrfs", "subvolume", "snapshot", "-r", disk.source / "home", disk.source / "snapshot")
    mount = rig.mount(disk, rig.stick())
    for name in ("new", "kept", "outer/inner/new"):
        mount.sleep()
        with fails_with(errno.EROFS):
            (mount.path / "snapshot" / name).write_text("no")
