"""Pending changes: how they reach the disk, and how they outlive the daemon."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import (MIB, assert_same, drop_caches, durable_write, noise, opened, run, snapshot, system,
                 wait_until)
from rig.changes import asleep_with_changes
from rig.tracing import RENAMES, injected


@pytest.fixture
def asleep(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    mount.sleep()
    return mount


def test_a_flush_writes_only_the_net_effect(asleep):
    for number in range(10):
        durable_write(asleep.path / "rewritten", noise(MIB, number))
        durable_write(asleep.path / "temporary", noise(4 * MIB, number))
        (asleep.path / "temporary").unlink()
    before = asleep.disk.counters()
    asleep.flush()
    assert MIB <= asleep.disk.counters().since(before).written_bytes < 2 * MIB
    assert (asleep.status("pending.changes"), asleep.status("pending.bytes")) == (0, 0)


def test_a_small_change_to_a_large_file_flushes_a_small_write(rig):
    disk = rig.disk()
    (disk.source / "large").write_bytes(noise(MIB) * 40)
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    with opened(mount.path / "large") as fd:
        os.pwrite(fd, b"x", 20 * MIB)
    (mount.path / "large").rename(mount.path / "moved")
    before = disk.counters()
    mount.flush()
    moved = disk.counters().since(before)
    assert moved.read_bytes + moved.written_bytes < 2 * MIB


def test_a_folder_written_renamed_and_deleted_does_not_come_back(asleep):
    (asleep.path / "old").mkdir()
    asleep.sleep()
    durable_write(asleep.path / "old/file", b"x")
    (asleep.path / "old").rename(asleep.path / "new")
    shutil.rmtree(asleep.path / "new")
    durable_write(asleep.path / "marker", b"")
    asleep.kill()
    asleep.start()
    asleep.unmount()
    assert list(snapshot(asleep.path)) == [".", "marker"]


@pytest.mark.threads
@pytest.mark.parametrize("calls", ["syncfs", RENAMES, "pwrite64,pwritev"])
def test_a_rename_over_a_file_wins_during_a_flush(asleep, calls):
    """Slow calls stretch each phase of the flush, so that the saves fall into all of them."""
    target, part = asleep.path / "a", asleep.path / "a.part"
    target.touch()
    with injected(asleep, calls, "delay_enter=20ms"), ThreadPoolExecutor() as pool:
        number = 0
        for _ in range(3):
            flush = pool.submit(asleep.sleep)
            for number in range(number + 1, number + 15):
                part.write_bytes(noise(5000, number))
                part.rename(target)
                asleep.forget()
                assert target.read_bytes() == noise(5000, number)
                time.sleep(0.005)
            flush.result()
    asleep.unmount()
    assert list(snapshot(asleep.path)) == [".", "a"]
    assert target.read_bytes() == noise(5000, number)


@pytest.mark.threads
def test_programs_go_on_while_a_flush_waits_for_the_disk(rig):
    mount, _ = asleep_with_changes(rig)
    mount.disk.freeze()
    with ThreadPoolExecutor() as pool:
        flush = pool.submit(mount.flush)
        mount.wait_for("disk.state", "awake")
        durable_write(mount.path / "meanwhile", noise(MIB))
        (mount.path / "meanwhile").rename(mount.path / "renamed")
        mount.forget()
        assert (mount.path / "renamed").read_bytes() == noise(MIB)
        assert not flush.done()
        mount.disk.thaw()
        flush.result()
    mount.unmount()
    assert (mount.path / "renamed").read_bytes() == noise(MIB)


@pytest.mark.threads
def test_a_hit_is_served_while_a_miss_waits_for_the_disk(rig):
    disk = rig.disk()
    for name in ("hit", "miss"):
        (disk.source / name).write_text(name)
    mount = rig.mount(disk, rig.stick())
    mount.command("hoard", "--pin", mount.path / "hit")
    mount.sleep()
    drop_caches()
    # The miss is held until the trace ends, so a hit that waited for it would hang the test.
    with ThreadPoolExecutor() as pool:
        with injected(mount, "pread64,preadv,preadv2,read,splice", "delay_enter=1000s",
                      "-P", str(disk.source / "miss")) as calls:
            miss = pool.submit((mount.path / "miss").read_text)
            wait_until(lambda: "/miss>" in calls.read_text(), "the read of the disk")
            assert (mount.path / "hit").read_text() == "hit"
            assert sorted(os.listdir(mount.path)) == ["hit", "miss"]
            durable_write(mount.path / "new", b"x")
            assert mount.status("disk.state") == "awake"
            assert not miss.done()
        assert miss.result() == "miss"


@pytest.mark.threads
def test_a_writer_past_the_limit_wakes_the_disk_and_ram_stays_bounded(rig):
    mount = rig.mount(rig.disk(), rig.stick(), {"writeback.limit": "4M"})
    mount.sleep()
    with open(mount.path / "large", "wb") as file:
        for number in range(24):
            file.write(noise(MIB, number))
            assert mount.status("pending.bytes") <= 4 * MIB
    assert mount.status("disk.state") == "awake"
    mount.unmount()
    assert (mount.path / "large").read_bytes() == b"".join(noise(MIB, n) for n in range(24))


def test_awake_with_nothing_pending_a_change_goes_straight_to_the_disk(rig):
    mount = rig.mount(rig.disk(), rig.stick(), beside=True)
    (mount.path / "file").write_text("direct")
    assert (mount.disk.source / "file").read_text() == "direct"
    assert mount.status("pending.changes") == 0


@pytest.mark.parametrize("end", ["unmount", "umount", "SIGTERM", "eject"])
def test_every_orderly_end_leaves_a_complete_and_durable_disk(rig, end):
    mount, expected = asleep_with_changes(rig)
    if end == "umount":
        system.umount(mount.path)
    elif end == "SIGTERM":
        os.kill(mount.pid, signal.SIGTERM)
    else:
        mount.command(end)
    if end == "eject":
        mount.stick.unplug()
        mount.kill()
    else:
        assert mount.wait_for_exit() == 0
    mount.disk.replug()
    assert_same(snapshot(mount.disk.source), expected)


def test_pending_changes_survive_kill_9_again_and_again(rig):
    mount, _ = asleep_with_changes(rig)
    for number in range(3):
        durable_write(mount.path / f"round{number}", noise(1000, number))
        expected = snapshot(mount.path, identity=True)
        mount.kill()
        mount.start()
        assert_same(snapshot(mount.path, identity=True), expected)
        mount.sleep()
    mount.unmount()
    assert_same(snapshot(mount.path), expected, ignore=("inode", "ctime"))


def test_a_file_that_was_open_and_unlinked_at_a_crash_leaves_nothing_behind(asleep):
    with opened(asleep.path / "file") as fd:
        os.write(fd, noise(20 * MIB))
        asleep.flush()
        (asleep.path / "file").unlink()
        asleep.sleep()
        asleep.kill()
    asleep.start()
    asleep.unmount()
    assert int(run("du", "-sb", asleep.path).stdout.split()[0]) < MIB


def test_a_new_daemon_takes_over_a_dead_mount_point(rig):
    mount, expected = asleep_with_changes(rig)
    with opened(mount.path, os.O_RDONLY):
        mount.kill(detach=False)
        mount.start()
    assert len(system.fuse_mounts(rig.root)) == 1
    assert_same(snapshot(mount.path), expected)


def test_a_stick_attached_again_after_an_idle_crash_keeps_its_changes(asleep):
    """Recovering a journal with no changes moves the epoch on, though no flush records that."""
    asleep.kill()
    asleep.start()
    asleep.eject()
    asleep.adopt(asleep.stick)
    asleep.sleep()
    durable_write(asleep.path / "flushed", b"")
    asleep.flush()
    asleep.sleep()
    durable_write(asleep.path / "pending", b"")
    asleep.kill()
    asleep.start()
    assert sorted(os.listdir(asleep.path)) == ["flushed", "pending"]
