"""chattr and lsattr, and what immutable and append-only nodes refuse."""

import errno
import fcntl
import mmap
import os
import struct

import pytest

from rig import (ALICE, BOB, assert_same, durable_write, fails_with, opened, run, snapshot, system,
                 wait_until)
from rig.changes import OLD_FILES, asleep_and_cached
from rig.tracing import injected

FS_IOC_GETFLAGS, FS_IOC_SETFLAGS, FS_IMMUTABLE_FL = 0x80086601, 0x40086602, 0x10


def flags_of(path):
    """Without "e", which says how ext4 stores it."""
    return "".join(sorted(set(run("lsattr", "-d", path).stdout.split()[0]) - set("-e")))


def append(path, data):
    with opened(path, os.O_WRONLY | os.O_APPEND) as fd:
        os.write(fd, data)


def overwrite(path):
    with opened(path, os.O_WRONLY) as fd:
        os.pwrite(fd, b"x", 0)


def punch(path):
    with opened(path, os.O_WRONLY | os.O_APPEND) as fd:
        system.fallocate(fd, system.FALLOC_PUNCH_HOLE | system.FALLOC_KEEP_SIZE, 0, 2)


def require_refusals(*attempts):
    for attempt in attempts:
        with fails_with(errno.EPERM):
            attempt()


def test_flags_are_kept_and_shown(fs):
    old, new, folder = fs.path / "old", fs.path / "new", fs.path / "folder"
    old.write_text("old")
    fs.settle()
    new.write_text("new")
    folder.mkdir()
    run("chattr", "+dAS", old, new)
    run("chattr", "-A", "+i", new)
    run("chattr", "+a", folder)
    wanted = {old: "ASd", new: "Sdi", folder: "a"}
    assert {path: flags_of(path) for path in wanted} == wanted
    shown = run("lsattr", "-d", *wanted).stdout
    fs.settle()
    assert run("lsattr", "-d", *wanted).stdout == shown
    if fs.state == "awake":
        fs.mount.remount()
        assert run("lsattr", "-d", *wanted).stdout == shown


@pytest.mark.parametrize("flag", ["i", "a"])
def test_a_protected_node_refuses_changes_until_the_flag_is_cleared(fs, flag):
    file, folder, other = fs.path / "file", fs.path / "folder", fs.path / "other"
    folder.mkdir()
    for path in (file, folder / "inner", other):
        path.write_text("text")
    os.setxattr(file, "user.tag", b"value")
    run("chattr", f"+{flag}", file, folder)
    before = snapshot(fs.path)
    for _ in range(2):
        require_refusals(
            lambda: overwrite(file), lambda: file.write_text("x"), lambda: os.truncate(file, 9),
            lambda: punch(file), file.unlink, lambda: file.rename(fs.path / "moved"),
            lambda: other.rename(file), lambda: os.link(file, fs.path / "link"),
            lambda: file.chmod(0o600), lambda: os.chown(file, 1, 1), lambda: os.utime(file, (1, 1)),
            lambda: os.setxattr(file, "user.new", b""), lambda: os.removexattr(file, "user.tag"),
            (folder / "inner").unlink, lambda: (folder / "inner").rename(fs.path / "out"),
            lambda: other.rename(folder / "inner"), folder.rmdir, lambda: folder.chmod(0o700))
        if flag == "i":
            require_refusals(lambda: append(file, b"x"), lambda: os.utime(file),
                             (folder / "new").touch, (folder / "new").mkdir,
                             lambda: other.rename(folder / "new"))
        # On a busy machine, the kernel may for a moment still show the bytes that were refused.
        wait_until(lambda: file.read_text() == "text", "the refused write to be forgotten")
        assert_same(snapshot(fs.path), before)
        fs.settle()

    run("chattr", f"-{flag}", file, folder)
    overwrite(file)
    (folder / "inner").unlink()
    file.rename(folder / "file")
    run("chattr", f"+{flag}", folder / "file", folder)
    fs.settle()
    assert (folder / "file").read_text() == "xext"
    assert flags_of(folder) == flags_of(folder / "file") == flag


@pytest.mark.sources
def test_an_append_only_node_takes_additions(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    log, folder = mount.path / "log", mount.path / "folder"
    mount.sleep()
    with mount.untouched():
        log.touch()
        folder.mkdir()
        run("chattr", "+a", log, folder)
        append(log, b"pending ")
        (folder / "pending").touch()
    for word in ("awake", "asleep"):
        mount.flush()
        if word == "asleep":
            mount.sleep()
        append(log, f"{word} ".encode())
        os.utime(log)
        (folder / word).touch()
    run("chattr", "-a", log)
    overwrite(log)
    mount.unmount()
    assert log.read_text() == "xending awake asleep "
    assert sorted(os.listdir(folder)) == ["asleep", "awake", "pending"]
    assert (flags_of(log), flags_of(folder)) == ("", "a")


def test_what_was_stored_in_a_mapping_is_kept_when_its_file_is_made_immutable(fs):
    file = fs.path / "file"
    file.write_text("text")
    with opened(file) as fd, mmap.mmap(fd, 0) as memory:
        memory[:1] = b"n"
        # Not chattr: a child process would write the mapping out as it ends its own copy of it.
        flags, = struct.unpack("I4x", fcntl.ioctl(fd, FS_IOC_GETFLAGS, bytes(8)))
        fcntl.ioctl(fd, FS_IOC_SETFLAGS, struct.pack("I4x", flags | FS_IMMUTABLE_FL))
        memory.flush()
    fs.settle()
    assert (file.read_text(), flags_of(file)) == ("next", "i")


def test_only_the_owner_sets_flags_and_only_root_the_protecting_ones(fs):
    file = fs.path / "file"
    file.touch(0o666)
    os.chown(file, ALICE.uid, ALICE.gid)
    run("chattr", "+d", file, user=ALICE)
    for user, change in ((ALICE, "+i"), (ALICE, "+a"), (BOB, "-d")):
        assert run("chattr", change, file, user=user, check=False).returncode != 0
    assert flags_of(file) == "d"


@pytest.mark.sources
@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_new_nodes_show_the_flags_that_the_disk_gives_them(rig, state):
    mount = rig.mount(rig.disk(), rig.stick())
    (mount.path / "folder").mkdir()
    run("chattr", "+dAC" if rig.kind == "btrfs" else "+dA", mount.path / "folder")
    if state == "asleep":
        mount.sleep()
    for folder in (mount.path, mount.path / "folder"):
        (folder / "sub").mkdir()
        (folder / "sub/file").touch()
    paths = sorted(mount.path.rglob("*"))
    shown = run("lsattr", "-d", *paths).stdout
    assert mount.status("disk.state") == state
    mount.unmount()
    assert run("lsattr", "-d", *paths).stdout == shown


@pytest.mark.parametrize("crash", ["while pending", "at the end of the flush"])
def test_pending_flags_survive_a_crash(rig, crash):
    mount = asleep_and_cached(rig)
    edited, new = mount.path / "edited", mount.path / "outer/new"
    run("chattr", "+i", edited)
    mount.flush()
    mount.sleep()
    run("chattr", "-i", edited)
    overwrite(edited)
    new.write_text("new")
    run("chattr", "+i", edited, new, new.parent)
    durable_write(mount.path / "last", b"")
    if crash != "while pending":
        # The first sync of the disk is before the commit, and the second follows all changes.
        with injected(mount, "syncfs", "error=EIO:when=2+"):
            assert mount.command("flush", check=False).returncode == 1
            mount.kill()
    else:
        mount.cut_power()
    mount.start()
    assert not mount.status("notice")
    mount.unmount()
    assert [flags_of(path) for path in (edited, new, new.parent)] == ["i"] * 3
    assert edited.read_bytes() == b"x" + OLD_FILES["edited"][1:] and new.read_text() == "new"
