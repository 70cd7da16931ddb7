"""What a program was told stays true: after `sync`, a failed write, or a write with O_DIRECT."""

import errno
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import (KIB, MIB, assert_same, fails_with, need, noise, opened, run, snapshot, system,
                 wait_until)
from rig.changes import asleep_and_cached
from rig.tracing import injected

FUSE_ASYNC_READ, FUSE_ASYNC_DIO = 1 << 0, 1 << 15


def save_small_files(mount):
    (mount.path / "saved").mkdir()
    for number in range(20):
        (mount.path / f"saved/{number}.part").write_bytes(noise(3000, number))
        (mount.path / f"saved/{number}.part").rename(mount.path / f"saved/{number}")
    return snapshot(mount.path)


def test_sync_covers_every_change_that_was_answered(rig):
    mount = asleep_and_cached(rig)
    expected = save_small_files(mount)
    with mount.paused():
        # What sync(2) does to the stick. The real call would also wait for other tests' devices.
        system.syncfs(mount.stick.path)
        mount.stick.cut()
    mount.cut_power()
    mount.start()
    assert_same(snapshot(mount.path), expected)


def test_changes_that_were_not_synced_outlast_the_daemon(rig):
    mount = asleep_and_cached(rig)
    expected = save_small_files(mount)
    mount.kill()
    mount.start()
    assert_same(snapshot(mount.path), expected)
    assert not mount.status("notice")


def test_small_changes_take_little_of_the_stick(rig):
    mount = asleep_and_cached(rig)
    with opened(mount.path / "log") as fd:
        for _ in range(2000):
            os.write(fd, b"one line of a log\n")
    assert sum(path.stat().st_size for path in mount.stick.files("J*.LOG")) < 2000 * 300


@pytest.mark.threads
def test_a_hung_stick_stalls_all_writers_for_one_time_out_together(rig):
    mount = asleep_and_cached(rig, {"flash.timeout": "3s"})
    mount.stick.freeze()
    started = time.monotonic()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: (mount.path / f"file{n}").write_bytes(noise(KIB, n)), range(8)))
    assert time.monotonic() - started < 8 * 3 / 2
    mount.stick.thaw()
    mount.unmount()
    for number in range(8):
        assert (mount.disk.source / f"file{number}").read_bytes() == noise(KIB, number)


@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_a_failed_write_is_reported_to_its_own_file_once(rig, state):
    disk = rig.disk()
    mount = rig.mount(disk, rig.stick(), beside=True)
    with opened(mount.path / "lost") as lost, opened(mount.path / "fine") as fine:
        os.write(lost, noise(MIB))
        os.write(fine, noise(MIB))
        with injected(mount, "syncfs,fdatasync", "error=EIO", "-P", str(disk.source), "-P",
                      str(disk.source / ".drowse"), "-P", str(disk.source / "lost")):
            assert mount.command("flush", check=False).returncode == 1
        if state == "asleep":
            mount.sleep()
        os.fsync(fine)
        with fails_with(errno.EIO):
            os.fsync(lost)
        os.fsync(lost)


@pytest.mark.unsanitized
def test_the_kernel_is_not_offered_asynchronous_direct_writes(rig):
    """With them, older kernels serve stale pages after such a write, which newer ones hide."""
    need("strace")
    mount = rig.mount(rig.disk(), start=False)
    trace = rig.folder() / "trace"
    with ThreadPoolExecutor() as pool:
        daemon = pool.submit(run, "strace", "-f", "-xx", "-s", "100", "-e", "trace=writev", "-o",
                             trace, rig.drowse.executable(), *mount.arguments(), "--foreground")
        try:
            wait_until(mount.entry, "the mount")
            os.stat(mount.path)
        finally:
            mount.command("unmount")
        daemon.result()
    replies = re.findall(r'iov_base="(\\x07\\x00\\x00\\x00[^"]*)"', trace.read_text())
    flags = int.from_bytes(bytes.fromhex(replies[0].replace("\\x", ""))[12:16], "little")
    assert flags & FUSE_ASYNC_READ and not flags & FUSE_ASYNC_DIO


def test_uses_just_before_an_unmount_count_for_the_next_hoard(rig):
    disk = rig.disk()
    for name in ("used", "unused"):
        (disk.source / name).mkdir()
        (disk.source / name / "file").write_bytes(noise(20 * MIB))
        os.utime(disk.source / name / "file", (0, 0))
    mount = rig.mount(disk, rig.stick())
    (mount.path / "used/file").read_bytes()
    mount.remount()
    assert "used/file" in mount.command("hoard", "--dry-run").stdout.replace("unused/file", "")
