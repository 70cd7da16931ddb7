"""
The device with real timing. Its sums are checked without a clock. On the real thing only lower
bounds and counts are, since a busy machine can make anything slower.
"""

import mmap
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import CHEAP_STICK, HARD_DISK, MIB, durable_write, noise, opened, wait_until
from timed_device.mechanism import Mechanism, Request

pytestmark = pytest.mark.unsanitized

SIZE = 1000 * MIB
QUICK_TO_START = HARD_DISK._replace(spin_up_s=0.5)


@pytest.mark.parametrize("offset, seek_s", [
    (0, 0), (MIB, 0), (SIZE // 100, 0.0083), (SIZE // 4, 0.0135), (SIZE, 0.020)])
def test_a_request_takes_its_seek_and_its_transfer(offset, seek_s):
    assert Mechanism(HARD_DISK, SIZE, 0).serve(Request(5, offset, 1_500_000)) \
        == pytest.approx(5 + seek_s + 0.01)


def test_a_step_back_is_a_seek():
    disk = Mechanism(HARD_DISK, SIZE, 0)
    disk.serve(Request(0, 0, 8192))
    assert disk.serve(Request(1, 4096, 4096)) > 1.007 and disk.seeks == 1


def test_requests_queue_behind_a_spin_up_that_waits_for_the_spin_down():
    disk = Mechanism(HARD_DISK._replace(spin_down_s=2), SIZE, 0)
    disk.stop(10)
    disk.stop(10.5)
    assert [disk.serve(Request(at_s)) for at_s in (11, 15, 30)] == [20, 20, 30]
    assert (disk.stops_s, disk.starts_s) == ([10], [12])


def test_the_drives_own_timer_counts_from_the_last_request():
    disk = Mechanism(HARD_DISK._replace(timer_s=20), SIZE, 0)
    assert [disk.serve(Request(at_s)) for at_s in (19, 38, 100)] == [19, 38, 108]
    assert (disk.stops_s, disk.starts_s) == ([58], [100])


@pytest.mark.parametrize("depth, now_s, chosen", [(1, 0, 0), (2, 0, 1), (32, 0, 2), (32, 1, 0)])
def test_a_queue_serves_the_nearest_unless_the_oldest_is_overdue(depth, now_s, chosen):
    waiting = [Request(0, megabytes * MIB, 4096) for megabytes in (900, 500, 100, 300)]
    disk = Mechanism(HARD_DISK._replace(queue_depth=depth), SIZE, 0)
    assert disk.choose(waiting, now_s) == chosen


def seconds(action):
    began_s = time.monotonic()
    action()
    return time.monotonic() - began_s


def read_block(device, offset):
    with opened(device.node, os.O_RDONLY | os.O_DIRECT) as fd:
        assert os.preadv(fd, [mmap.mmap(-1, 4096)], offset) == 4096


def test_a_stopped_disk_starts_once_for_all_who_wait(rig):
    disk = rig.disk(timing=QUICK_TO_START)
    disk.motor.stop()
    assert (disk.motor.spinning, disk.motor.starts) == (False, 0)
    with ThreadPoolExecutor() as pool:
        assert seconds(lambda: list(pool.map(read_block, [disk] * 3, [0, MIB, 9 * MIB]))) >= 0.5
    assert (disk.motor.spinning, disk.motor.starts) == (True, 1)


def test_nothing_takes_time_while_a_test_sets_up(rig):
    disk = rig.disk(timing=HARD_DISK._replace(spin_up_s=3600))
    busy_s = disk.motor.report().busy_s
    disk.motor.stop()
    with disk.motor.untimed():
        durable_write(disk.source / "file", noise(3 * MIB))
    assert (disk.motor.starts, disk.motor.report().busy_s) == (1, busy_s)
    disk.replug()
    assert (disk.source / "file").read_bytes() == noise(3 * MIB)


@pytest.mark.parametrize("depth", [1, 32])
def test_requests_in_flight_together_save_seeks_only_with_a_queue(rig, depth):
    """They all arrive during a spin-up. In the order of the disk, none would need a seek."""
    disk = rig.disk(timing=QUICK_TO_START._replace(queue_depth=depth))
    offsets = [100 * MIB + n * MIB // 2 for n in range(24)]
    random.Random(0).shuffle(offsets)
    before = disk.motor.report().seeks
    disk.motor.stop()
    with opened(disk.node, os.O_RDONLY) as fd:
        def read_all():
            for offset in offsets:
                os.posix_fadvise(fd, offset, 4096, os.POSIX_FADV_WILLNEED)
            for offset in offsets:
                os.pread(fd, 4096, offset)

        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
        taken_s = seconds(read_all)
    seeks = disk.motor.report().seeks - before
    assert seeks > 16 if depth == 1 else seeks < 12
    assert taken_s >= 0.5 + 0.007 * seeks


def test_a_cheap_stick_writes_slowly(rig):
    stick = rig.stick(timing=CHEAP_STICK)
    assert seconds(lambda: durable_write(stick.folder / "file", bytes(3_000_000))) >= 0.3


def test_drowse_stops_the_motor_and_a_miss_waits_for_it(rig):
    disk = rig.disk(timing=QUICK_TO_START)
    (disk.source / "file").write_text("cold")
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    wait_until(lambda: not disk.motor.spinning, "the motor to stop")
    with mount.untouched():
        (mount.path / "file").stat()
    starts = disk.motor.starts
    assert seconds((mount.path / "file").read_text) >= 0.5
    assert disk.motor.starts == starts + 1
