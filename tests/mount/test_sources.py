"""Sources that are not plain ext4: other file systems, subvolumes, mounts and locked files."""

import errno
import os
from contextlib import nullcontext

import pytest

from rig import (ALICE, NOBODY, ROOT, acl, as_user, assert_same, durable_write, fails_with, run,
                 snapshot, system)
from rig.changes import change, populate
from rig.process import cannot_run


def disk_of_kind(rig, kind):
    try:
        return rig.disk(kind=kind)
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
    cannot_run(f"this kernel has no {kind}")


@pytest.mark.parametrize("kind", ["xfs", "btrfs"])
def test_every_kind_of_change_is_absorbed_recovered_and_flushed(rig, kind):
    disk = disk_of_kind(rig, kind)
    populate(disk.source)
    mount = rig.mount(disk, rig.stick())
    mount.hoard_all()
    mount.sleep()
    # XFS goes on writing metadata and its log for a while after a sync, of its own accord.
    with mount.untouched() if kind != "xfs" else nullcontext():
        change(mount.path)
        shown = snapshot(mount.path, identity=True)
    mount.kill()
    mount.start()
    assert_same(snapshot(mount.path, identity=True), shown)
    mount.remount()
    assert_same(snapshot(mount.path, identity=True), shown)
    mount.unmount()
    assert_same(snapshot(disk.source), shown, ignore=("inode", "ctime"))


@pytest.mark.parametrize("user", [ROOT, NOBODY], ids=["root", "ordinary-user"])
def test_the_first_mount_leaves_the_time_of_the_source_as_it_was(rig, user):
    disk = rig.disk(owner=user)
    os.utime(disk.source, ns=(5, 7))
    mount = rig.mount(disk, rig.stick(owner=user), user=user)
    assert as_user(user, lambda: mount.path.stat().st_mtime_ns) == 7
    mount.unmount()
    assert disk.source.stat().st_mtime_ns == 7


def test_a_flush_does_not_remove_an_acl_by_the_second_name_that_xfs_gives_it(rig):
    mount = rig.mount(disk_of_kind(rig, "xfs"), rig.stick())
    xattrs = {acl.DEFAULT: acl.encode(f"u::7,u:{ALICE.uid}:7,g::5,m::7,o::0"), "user.a": b"1"}
    for name, value in xattrs.items():
        mount.sleep()
        os.setxattr(mount.path, name, value)
        mount.flush()
    mount.unmount()
    assert snapshot(mount.path)["."]["xattrs"] == xattrs


def test_files_in_btrfs_subvolumes_stay_apart_though_their_inode_numbers_repeat(rig):
    disk = disk_of_kind(rig, "btrfs")
    for name in "ab":
        run("btrfs", "subvolume", "create", disk.source / name)
        (disk.source / name / "file").write_text(name)
    assert (disk.source / "a/file").stat().st_ino == (disk.source / "b/file").stat().st_ino
    mount = rig.mount(disk, rig.stick())
    mount.hoard_all()
    mount.sleep()
    assert [(mount.path / name / "file").read_text() for name in "ab"] == ["a", "b"]
    durable_write(mount.path / "outside", b"moved in")
    run("mv", mount.path / "outside", mount.path / "a/file")
    mount.unmount()
    assert [(disk.source / name / "file").read_text() for name in "ab"] == ["moved in", "b"]


def test_a_source_with_another_file_system_mounted_in_it_is_refused(rig):
    disk = rig.disk()
    (disk.source / "inner").mkdir()
    system.mount("tmpfs", disk.source / "inner", "tmpfs")
    assert str(disk.source / "inner") in rig.mount(disk, start=False).refusal()


@pytest.mark.parametrize("flag", ["+i", "+a"])
def test_a_change_that_chattr_forbids_is_refused_at_once_while_asleep(rig, flag):
    disk = rig.disk()
    folder, file = disk.source / "folder", disk.source / "file"
    folder.mkdir()
    for path in (file, folder / "inner"):
        path.write_text("locked")
    run("chattr", flag, file, folder)
    before = snapshot(disk.source)
    mount = rig.mount(disk, rig.stick())
    for attempt in (lambda: file.write_text("x"), file.unlink, lambda: file.chmod(0o600),
                    lambda: file.rename(disk.source / "moved"), (folder / "inner").unlink,
                    lambda: os.link(file, disk.source / "link")):
        mount.sleep()
        with fails_with(errno.EPERM):
            attempt()
    mount.unmount()
    assert_same(snapshot(disk.source), before, ignore=("mtime", ))
