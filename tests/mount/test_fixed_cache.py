"""With flash.fixed, pending data is on the cache alone: far more of it fits, and none is lost."""

import errno
import os
import random
import signal
from pathlib import Path

import pytest

from model import CHECK_INVARIANTS
from model.concurrent import Crowd
from rig import (KIB, MIB, Stick, assert_same, drop_caches, durable_write, fails_with, noise,
                 opened, snapshot, wait_until)
from rig.changes import OLD_FILES, asleep_and_cached, asleep_with_changes

FIXED = {"flash.fixed": "on", "writeback.limit": "8M"}
PIECE = 256 * KIB
FILM_BYTES = 80 * MIB


def download(path, size=FILM_BYTES):
    """Writes noise in random order, as a torrent client does, and returns it."""
    contents = noise(size)
    offsets = list(range(0, len(contents), PIECE))
    random.Random(1).shuffle(offsets)
    with opened(path) as fd:
        for offset in offsets:
            os.pwrite(fd, contents[offset:offset + PIECE], offset)
        os.fsync(fd)
    return contents


def read_afresh(mount, name):
    mount.forget()
    return (mount.path / name).read_bytes()


def peak_memory(mount):
    return int(Path(f"/proc/{mount.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * KIB


@pytest.mark.unsanitized
def test_a_download_far_past_the_limit_leaves_the_disk_asleep_and_stays_out_of_ram(rig):
    mount = asleep_and_cached(rig, FIXED)
    with mount.untouched():
        film = download(mount.path / "film")
        assert read_afresh(mount, "film") == film
    assert mount.status("pending.bytes") >= FILM_BYTES
    mount.flush()
    assert peak_memory(mount) < FILM_BYTES * 2 / 3
    mount.unmount()
    assert (mount.disk.source / "film").read_bytes() == film


@pytest.mark.parametrize("fixed", ["on", "off"])
def test_it_is_recovered_after_a_power_cut_whatever_the_setting_is_then(rig, fixed):
    mount = asleep_and_cached(rig, FIXED)
    film = download(mount.path / "film")
    download(mount.path / "edited", 20 * MIB)
    expected = snapshot(mount.path)
    mount.cut_power()
    export = rig.folder()
    rig.drowse("recover", mount.disk.source, "--flash", mount.stick.folder, "--to", export)
    assert (export / "film").read_bytes() == film
    mount.settings["flash.fixed"] = fixed
    mount.start()
    assert_same(snapshot(mount.path), expected)
    mount.unmount()
    assert_same(snapshot(mount.disk.source), expected)


def test_what_was_flushed_is_read_from_the_cache_and_not_written_there_again(rig):
    mount = asleep_and_cached(rig, FIXED)
    film = download(mount.path / "film", 20 * MIB)
    mount.stick.sync()
    before = mount.stick.counters()
    mount.hoard_all()
    (mount.path / "film").rename(mount.path / "seen")
    with opened(mount.path / "seen") as fd:
        os.pwrite(fd, b"changed on the disk", MIB)
    mount.sleep_cold()
    with mount.untouched():
        assert read_afresh(mount, "seen") == film[:MIB] + b"changed on the disk" + film[MIB + 19:]
    assert mount.stick.counters().since(before).written_bytes < 5 * MIB
    assert "100%" in mount.drowse("hoard", "--list", mount.path / "seen").stdout


def test_a_small_file_that_was_flushed_outlasts_the_journal(rig):
    mount = asleep_and_cached(rig, FIXED)
    durable_write(mount.path / "letter", noise(20 * KIB))
    mount.sleep_cold()
    mount.remount()
    mount.sleep()
    with mount.untouched():
        assert (mount.path / "letter").read_bytes() == noise(20 * KIB)


def test_flushed_data_gives_way_to_an_outside_change_and_to_new_data(rig):
    mount = asleep_and_cached(rig, FIXED, beside=True)
    for round_ in range(3):
        with mount.untouched():
            download(mount.path / f"film{round_}")
        mount.sleep_cold()
    wait_until(lambda: sum(path.stat().st_size for path in mount.stick.files("J*.LOG"))
               < 2 * FILM_BYTES, "old journal files to go")
    with opened(mount.disk.source / "film2") as fd:
        os.pwrite(fd, b"outside", MIB)
    mount.require_to_show_the_source()


def test_a_download_past_half_of_the_cache_goes_on_to_the_disk(rig):
    mount = rig.mount(rig.disk(), rig.stick(128 * MIB), FIXED)
    mount.sleep()
    film = download(mount.path / "film")
    assert mount.status("disk.state") == "awake"
    assert read_afresh(mount, "film") == film
    mount.unmount()
    assert (mount.disk.source / "film").read_bytes() == film


@pytest.mark.parametrize("fault", [Stick.pull, Stick.cut])
@pytest.mark.parametrize("remount", [False, True])
def test_a_cache_that_goes_gives_errors_and_its_changes_apply_when_it_returns(rig, fault, remount):
    mount, _ = asleep_with_changes(rig, FIXED, beside=True)
    download(mount.path / "new/film", 4 * MIB)
    expected = snapshot(mount.path)
    older = snapshot(mount.disk.source)
    fault(mount.stick)
    drop_caches()
    with fails_with(errno.EIO):
        read_afresh(mount, "new/film")
    assert read_afresh(mount, "kept") == OLD_FILES["kept"]
    wait_until(lambda: "new/film" in (mount.status("pending.problem") or ""), "the file's name")
    assert mount.command("flush", check=False).returncode == 1
    assert_same(snapshot(mount.disk.source), older)

    if remount:
        os.kill(mount.pid, signal.SIGTERM)
        assert mount.wait_for_exit() == 1 and "Mount again" in mount.log()
    if mount.stick.plugged:
        mount.stick.pull()
    mount.stick.plug()
    if remount:
        mount.start()
    else:
        mount.adopt(mount.stick)
    assert_same(snapshot(mount.path), expected)
    mount.unmount()
    assert_same(snapshot(mount.disk.source), expected)


def test_deleting_the_files_that_lack_data_lets_the_other_changes_through(rig):
    mount = asleep_and_cached(rig, FIXED)
    (mount.path / "kept").rename(mount.path / "moved")
    durable_write(mount.path / "lost", noise(MIB))
    mount.stick.pull()
    assert mount.command("flush", check=False).returncode == 1
    (mount.path / "lost").unlink()
    mount.forget()
    mount.stick = None
    mount.unmount()
    assert (mount.disk.source / "moved").read_bytes() == OLD_FILES["kept"]


def test_damaged_data_is_an_error_and_never_reaches_a_program_or_the_disk(rig):
    mount = asleep_and_cached(rig, FIXED, beside=True)
    durable_write(mount.path / "file", noise(MIB))
    journal = mount.stick.files("J*.LOG")[-1]
    with opened(journal) as fd:
        os.pwrite(fd, b"damage", journal.stat().st_size // 2)
    with fails_with(errno.EIO):
        read_afresh(mount, "file")
    assert mount.command("flush", check=False).returncode == 1
    assert not (mount.disk.source / "file").exists()


@pytest.mark.seeds(1, 10)
@pytest.mark.threads
@pytest.mark.limit(300)
def test_a_busy_workload_gets_the_same_results_across_sleeps_and_flushes(rig, seed):
    mount = rig.mount(rig.disk(), rig.stick(), FIXED, env=CHECK_INVARIANTS)
    crowd = Crowd(rig, mount, seed)
    with crowd.working():
        for _ in range(5):
            mount.sleep()
            crowd.let_work(60)
            mount.forget()
            mount.flush()
            crowd.let_work(20)
    crowd.unmount_and_compare()
