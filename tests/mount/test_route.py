"""
While the disk spins, each request goes to the device that answers sooner. The devices here differ
so much in speed that no load on the machine reverses the order, and their counters are the judge.
"""

import os
import random
from contextlib import ExitStack

import pytest

from rig import CHEAP_STICK, HARD_DISK, KIB, MIB, drop_caches, noise, opened

SLOW_DISK = HARD_DISK._replace(read_seek_s=(0.08, 0.08), write_seek_s=(0.04, 0.04),
                               read_bytes_per_s=2e6, spin_up_s=0)
SLOW_READER = CHEAP_STICK._replace(read_bytes_per_s=1e6)
SLOW_SYNCER = CHEAP_STICK._replace(write_seek_s=(0.1, 0.1))
RECORD_BYTES = 600
waits_mostly = pytest.mark.unsanitized


def mounted(rig, disk_timing, stick_timing=None, files=None, settings=None):
    """Docked, with the files pinned and not in the kernel's caches."""
    disk, stick = rig.disk(timing=disk_timing), rig.stick(timing=stick_timing)
    with ExitStack() as stack:
        for device in (disk, stick):
            if device.timing:
                stack.enter_context(device.motor.untimed())
        for name, contents in (files or {}).items():
            (disk.source / name).write_bytes(contents)
        mount = rig.mount(disk, stick, {"power.source": "ac", **(settings or {})})
        if files:
            mount.hoard_all()
            mount.sleep()  # which writes out the last blocks
            (mount.path / "wakes").touch()
            mount.flush()
        disk.sync()
        stick.sync()
        drop_caches()
    assert mount.status("disk.state") != "asleep"
    return mount


def bytes_read_for(mount, device, files):
    before = device.counters()
    for name in random.Random(0).sample(list(files), len(files)):
        assert (mount.path / name).read_bytes() == files[name]
    return device.counters().since(before).read_bytes


@waits_mostly
def test_small_files_come_from_the_stick_though_the_disk_spins(rig):
    files = {f"{n}.txt": noise(16 * KIB, n) for n in range(200)}
    mount = mounted(rig, SLOW_DISK, files=files)
    assert bytes_read_for(mount, mount.disk, files) < 200 * 16 * KIB / 4


@waits_mostly
def test_asking_a_cached_file_for_its_holes_does_not_reach_the_disk(rig):
    mount = mounted(rig, None, files={"text": noise(300 * KIB)})
    before = mount.disk.counters()
    with opened(mount.path / "text", os.O_RDONLY) as fd:
        assert os.lseek(fd, 0, os.SEEK_HOLE) == 300 * KIB
    assert mount.disk.counters().since(before).reads == 0


@waits_mostly
def test_a_long_run_stays_on_a_stick_that_is_faster(rig):
    files = {"film": noise(24 * MIB)}
    mount = mounted(rig, SLOW_DISK, files=files)
    assert bytes_read_for(mount, mount.disk, files) < 12 * MIB


@pytest.mark.parametrize("power", ["ac", pytest.param("battery", marks=waits_mostly)])
def test_a_long_run_comes_from_a_disk_that_is_faster_and_is_no_miss(rig, power):
    files = {"film": noise(24 * MIB)}
    mount = mounted(rig, None, SLOW_READER, files, {"power.source": power})
    misses = mount.status("reads.misses")
    (mount.path / "wakes").touch()  # on battery, only a disk that was just used surely spins
    assert bytes_read_for(mount, mount.stick, files) < 12 * MIB
    assert mount.status("reads.misses") == misses


@waits_mostly
def test_a_sleeping_disk_is_not_woken_for_a_stick_that_is_slow(rig):
    files = {"film": noise(3 * MIB)}
    mount = mounted(rig, None, SLOW_READER._replace(read_bytes_per_s=5e6), files)
    mount.sleep_cold()
    with mount.untouched():
        assert (mount.path / "film").read_bytes() == files["film"]


def test_the_stick_serves_what_the_faster_disk_fails_to(rig):
    files = {"film": noise(4 * MIB)}
    mount = mounted(rig, None, SLOW_READER._replace(read_bytes_per_s=5e6), files)
    mount.disk.cut()
    assert (mount.path / "film").read_bytes() == files["film"]
    mount.cut_power()


class Log:
    """A file to which records are appended and synced, as a database does."""

    def __init__(self, mount):
        self.mount, self.path, self.contents = mount, mount.path / "log", b""

    def commit(self, count=1):
        with opened(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
            for _ in range(count):
                record = noise(RECORD_BYTES, len(self.contents))
                os.write(fd, record)
                os.fsync(fd)
                self.contents += record

    def commit_until_the_disk_is_spared(self):
        for _ in range(30):
            before = self.mount.disk.counters()
            self.commit(10)
            if self.mount.disk.counters().since(before).writes == 0:
                return
        raise AssertionError("every commit still goes to the disk")


@pytest.mark.parametrize("power", ["ac", pytest.param("battery", marks=waits_mostly)])
def test_small_syncs_go_through_the_journal_and_reach_the_disk_after_a_pause(rig, power):
    mount = mounted(rig, SLOW_DISK, settings={"power.source": power})
    log = Log(mount)
    log.commit_until_the_disk_is_spared()
    assert log.path.read_bytes() == log.contents

    mount.wait_for("pending.changes", 0)
    mount.disk.motor.set_timed(False)
    mount.cut_power()
    assert (mount.disk.source / "log").read_bytes() == log.contents


@waits_mostly
def test_a_power_cut_keeps_those_syncs_and_all_that_went_to_the_disk_before_them(rig):
    mount = mounted(rig, SLOW_DISK)
    (mount.path / "folder").mkdir()
    (mount.path / "folder/unsynced").write_bytes(noise(20 * KIB))
    log = Log(mount)
    log.commit_until_the_disk_is_spared()
    (mount.path / "folder/unsynced").rename(mount.path / "moved")
    log.commit()

    mount.cut_power()
    mount.disk.motor.set_timed(False)
    mount.start()
    assert log.path.read_bytes() == log.contents
    assert (mount.path / "moved").read_bytes() == noise(20 * KIB)
    assert sorted(os.listdir(mount.path)) == ["folder", "log", "moved"]


@waits_mostly
def test_the_stick_may_be_pulled_between_two_such_syncs(rig):
    mount = mounted(rig, SLOW_DISK)
    log = Log(mount)
    log.commit_until_the_disk_is_spared()
    mount.disk.motor.set_timed(False)
    mount.stick.pull()
    log.commit(3)
    mount.cut_power()
    assert (mount.disk.source / "log").read_bytes() == log.contents


@waits_mostly
def test_the_next_daemon_has_what_was_written_between_two_such_syncs(rig):
    mount = mounted(rig, SLOW_DISK)
    log = Log(mount)
    log.commit_until_the_disk_is_spared()
    (mount.path / "unsynced").write_bytes(noise(20 * KIB))
    mount.disk.motor.set_timed(False)
    mount.crash()
    log.commit(3)
    mount.unmount()
    assert (mount.disk.source / "log").read_bytes() == log.contents
    assert (mount.disk.source / "unsynced").read_bytes() == noise(20 * KIB)


@waits_mostly
def test_a_large_write_after_them_goes_to_the_disk(rig):
    mount = mounted(rig, SLOW_DISK, settings={"cache.writes": "off", "power.source": "battery"})
    Log(mount).commit_until_the_disk_is_spared()
    before = mount.stick.counters()
    (mount.path / "large").write_bytes(noise(40 * MIB))
    mount.stick.sync()
    assert mount.stick.counters().since(before).written_bytes < 16 * MIB


def assert_syncs_stay_on_the_disk(mount):
    log = Log(mount)
    for _ in range(80):
        before = mount.disk.counters()
        log.commit()
        assert mount.disk.counters().since(before).writes > 0


@waits_mostly
def test_syncs_stay_on_the_disk_if_the_stick_is_slower(rig):
    assert_syncs_stay_on_the_disk(mounted(rig, HARD_DISK, SLOW_SYNCER))


@waits_mostly
def test_syncs_stay_on_the_disk_if_the_stick_has_few_writes_left(rig):
    assert_syncs_stay_on_the_disk(mounted(rig, HARD_DISK._replace(spin_up_s=0),
                                          files={"film": noise(4 * MIB)},
                                          settings={"wear.flash_cycles": 3}))
