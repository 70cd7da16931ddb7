"""
The disk refuses a flush: the changes are kept, the user is told, and a later flush succeeds. And a
crash leaves nothing on the disk that misleads the next mount.
"""

import errno
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from rig import (KIB, MIB, NOBODY, as_user, assert_same, durable_write, fails_with, noise, opened,
                 run, snapshot, system, wait_until)
from rig.changes import asleep_with_changes
from rig.tracing import RENAMES, injected

MS_LAZYTIME = 1 << 25


@contextmanager
def full(mount):
    filler = mount.disk.fill()
    yield
    filler.unlink()
    mount.disk.sync()


REFUSALS = {
    "full": (errno.ENOSPC, full),
    "quota": (errno.EDQUOT, lambda mount: injected(mount, "mkdirat", "error=EDQUOT")),
    "rename-fails": (errno.EIO, lambda mount: injected(mount, RENAMES, "error=EIO:when=5+")),
    "sync-fails": (errno.EIO, lambda mount: injected(mount, "syncfs", "error=EIO")),
}


def require_refusal(mount, expected, *codes):
    for command in ("flush", "eject", "unmount"):
        result = mount.command(command, check=False)
        assert result.returncode == 1, f"{command} claimed success"
        assert any(os.strerror(code) in result.stderr for code in codes), result.stderr
    pending = mount.status("pending")
    assert pending["changes"] > 0 and pending["problem"]
    assert any(os.strerror(code) in mount.log() for code in codes)
    mount.forget()
    assert_same(snapshot(mount.path), expected)


@pytest.mark.parametrize("refusal", REFUSALS)
def test_refused_changes_are_kept_and_flushed_once_the_disk_takes_them(rig, refusal):
    code, refusing = REFUSALS[refusal]
    mount, expected = asleep_with_changes(rig)
    with refusing(mount):
        require_refusal(mount, expected, code)
    mount.flush()
    assert mount.status("pending.problem") == ""
    mount.unmount()
    assert_same(snapshot(mount.disk.source), expected)


@pytest.mark.unsanitized
def test_a_refused_flush_is_tried_again_unasked(rig):
    mount, _ = asleep_with_changes(rig)
    with full(mount):
        assert mount.command("flush", check=False).returncode == 1
    mount.wait_for("pending.changes", 0, timeout_s=90)


@pytest.mark.parametrize("fault", ["cut", "turn_read_only"])
def test_the_journal_keeps_what_a_broken_disk_cannot_take(rig, fault):
    mount, expected = asleep_with_changes(rig)
    getattr(mount.disk, fault)()
    require_refusal(mount, expected, errno.EIO, errno.EROFS)
    os.kill(mount.pid, signal.SIGTERM)
    assert mount.wait_for_exit() == 1

    mount.disk.replug()
    mount.start()
    mount.unmount()
    assert_same(snapshot(mount.disk.source), expected)


def test_with_the_disk_full_and_the_stick_gone_fsync_does_not_lie(rig):
    mount, _ = asleep_with_changes(rig)
    with full(mount):
        mount.stick.pull()
        with fails_with(errno.ENOSPC, errno.EIO):
            durable_write(mount.path / "nowhere", noise(MIB))
        shown = snapshot(mount.path)
    mount.unmount()
    assert_same(snapshot(mount.disk.source), shown)


def test_deleting_through_the_mount_makes_room_for_a_refused_flush(rig):
    disk = rig.disk()
    (disk.source / "large").write_bytes(noise(10 * MIB))
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    durable_write(mount.path / "new", noise(MIB))
    disk.fill(leave=200 * KIB)
    assert mount.command("flush", check=False).returncode == 1
    (mount.path / "large").unlink()
    mount.unmount()
    assert (disk.source / "new").read_bytes() == noise(MIB)


@pytest.mark.parametrize("state", ["awake", "asleep"])
@pytest.mark.parametrize("filler", ["data", "fallocate", "folders", "inodes"])
def test_a_writer_gets_enospc_for_what_would_not_fit(rig, state, filler):
    disk = rig.disk(64 * MIB, mkfs=("-N", "300") if filler == "inodes" else ())
    disk.fill(leave=3 * MIB)
    mount = rig.mount(disk, rig.stick())
    if state == "asleep":
        mount.sleep()

    def allocate(path):
        with open(path, "wb") as file:
            os.posix_fallocate(file.fileno(), 0, 100_000)

    make = {"data": lambda path: durable_write(path, noise(100_000)), "fallocate": allocate,
            "folders": os.mkdir, "inodes": lambda path: path.touch()}[filler]
    with fails_with(errno.ENOSPC):
        for number in range(2000):
            make(mount.path / str(number))
    assert number >= 15, "it was refused long before the disk was full"
    shown = snapshot(mount.path)
    mount.unmount()
    assert_same(snapshot(disk.source), shown)


def test_an_xattr_too_large_for_the_disk_is_refused_when_it_is_set(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    mount.sleep()
    (mount.path / "file").touch()
    with fails_with(errno.ENOSPC):
        os.setxattr(mount.path / "file", "user.large", bytes(20_000))
    with fails_with(errno.ENOSPC):
        for number in range(20):
            os.setxattr(mount.path / "file", f"user.{number}", bytes(1000))
    mount.unmount()
    assert len(os.listxattr(mount.path / "file")) == number


def test_a_power_cut_that_keeps_an_overwrite_but_not_its_time_leaves_no_stale_blocks(rig):
    disk = rig.disk()
    system.mount("none", disk.path, flags=system.MS_REMOUNT | system.MS_NOATIME | MS_LAZYTIME)
    (disk.source / "file").write_bytes(noise(MIB, 1))
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()
    mount.sleep()
    mount.command("hoard", "--pin", "file")  # wakes the disk, so that the write goes straight there
    with opened(mount.path / "file") as fd:
        os.pwrite(fd, noise(MIB, 2), 0)
    assert mount.status("pending.changes") == 0
    run("xfs_io", "-r", "-c", "sync_range -w 0 0", "-c", "sync_range -a 0 0", disk.source / "file")
    mount.cut_power()
    assert (disk.source / "file").read_bytes() == noise(MIB, 2)
    mount.start()
    mount.sleep()
    assert (mount.path / "file").read_bytes() == noise(MIB, 2)


def test_a_temporary_permission_is_taken_back_after_a_crash(rig):
    disk = rig.disk(owner=NOBODY)
    file = disk.source / "closed"
    as_user(NOBODY, lambda: file.write_text("old"))
    mount = rig.mount(disk, user=NOBODY, beside=True)
    go = rig.folder(NOBODY) / "go"

    def write_after_closing():
        with opened(mount.path / "closed") as fd:
            os.fchmod(fd, 0o400)
            go.with_name("closed").touch()
            wait_until(go.exists, "the fault to be set")
            os.write(fd, b"new")

    # strace counts calls for each thread. One thread gives the permission and takes it back.
    mount.crashes = 1
    with ThreadPoolExecutor() as pool:
        program = pool.submit(as_user, NOBODY, write_after_closing)
        wait_until(go.with_name("closed").exists, "the file to be closed")
        with injected(mount, "chmod,fchmodat", "signal=KILL:error=EIO:when=2") as trace:
            go.touch()
            program.result()
    assert "0600) = 0" in trace.read_text() and "died" in mount.log()
    assert (file.stat().st_mode & 0o777, file.read_text()) == (0o400, "new")
