"""Files that have no name: those of O_TMPFILE, and deleted ones that are still open."""

import errno
import os
import resource
from contextlib import ExitStack, contextmanager

import pytest

from rig import (ALICE, KIB, acl, as_user, assert_same, durable_write, fails_with, noise,
                 opened, owner_and_mode, run, snapshot, wait_until)
from rig.changes import OLD_FILES, asleep_and_cached
from rig.tracing import injected

CONTENTS = noise(300 * KIB)


@contextmanager
def unnamed(folder, flags=0, mode=0o666):
    with opened(folder, os.O_TMPFILE | os.O_RDWR | flags, mode) as fd:
        os.write(fd, CONTENTS)
        yield fd


def link(fd, path):
    """Python calls linkat(), which follows the link, only if it is given a descriptor."""
    os.link(f"/proc/self/fd/{fd}", path, src_dir_fd=fd, follow_symlinks=True)


def test_an_unnamed_file_shows_nowhere_until_it_is_linked(fs):
    before = snapshot(fs.path, identity=True)
    with unnamed(fs.path) as fd:
        os.setxattr(fd, "user.tag", b"value")
        made = os.fstat(fd)
        assert (made.st_nlink, made.st_mode) == (0, 0o100644)
        fs.forget()
        assert_same(snapshot(fs.path, identity=True), before)
        link(fd, fs.path / "file")
        assert os.fstat(fd).st_nlink == 1
        os.write(fd, b"more")
    fs.settle()
    assert (fs.path / "file").read_bytes() == CONTENTS + b"more"
    assert (fs.path / "file").stat().st_ino == made.st_ino
    assert os.getxattr(fs.path / "file", "user.tag") == b"value"


def test_an_unnamed_file_is_linked_only_once_and_over_nothing(fs):
    (fs.path / "taken").touch()
    with unnamed(fs.path) as fd, unnamed(fs.path, os.O_EXCL) as private:
        with fails_with(errno.EEXIST):
            link(fd, fs.path / "taken")
        with fails_with(errno.ENOENT):
            link(private, fs.path / "never")
        link(fd, fs.path / "file")
        (fs.path / "file").unlink()
        with fails_with(errno.ENOENT):
            link(fd, fs.path / "again")
        assert os.pread(fd, 2 * len(CONTENTS), 0) == CONTENTS


def test_an_unnamed_file_inherits_from_the_folder_that_it_is_made_in(fs):
    folder = fs.path / "shared"
    folder.mkdir()
    os.chown(folder, ALICE.uid, 12345)
    folder.chmod(0o2770)
    os.setxattr(folder, acl.DEFAULT, acl.encode("u::7,u:77:6,g::6,m::6,o::0"))

    def make():
        with unnamed(folder) as fd:
            link(fd, fs.path / "file")

    as_user(ALICE, make)
    fs.settle()
    assert owner_and_mode(fs.path / "file") == (ALICE.uid, 12345, 0o660)
    assert os.getxattr(fs.path / "file", acl.ACCESS) == acl.encode("u::6,u:77:6,g::6,m::6,o::0")


@pytest.mark.parametrize("fixed", ["off", "on"])
@pytest.mark.parametrize("history", ["pending", "flushed", "made awake"])
def test_a_linked_and_synced_file_survives_a_power_cut(rig, history, fixed):
    mount = asleep_and_cached(rig, {"flash.fixed": fixed})
    if history == "made awake":
        mount.remount()
    with unnamed(mount.path / "outer") as fd:
        number = os.fstat(fd).st_ino
        if history == "flushed":
            mount.flush()
        if history != "pending":
            mount.sleep()
        with mount.untouched():
            os.pwrite(fd, b"later", 1000)
        link(fd, mount.path / "file")
        os.fsync(fd)
        assert mount.status("disk.state") == ("asleep" if history == "pending" else "awake")
    mount.cut_power()
    mount.start()
    assert (mount.path / "file").read_bytes() == CONTENTS[:1000] + b"later" + CONTENTS[1005:]
    assert (mount.path / "file").stat().st_ino == number
    assert not mount.status("notice")


def test_changes_to_files_without_a_name_vanish_quietly_in_a_power_cut(rig):
    mount = asleep_and_cached(rig)
    with opened(mount.path / "kept") as flushed, opened(mount.path / "edited") as pending, \
            opened(mount.path / "new") as new, unnamed(mount.path) as never_named:
        (mount.path / "kept").unlink()
        mount.flush()
        mount.sleep()
        (mount.path / "edited").unlink()
        (mount.path / "new").unlink()
        for fd in (flushed, pending, new, never_named):
            os.pwrite(fd, b"gone", 10)
            os.fchmod(fd, 0o600)
        durable_write(mount.path / "last", b"last")
        expected = snapshot(mount.path)
    mount.cut_power()
    mount.start()
    assert not mount.status("notice")
    mount.unmount()
    assert_same(snapshot(mount.disk.source), expected)


def test_a_deleted_file_keeps_its_edits_through_flushes(rig):
    mount = asleep_and_cached(rig, beside=True)
    expected = bytearray(OLD_FILES["edited"])
    with opened(mount.path / "edited") as fd:
        (mount.path / "edited").unlink()
        for offset in (100, 200_000):
            os.pwrite(fd, b"edit", offset)
            expected[offset:offset + 4] = b"edit"
            mount.flush()
            assert not os.listdir(mount.disk.source / ".drowse/stage")
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            assert os.pread(fd, 2 * len(expected), 0) == expected
            mount.sleep()


@pytest.mark.unsanitized
@pytest.mark.parametrize("kind, command", [
    ("xfs", "mkdir $1; chattr -p 42 +P +d $1"),
    ("btrfs", "btrfs subvolume create $1; chattr +C $1")])
def test_an_unnamed_file_that_was_flushed_can_be_linked_where_it_was_made(rig, kind, command):
    disk = rig.disk(kind=kind)
    folder = disk.source / "special"
    run("sh", "-ec", command, "-", folder)
    (folder / "direct").touch()
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    (folder / "new").mkdir()
    with unnamed(folder) as first, unnamed(folder / "new") as second:
        assert mount.status("disk.wakeups") == 0
        mount.flush()
        link(first, folder / "first")
        link(second, folder / "second")
    mount.unmount()
    flags = {run("lsattr", "-p", folder / name).stdout.rsplit(None, 1)[0]
             for name in ("direct", "first", "second")}
    assert len(flags) == 1 and (folder / "second").read_bytes() == CONTENTS


def contents_of(fd):
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    return os.pread(fd, 1024 * KIB, 0)


# A call that fails stops a flush at that step: before its commit, at it, or in a phase after it.
@pytest.mark.parametrize("stop_at", [None, "syncfs:1", "fdatasync:1", "syncfs:2", "syncfs:3"])
def test_open_files_without_a_name_outlive_the_daemon(rig, stop_at):
    mount = asleep_and_cached(rig)
    with ExitStack() as stack:
        files = {stack.enter_context(opened(mount.path / "kept")): OLD_FILES["kept"],
                 (flushed := stack.enter_context(unnamed(mount.path))): CONTENTS}
        (mount.path / "kept").unlink()
        mount.flush()
        mount.sleep()
        files |= {stack.enter_context(opened(mount.path / "edited")): OLD_FILES["edited"],
                  stack.enter_context(opened(mount.path / "new")): b"",
                  (pending := stack.enter_context(unnamed(mount.path))): CONTENTS}
        (mount.path / "edited").unlink()
        (mount.path / "new").unlink()
        for fd in files:
            os.pwrite(fd, b"edit", 0)
            os.fchmod(fd, 0o640)
        numbers = [os.fstat(fd).st_ino for fd in files]

        if stop_at:
            call, count = stop_at.split(":")
            with injected(mount, call, f"error=EIO:when={count}+"):
                assert mount.command("flush", check=False).returncode == 1
                mount.crash()
        else:
            mount.crash()
        for _ in range(2):
            for fd, contents in files.items():
                assert contents_of(fd) == b"edit" + contents[4:]
                os.utime(fd)
                assert (os.fstat(fd).st_mode, os.fstat(fd).st_nlink) == (0o100640, 0)
            assert [os.fstat(fd).st_ino for fd in files] == numbers
            mount.flush()
            mount.crash()
        link(flushed, mount.path / "flushed")
        link(pending, mount.path / "pending")
    assert mount.status("conflicts") == 0
    mount.remount()
    for name, number in (("flushed", numbers[1]), ("pending", numbers[4])):
        assert (mount.path / name).read_bytes() == b"edit" + CONTENTS[4:]
        assert (mount.path / name).stat().st_ino == number


@pytest.mark.parametrize("count", [300, 1500])
def test_more_open_ones_than_the_daemon_has_descriptors_for_never_wedge_a_flush(rig, count):
    mount = rig.mount(rig.disk(), rig.stick())
    resource.prlimit(mount.pid, resource.RLIMIT_NOFILE, (500, 500))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    mount.sleep()
    (mount.path / "named").write_text("kept")
    fds = [os.open(mount.path, os.O_TMPFILE | os.O_RDWR) for _ in range(count)]
    try:
        result = mount.command("flush", check=False)
        assert (result.returncode == 0) == (count < 500), result.stderr
    finally:
        for fd in fds:
            os.close(fd)
    wait_until(lambda: mount.command("flush", check=False).returncode == 0, "the flush")
    mount.unmount()
    assert (mount.disk.source / "named").read_text() == "kept"
