"""When a real mount flushes and spins down, and what it does with a wake-up."""

import os
import threading
import time

import pytest

from rig import KIB, MIB, durable_write, noise, wait_until

# These wait far more than they compute.
pytestmark = pytest.mark.unsanitized


def mount_with_cold_files(rig, settings):
    disk = rig.disk()
    for n in range(4):
        (disk.source / f"cold{n}").mkdir()
        (disk.source / f"cold{n}/file").write_bytes(noise(KIB, n))
    return rig.mount(disk, rig.stick(), settings)


def flushes_after_absorbing(mount, n, size):
    """Writes during one sleep, ends it with a miss, and tells what the wake-up did."""
    mount.wait_for("disk.state", "asleep")
    with mount.untouched():
        for piece in range(size // (256 * KIB)):
            durable_write(mount.path / f"new{n}.{piece}", noise(256 * KIB, piece))
    (mount.path / f"cold{n}/file").read_bytes()
    mount.wait_for("disk.state", "asleep")
    return mount.status("pending.changes") == 0


@pytest.mark.parametrize("rule, sizes, flushed", [
    # 8 MiB of room. The threshold is 7.2 MiB.
    ("threshold", [7 * MIB, MIB // 2], [False, True]),
    # After two sleeps of 3 MiB, a third would not fit.
    ("lazy", [3 * MIB, 3 * MIB, MIB], [False, True, False]),
    ("full", [MIB], [True]),
])
def test_a_wake_up_flushes_by_its_rule(rig, rule, sizes, flushed):
    mount = mount_with_cold_files(rig, {"writeback.flush": rule, "writeback.limit": "8M",
                                        "disk.timeout": "300ms"})
    assert [flushes_after_absorbing(mount, n, size) for n, size in enumerate(sizes)] == flushed


def keep_up(action, mount, seconds):
    """Repeats the action with the disk awake at the start. Returns the wake-ups until then."""
    durable_write(mount.path / "waker", b"x")
    mount.flush()
    wakeups = mount.status("disk.wakeups")
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        action()
        time.sleep(0.2)
    return wakeups


@pytest.mark.parametrize("idle_from, state", [("miss", "asleep"), ("read", "awake")])
def test_hits_keep_the_disk_awake_only_if_idle_time_counts_from_reads(rig, idle_from, state):
    mount = mount_with_cold_files(rig, {"disk.idle_from": idle_from})
    mount.hoard_all()
    mount.settings["disk.timeout"] = "4s"
    mount.remount()
    wakeups = mount.status("disk.wakeups")
    with open(mount.path / "cold0/file", "rb", buffering=0) as file:
        def hit():
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert os.pread(file.fileno(), KIB, 0) == noise(KIB)
            return mount.status("disk.state")

        if state == "asleep":
            wait_until(lambda: hit() == "asleep", "a sleep among hits")
        else:
            wakeups = keep_up(hit, mount, 7)
    assert (mount.status("disk.state"), mount.status("disk.wakeups")) == (state, wakeups)


def test_a_disk_that_others_keep_busy_is_stopped_only_once_they_are_done(rig):
    disk, stops = rig.disk(), rig.folder() / "stops"
    done = threading.Event()

    def write_beside_the_source():
        while not done.wait(0.1):
            durable_write(disk.source.parent / "log", noise(4 * KIB))

    other = threading.Thread(target=write_beside_the_source)
    other.start()
    try:
        mount = rig.mount(disk, rig.stick(), {"disk.timeout": "300ms", "disk.control": "command",
                                              "disk.command": f"touch {stops}"})
        time.sleep(6)
        assert not stops.exists()
    finally:
        done.set()
        other.join()
    mount.wait_for("disk.state", "asleep")
    wait_until(stops.exists, "the command that stops the disk")


def test_the_time_out_learns_from_long_sleeps_and_outlasts_a_remount(rig):
    # A cheap spin-up, so that a short sleep is long for this disk.
    mount = mount_with_cold_files(rig, {
        "disk.timeout": None, "disk.spinup_joules": 1, "disk.spindown_joules": 0.6,
        "disk.spinup_time": "100ms", "disk.spindown_time": "0"})
    first = mount.status("disk")
    assert first["profile"] == "custom"
    assert first["break_even_ms"] == round(1000 * (1.6 - 0.1 * 0.15) / (1.6 - 0.15))
    for n in range(2):
        mount.wait_for("disk.state", "asleep")
        (mount.path / f"cold{n}/file").read_bytes()
    learnt = mount.status("disk.timeout_ms")
    assert learnt < 0.6 * 505  # it starts at the experts' mean
    mount.remount()
    assert mount.status("disk.timeout_ms") < 0.6 * 505


def test_overflows_move_room_to_the_writeback_area(rig):
    mount = mount_with_cold_files(rig, {"flash.size": "64M", "areas.lend": "off"})
    assert mount.status("flash.write_bytes_per_s") > 0
    rooms = []
    for n in range(2):
        mount.sleep()
        rooms.append(mount.status("areas.writeback.room_bytes"))
        for piece in range(rooms[-1] // MIB + 1):
            durable_write(mount.path / f"new{piece}", noise(MIB, n))
        assert mount.status("disk.state") == "awake"
    mount.sleep()
    assert rooms[0] < rooms[1] < mount.status("areas.writeback.room_bytes") <= 32 * MIB


def test_a_change_is_flushed_at_its_greatest_age_counted_from_when_it_was_made(rig):
    mount = mount_with_cold_files(rig, {"writeback.max_age": "4s"})
    for n in range(2):
        mount.sleep()
        time.sleep(4.5 * n)  # longer than that age, but with nothing pending
        began_s = time.monotonic()
        durable_write(mount.path / f"note{n}", b"x")
        mount.wait_for("pending.changes", 0, timeout_s=30)
        assert time.monotonic() - began_s >= 4
