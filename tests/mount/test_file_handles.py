"""File handles, as an NFS server uses them: good after the kernel has forgotten the file."""

import errno
import os

import pytest

from model import CHECK_INVARIANTS
from rig import fails_with, opened
from rig.handles import handle_of, open_handle


def through(mount, handle):
    """The contents of a file, or the path and the names of a folder."""
    with opened(mount.path, os.O_RDONLY) as root:
        fd = open_handle(root, handle)
    try:
        path = f"/proc/self/fd/{fd}"
        return (os.readlink(path), os.listdir(fd)) if os.path.isdir(path) else os.read(fd, 99)
    finally:
        os.close(fd)


def make_tree(root, top):
    (root / top / "inner").mkdir(parents=True)
    (root / top / "inner/file").write_text(top)


@pytest.mark.sources
@pytest.mark.parametrize("with_stick", [True, False], ids=["stick", "no-stick"])
def test_a_handle_outlasts_the_kernels_caches_a_rename_a_crash_and_a_remount(rig, with_stick):
    disk = rig.disk()
    make_tree(disk.source, "old")
    mount = rig.mount(disk, rig.stick() if with_stick else None, env=CHECK_INVARIANTS)
    if with_stick and rig.kind == "ext4":
        mount.sleep()
    make_tree(mount.path, "new")
    (mount.path / "moved").mkdir()
    handles = {top: [handle_of(mount.path / top / name) for name in ("inner/file", "inner")]
               for top in ("old", "new")}
    for top in handles:
        (mount.path / top).rename(mount.path / "moved" / top)

    for event in (mount.forget, mount.crash, mount.remount):
        event()
        mount.forget()
        for top, (file, folder) in handles.items():
            assert through(mount, file) == top.encode()
            assert through(mount, folder) == (f"{mount.path}/moved/{top}/inner", ["file"])


def test_handles_are_resolved_while_the_disk_sleeps_however_large_the_tree_is(rig):
    disk = rig.disk()
    for folder in range(24):
        (disk.source / str(folder)).mkdir()
        for name in range(500):
            os.mknod(disk.source / f"{folder}/{name}")
    mount = rig.mount(disk, rig.stick())
    paths = [mount.path / f"{folder}/7" for folder in range(24)]
    handles = [(handle_of(path), path.stat().st_ino) for path in paths]
    paths[0].unlink()
    mount.remount()
    mount.sleep()
    with mount.untouched(), opened(mount.path, os.O_RDONLY) as root:
        with fails_with(errno.ESTALE):
            open_handle(root, handles[0][0])
        for handle, number in handles[1:]:
            fd = open_handle(root, handle)
            assert os.fstat(fd).st_ino == number
            os.close(fd)


@pytest.mark.parametrize("asleep", [False, True], ids=["awake", "asleep"])
def test_a_handle_follows_the_last_link_and_never_leads_to_another_file(rig, asleep):
    disk = rig.disk()
    for name in ("a", "b"):
        (disk.source / name).mkdir()
    (disk.source / "a/file").write_text("linked")
    os.link(disk.source / "a/file", disk.source / "b/file")
    mount = rig.mount(disk, rig.stick(), env=CHECK_INVARIANTS)
    handle = handle_of(mount.path / "a/file")
    mount.remount()
    if asleep:
        mount.hoard_all()
        mount.sleep()

    assert through(mount, handle) == b"linked"
    (mount.path / "a/file").unlink()
    mount.forget()
    assert through(mount, handle) == b"linked"
    with opened(mount.path / "b/file"):
        (mount.path / "b/file").unlink()
        assert through(mount, handle) == b"linked"
    for _ in range(2):
        mount.forget()
        with fails_with(errno.ESTALE):
            through(mount, handle)
        mount.flush()
        for number in range(5):  # one of which gets the deleted file's inode on the disk
            (mount.path / f"a/{number}").write_text("another")
