"""The stick may go at any moment, and no program may notice."""

import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from model.concurrent import Crowd
from rig import MIB, Stick, assert_same, drop_caches, durable_write, noise, snapshot, wait_until
from rig.changes import OLD_FILES, asleep_and_cached, asleep_with_changes
from rig.tracing import injected

FAULTS = {"pulled": Stick.pull, "dead": Stick.cut, "read-only": Stick.turn_read_only,
          "full": Stick.fill, "hung": Stick.freeze}
IMPATIENT = {"flash.timeout": "3s"}


def require_passthrough(mount):
    mount.wait_for("flash.state", "failed", "absent")
    mount.wait_for("pending.changes", 0)
    assert mount.status("disk.state") == "awake"


@pytest.mark.threads
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_stick_is_given_up_and_the_disk_gets_everything(rig, fault):
    mount, _ = asleep_with_changes(rig, IMPATIENT if fault == "hung" else None)
    FAULTS[fault](mount.stick)
    durable_write(mount.path / "after", noise(20 * MIB))
    require_passthrough(mount)
    if fault != "pulled":
        assert mount.status("flash.problem")
    mount.forget()
    shown = snapshot(mount.path)
    assert (mount.path / "after").read_bytes() == noise(20 * MIB)

    if fault == "hung":
        mount.stick.thaw()
    mount.stick = None
    mount.cut_power()
    assert_same(snapshot(mount.disk.source), shown)


def test_a_read_from_a_dead_stick_comes_from_the_disk_instead(rig):
    mount, expected = asleep_with_changes(rig)
    mount.stick.cut()
    mount.forget()
    assert_same(snapshot(mount.path), expected)
    require_passthrough(mount)


@pytest.mark.threads
def test_a_stick_whose_reads_hang_is_given_up(rig):
    mount, expected = asleep_with_changes(rig, IMPATIENT)
    only_the_stick = [word for path in mount.stick.files() for word in ("-P", str(path))]
    drop_caches()
    with injected(mount, "pread64,preadv", "delay_enter=1000s", *only_the_stick):
        assert_same(snapshot(mount.path), expected)
        require_passthrough(mount)


def test_unmount_does_not_wait_for_a_hung_stick(rig):
    mount, expected = asleep_with_changes(rig, IMPATIENT)
    mount.stick.freeze()
    with ThreadPoolExecutor() as pool:
        unmount = pool.submit(mount.unmount)
        wait_until(lambda: not mount.entry(), "the mount to go")
        assert_same(snapshot(mount.disk.source), expected)
        mount.stick.thaw()  # the kernel lets no process end that is in a frozen write
        unmount.result()


def test_time_in_which_the_daemon_was_frozen_is_not_held_against_the_stick(rig):
    mount, _ = asleep_with_changes(rig, {"flash.timeout": "8s"})
    mount.stick.freeze()
    with ThreadPoolExecutor() as pool:
        save = pool.submit(durable_write, mount.path / "late", b"late")
        time.sleep(1)
        os.kill(mount.pid, signal.SIGSTOP)  # paused() would wait for the write that hangs
        time.sleep(8)
        os.kill(mount.pid, signal.SIGCONT)
        time.sleep(1)
        mount.stick.thaw()
        save.result()
    assert (mount.status("flash.state"), mount.status("disk.state")) == ("ready", "asleep")


def test_a_stick_that_returns_is_reused_and_its_old_journal_is_not_replayed(rig):
    mount, _ = asleep_with_changes(rig)
    mount.stick.pull()
    durable_write(mount.path / "last", b"newer than the journal")
    require_passthrough(mount)
    (mount.path / "new/file").unlink()
    expected = snapshot(mount.path)

    mount.stick.plug()
    mount.adopt(mount.stick)
    mount.sleep_cold()
    with mount.untouched():
        assert (mount.path / "inner/two").read_bytes() == OLD_FILES["outer/inner/two"]
    mount.remount()
    assert_same(snapshot(mount.path), expected)
    assert mount.status("conflicts") == 0


def test_recovered_changes_are_in_ram_before_the_mount_serves(rig):
    mount, expected = asleep_with_changes(rig)
    mount.kill()
    mount.start(ready=False)
    mount.stick.pull()
    assert_same(snapshot(mount.path), expected)
    mount.unmount()
    assert_same(snapshot(mount.disk.source), expected)


def test_a_pulled_stick_is_let_go_so_that_it_can_be_unmounted(rig):
    mount = asleep_and_cached(rig)
    mount.stick.cut()
    durable_write(mount.path / "file", b"x")
    require_passthrough(mount)

    def unplugged():
        try:
            mount.stick.unplug()
        except OSError:
            return False
        return True

    wait_until(unplugged, "drowse to close its files on the stick")


@pytest.mark.seeds(2, 20)
@pytest.mark.threads
@pytest.mark.limit(300)
def test_pulls_at_random_moments_of_a_busy_workload_lose_nothing(rig, seed):
    disk, stick = rig.disk(), rig.stick()
    for number in range(100):
        (disk.source / f"old/{number}").mkdir(parents=True)
        (disk.source / f"old/{number}/file").write_bytes(noise(100_000, number))
    old = snapshot(disk.source / "old")
    mount = rig.mount(disk, stick)
    crowd, dice = Crowd(rig, mount, seed), random.Random(seed)

    def append():
        mount.sleep()
        return ["status"]

    def flush():
        mount.sleep()
        crowd.let_work(60)
        return ["flush"]

    def fill():
        for path in (mount.path / "old").glob("*/file"):
            path.write_bytes(path.read_bytes())
        return ["hoard", "--pin", mount.path / "old"]

    def attach():
        mount.eject()
        return ["adopt", stick.folder]

    moments = [append, flush, fill, attach] * 2
    dice.shuffle(moments)
    with crowd.working(), ThreadPoolExecutor() as pool:
        for prepare in moments:
            command = pool.submit(mount.command, *prepare(), check=False)
            time.sleep(dice.uniform(0, 0.08))
            stick.pull()
            # A command about the stick may fail, but one about the disk may not.
            assert command.result().returncode == 0 or prepare in (fill, attach)
            crowd.let_work(20)
            mount.eject()
            stick.plug()
            mount.adopt(stick)
    crowd.unmount_and_compare()
    assert_same(snapshot(disk.source / "old"), old, ignore=("mtime", ))


@pytest.mark.seeds(1, 8)
@pytest.mark.limit(300)
@pytest.mark.parametrize("fault", ["read-only", "full", "hung"])
def test_a_stick_that_fails_under_a_busy_workload_loses_nothing(rig, fault, seed):
    stick = rig.stick(96 * MIB)
    mount = rig.mount(rig.disk(), stick, IMPATIENT if fault == "hung" else None)
    crowd, dice = Crowd(rig, mount, seed), random.Random(seed)
    with crowd.working():
        mount.sleep()
        crowd.let_work(dice.randrange(20, 100))
        FAULTS[fault](stick)
        # More than a full stick can have set aside for the journal.
        durable_write(mount.path / "shared/large", noise(20 * MIB))
        require_passthrough(mount)
        crowd.let_work(40)
    if fault == "hung":
        stick.thaw()
    crowd.unmount_and_compare()
    assert (mount.disk.source / "shared/large").read_bytes() == noise(20 * MIB)
