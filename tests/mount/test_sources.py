"""Sources that are not plain ext4: other file systems, subvolumes, mounts and locked files."""

import errno
import fcntl
import os
import re
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pytest

from rig import (ALICE, MIB, NOBODY, ROOT, acl, as_user, assert_same, durable_write, fails_with,
                 opened, run, snapshot, system)
from rig.changes import change, populate, require_contents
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


def test_a_folder_that_is_mounted_over_later_keeps_its_pending_files_and_leads_nowhere(rig):
    disk = rig.disk()
    (disk.source / "inner").mkdir()
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.sleep()
    durable_write(mount.path / "inner/new", b"pending")
    system.mount("tmpfs", disk.source / "inner", "tmpfs")
    mount.flush()
    assert "inner" in mount.status("notice")
    with fails_with(errno.EXDEV):
        (mount.path / "inner/other").touch()
    mount.unmount()
    assert not os.listdir(disk.source / "inner")
    require_contents(disk.source, b"pending")


@pytest.mark.sources
def test_a_link_is_refused_at_once_if_the_disk_would_refuse_its_target(rig):
    disk = rig.disk(mkfs=("-b", "1024") if rig.kind == "ext4" else ())
    mount = rig.mount(disk, rig.stick())

    def outcome(path, length):
        try:
            path.symlink_to("x" * length)
        except OSError as error:
            return error.errno

    for length in (1023, 1024, 4095):
        mount.sleep()
        assert outcome(mount.path / str(length), length) == outcome(disk.path / str(length), length)
    mount.unmount()


@contextmanager
def leased(path, kind):
    """Another program holds a lease, and gives it up a moment after it is asked to."""
    program = """if True:
        import fcntl, os, signal, sys, time
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
        fd = os.open(sys.argv[1], os.O_RDONLY)
        fcntl.fcntl(fd, fcntl.F_SETLEASE, int(sys.argv[2]))
        print(flush=True)
        signal.sigwait([signal.SIGIO])
        time.sleep(0.3)"""
    with subprocess.Popen([sys.executable, "-c", program, path, str(kind)],
                          stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline()
            yield
            assert holder.wait(10) == 0
        finally:
            holder.kill()


def test_a_lease_on_a_source_file_is_waited_for(rig):
    disk = rig.disk()
    for name in ("read", "written", "flushed"):
        (disk.source / name).write_text("old")
    mount = rig.mount(disk, rig.stick(), {"hoard.refresh": "never"}, beside=True)
    with leased(disk.source / "read", fcntl.F_WRLCK):
        assert run("cat", mount.path / "read").stdout == "old"
    with leased(disk.source / "written", fcntl.F_RDLCK):
        (mount.path / "written").write_text("new")
    mount.sleep()
    (mount.path / "flushed").write_text("new")
    with leased(disk.source / "flushed", fcntl.F_RDLCK):
        mount.flush()
    assert [(disk.source / name).read_text() for name in ("written", "flushed")] == ["new", "new"]


@pytest.mark.parametrize("state", ["awake", "asleep"])
@pytest.mark.parametrize("filler", ["write", "fallocate", "roots-open-file"])
def test_a_user_cannot_fill_the_blocks_that_are_reserved_for_root(rig, filler, state):
    disk = rig.disk(64 * MIB, ALICE, mkfs=("-m", "25"))
    if filler == "roots-open-file":
        (disk.source / "filler").touch()
        (disk.source / "filler").chmod(0o666)
    mount = rig.mount(disk, rig.stick())
    if state == "asleep":
        mount.sleep()

    def fill():
        with fails_with(errno.ENOSPC), opened(mount.path / "filler") as fd:
            for offset in range(0, 64 * MIB, MIB):
                if filler == "fallocate":
                    os.posix_fallocate(fd, offset, MIB)
                else:
                    os.pwrite(fd, bytes(MIB), offset)

    as_user(ALICE, fill)
    mount.flush()
    space = os.statvfs(disk.path)
    assert space.f_bavail * space.f_frsize < MIB and space.f_bfree * space.f_frsize >= 15 * MIB
    durable_write(mount.path / "roots", bytes(8 * MIB))


@pytest.mark.unsanitized
def test_the_key_of_the_source_is_only_in_memory_that_is_locked(rig):
    mount = rig.mount(rig.disk(), rig.stick(), beside=True)
    mount.remount()  # so that it was once made and once read
    key = (mount.disk.source / ".drowse/key").read_bytes()[12:44]
    holders = []
    areas = re.findall(r"^(\w+)-(\w+) rw.*?^VmFlags:([^\n]*)",
                       Path(f"/proc/{mount.pid}/smaps").read_text(), re.M | re.S)
    with open(f"/proc/{mount.pid}/mem", "rb", buffering=0) as memory:
        for start, end, flags in areas:
            memory.seek(int(start, 16))
            if key in memory.read(int(end, 16) - int(start, 16)):
                holders.append("lo" in flags.split())
    assert holders == [True]
