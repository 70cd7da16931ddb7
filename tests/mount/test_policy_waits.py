"""How often a person waits, with default settings and a disk that takes real time to start."""

import os
import random
import time

import pytest

from rig import HARD_DISK, KIB, MIB, noise, opened, wait_until
from test_policy import DEFAULTS, make_files, play

# These wait far more than they compute.
pytestmark = pytest.mark.unsanitized


def forget_contents(disk):
    """Otherwise the kernel serves what the test has just written, and nobody waits for the disk."""
    disk.sync()
    for path in disk.source.rglob("*.*"):
        with opened(path, os.O_RDONLY) as fd:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)


def asleep_with(rig, folder, sizes, timing=HARD_DISK, stick_size=256 * MIB):
    disk = rig.disk(timing=timing)
    with disk.motor.untimed():
        make_files(disk.source / folder, sizes)
        forget_contents(disk)
        mount = rig.mount(disk, rig.stick(stick_size), DEFAULTS)
        mount.sleep()
    wait_until(lambda: not disk.motor.spinning, "the motor to stop")
    return mount, disk.motor


def leaf_through_photos(rig, timing, count):
    mount, motor = asleep_with(rig, "photos", {f"{n}.jpg": 2 * MIB for n in range(20)}, timing)
    chance = random.Random()
    order = chance.sample(range(20), count)
    for n in order:
        assert (mount.path / f"photos/{n}.jpg").read_bytes() == noise(2 * MIB, n)
        time.sleep(chance.uniform(5, 14) if n != order[-1] else 0)
    assert (motor.starts, len(motor.report().stops_s)) == (1, 1), f"in the order {order}"
    assert mount.status("waits.count") == 1
    return mount


@pytest.mark.long
@pytest.mark.limit(300)
def test_ten_photos_cost_one_start_of_8_s_which_is_remembered(rig):
    mount = leaf_through_photos(rig, HARD_DISK, 10)
    assert mount.status("disk.break_even_ms") >= 20_000
    mount.remount()
    assert mount.status("disk.break_even_ms") >= 20_000


def test_three_photos_cost_one_start_of_a_quick_disk_too(rig):
    leaf_through_photos(rig, HARD_DISK._replace(spin_up_s=1), 3)


@pytest.mark.long
@pytest.mark.limit(300)
def test_an_album_costs_one_start_and_the_disk_stops_while_it_plays(rig):
    sizes = {f"Track {n}.mp3": 1200 * KIB for n in range(1, 4)}
    mount, motor = asleep_with(rig, "album", sizes)
    for seed, (name, size) in enumerate(sizes.items()):
        assert play(mount.path / "album" / name, 40 * KIB) == noise(size, seed)
    assert (motor.starts, motor.spinning) == (1, False)
    assert mount.status("waits.count") == 1


@pytest.mark.long
@pytest.mark.limit(300)
def test_the_disk_is_started_ahead_of_a_film_that_does_not_fit_the_stick(rig):
    timing = HARD_DISK._replace(spin_up_s=2)
    mount, motor = asleep_with(rig, "films", {"film.mkv": 130 * MIB}, timing, 96 * MIB)
    assert play(mount.path / "films/film.mkv", MIB) == noise(130 * MIB)
    assert motor.starts >= 2
    assert mount.status("waits.count") == 1, mount.command("why").stdout
