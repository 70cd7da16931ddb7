"""How much of a stick a mount uses, beside its owner's files and other mounts."""

import os
import shutil
import threading
from contextlib import contextmanager

import pytest

from rig import MIB, durable_write, noise, wait_until

FILLING = {"hoard.fill": "on"}


def free_bytes(stick):
    return shutil.disk_usage(stick.path).free


def disk_with(rig, megabytes):
    disk = rig.disk()
    for number in range(megabytes // 2):
        (disk.source / f"file{number}").write_bytes(bytes([number % 256]) * (2 * MIB))
    return disk


def filled(rig, stick, megabytes, settings=None):
    """A mount with a tree that is larger than the stick, which it has filled as far as it will."""
    mount = rig.mount(disk_with(rig, megabytes), stick, {**FILLING, **(settings or {})})
    mount.command("hoard")
    return mount


@contextmanager
def never_full(stick):
    least, done = [free_bytes(stick)], threading.Event()

    def watch():
        while not done.wait(0.02):
            least[0] = min(least[0], free_bytes(stick))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    assert least[0] > 10 * MIB


def test_a_newcomer_gets_its_part_and_gives_it_back(rig):
    stick = rig.stick(240 * MIB)
    usable = free_bytes(stick)
    with never_full(stick):
        first = filled(rig, stick, 220)
        assert first.status("flash.used_bytes") > usable / 2
        [first_folder] = stick.folder.iterdir()
        first.sleep()
        durable_write(first.path / "pending", noise(3 * MIB))

        with first.untouched():
            second = filled(rig, stick, 220)
            for mount in (first, second):
                wait_until(lambda: 0.4 < mount.status("flash.size_bytes") / usable < 0.48,
                           "each mount to have half of nine tenths")
            second.command("hoard")
        assert sum(mount.status("flash.used_bytes") for mount in (first, second)) < 0.9 * usable
        assert second.status("flash.used_bytes") > usable / 5

    # Together they may wear the stick no faster than one mount alone.
    halves = [mount.status("flash.budget_bytes_per_day") for mount in (first, second)]
    second.unmount()
    shutil.rmtree(*(folder for folder in stick.folder.iterdir() if folder != first_folder))
    wait_until(lambda: first.status("flash.size_bytes") > 0.8 * usable, "the first to grow again")
    assert sum(halves) == pytest.approx(first.status("flash.budget_bytes_per_day"), rel=0.1)

    assert first.status("pending.changes") > 0
    first.cut_power()
    first.start()
    assert (first.path / "pending").read_bytes() == noise(3 * MIB)
    assert (first.path / "file77").read_bytes() == bytes([77]) * (2 * MIB)


@pytest.mark.unsanitized
def test_filler_gives_way_to_the_owners_files_and_pins_stay(rig):
    stick = rig.stick(280 * MIB)
    mount = filled(rig, stick, 260)
    mount.command("hoard", "--pin", mount.path / "file5")
    mount.sleep()
    assert free_bytes(stick) < 130 * MIB

    with mount.untouched():
        for number in range(5):
            wait_until(lambda: free_bytes(stick) > 32 * MIB, "room for the next file")
            with open(stick.path / f"own{number}", "wb") as own:
                os.posix_fallocate(own.fileno(), 0, 28 * MIB)
        mount.forget()
        assert (mount.path / "file5").read_bytes() == bytes([5]) * (2 * MIB)
    assert (mount.status("flash.state"), mount.status("flash.problem")) == ("ready", "")


@pytest.mark.unsanitized
def test_a_chosen_size_is_made_room_for_and_stays_reserved(rig):
    stick = rig.stick(280 * MIB)
    usable = free_bytes(stick)
    sharing = filled(rig, stick, 260)
    assert free_bytes(stick) < 150 * MIB

    reserving = rig.mount(rig.disk(), settings=FILLING)
    said = reserving.command("adopt", stick.folder, "--size", "150M").stdout
    assert "150 MiB" in said and "will fill" in said
    reserving.stick = stick
    reserving.remount()
    wait_until(lambda: sharing.status("flash.size_bytes") <= usable - 150 * MIB, "it to give way")
    assert reserving.status("flash.size_bytes") == 150 * MIB


@pytest.mark.unsanitized
def test_an_idle_mount_looks_at_the_room_without_a_request_to_the_stick(rig):
    stick = rig.stick()
    mount = rig.mount(rig.disk(), stick)
    mount.sleep()
    with open(stick.path / "own", "wb") as own, mount.paused():
        os.posix_fallocate(own.fileno(), 0, 100 * MIB)
        stick.sync()
        before = stick.counters()
    wait_until(lambda: mount.status("flash.size_bytes") < 130 * MIB, "the size to follow")
    assert stick.counters() == before
