"""A damaged stick never makes drowse serve a wrong byte; `check` and `recover` deal with it."""

import json
import os
import random
from itertools import product

import pytest

from rig import KIB, MIB, assert_same, drop_caches, durable_write, noise, opened, snapshot
from rig.changes import NEW_FILES, asleep_and_cached, asleep_with_changes


def flip_bit(path, offset):
    with opened(path) as fd:
        os.pwrite(fd, bytes([os.pread(fd, 1, offset)[0] ^ 0x10]), offset)


def written_length(path):
    return len(path.read_bytes().rstrip(b"\0"))


def flip_bits(path):
    length, dice = written_length(path), random.Random(1)
    for _ in range(20 if length else 0):
        flip_bit(path, dice.randrange(length))


def overwrite(path, contents):
    with opened(path) as fd:
        os.write(fd, contents)


DAMAGE = {
    "flipped": flip_bits,
    "truncated": lambda path: os.truncate(path, written_length(path) // 2),
    "emptied": lambda path: os.truncate(path, 0),
    "garbage": lambda path: overwrite(path, noise(path.stat().st_size)),
    "missing": os.unlink,
}


def check(mount):
    result = mount.drowse("check", mount.disk.source, "--flash", mount.stick.folder, "--json",
                          check=False)
    report = json.loads(result.stdout)
    assert result.returncode == int(report["damaged"])
    return report


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["S*.SEG", "CATALOG.DB", "*"])
def test_damage_to_clean_data_costs_only_the_cache(rig, files, damage):
    mount, expected = asleep_with_changes(rig)
    mount.unmount()
    assert mount.stick.files(files)
    for path in mount.stick.files(files):
        DAMAGE[damage](path)
    mount.start(ready=False)
    assert_same(snapshot(mount.path), expected)

    # The stick can still be made to work.
    mount.eject()
    mount.adopt(mount.stick)
    mount.command("hoard")
    mount.sleep()
    with mount.untouched():
        assert_same(snapshot(mount.path), expected)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["S*.SEG", "CATALOG.DB*"])
def test_pending_changes_need_only_the_journal(rig, files, damage):
    mount, expected = asleep_with_changes(rig)
    mount.kill()
    for path in mount.stick.files(files):
        DAMAGE[damage](path)
    mount.start(ready=False)
    assert_same(snapshot(mount.path), expected)
    mount.unmount()
    assert_same(snapshot(mount.path), expected)


@pytest.mark.parametrize("damage", ["flipped", "truncated", "garbage"])
def test_damage_under_a_running_daemon_is_never_served(rig, damage):
    mount, expected = asleep_with_changes(rig)
    for path in mount.stick.files():
        DAMAGE[damage](path)
    drop_caches()
    assert_same(snapshot(mount.path), expected)
    mount.unmount()
    assert_same(snapshot(mount.path), expected)


def test_a_stick_of_fake_capacity_is_dropped_and_nothing_is_lost(rig):
    """Past its real size such a stick takes every write and reads back other bytes."""
    disk = rig.disk()
    for number in range(40):
        (disk.source / str(number)).write_bytes(noise(512 * KIB, number))
    mount = rig.mount(disk, rig.stick())
    mount.hoard_all()
    mount.sleep()
    durable_write(mount.path / "pending", noise(MIB))
    real_bytes = 4 * MIB
    for path in mount.stick.files("S*.SEG") + mount.stick.files("J*.LOG"):
        good = path.read_bytes()[:real_bytes]
        overwrite(path, good.ljust(path.stat().st_size, b"\xff"))
        real_bytes -= len(good)
    drop_caches()

    for number in range(40):
        assert (mount.path / str(number)).read_bytes() == noise(512 * KIB, number)
    mount.wait_for("flash.state", "failed")
    assert mount.status("flash.problem")
    mount.unmount()
    assert (disk.source / "pending").read_bytes() == noise(MIB)


def crash_after_ten_commits(rig):
    mount = asleep_and_cached(rig)
    for number in range(10):
        durable_write(mount.path / f"commit{number}", noise(50_000, number))
    mount.kill()
    return mount, max(mount.stick.files("J*.LOG"), key=written_length)


def surviving_commits(root):
    """The last one may have been cut short, as any write in a crash may."""
    found = [path.read_bytes() for path in sorted(root.glob("commit*"))]
    whole = [contents == noise(50_000, number) for number, contents in enumerate(found)]
    assert all(whole[:-1]) and noise(50_000, len(found) - 1).startswith(found[-1])
    return sum(whole)


def test_a_damaged_journal_yields_what_is_valid_and_reports_the_rest(rig):
    mount, journal = crash_after_ten_commits(rig)
    flip_bit(journal, written_length(journal) * 55 // 100)
    report = check(mount)
    assert report["damaged"] and report["journal_damaged_bytes"] > 0
    mount.start()
    assert surviving_commits(mount.path) >= 5
    assert "damaged" in mount.status("notice")


def test_a_journal_that_ends_in_mid_record_yields_all_before_it(rig):
    mount, journal = crash_after_ten_commits(rig)
    os.truncate(journal, written_length(journal) * 75 // 100)
    mount.start()
    assert surviving_commits(mount.path) == 7


def test_a_journal_that_is_missing_is_reported(rig):
    mount, _ = crash_after_ten_commits(rig)
    for journal in mount.stick.files("J*.LOG"):
        journal.unlink()
    assert check(mount)["damaged"]
    mount.start()
    assert not list(mount.path.glob("commit*"))
    assert mount.status("notice")


def test_check_passes_a_sound_stick_counts_its_changes_and_writes_nothing(rig):
    mount, _ = asleep_with_changes(rig)
    mount.kill()
    before = snapshot(mount.stick.path, identity=True)
    report = check(mount)
    assert not report["damaged"] and min(report[key] for key in ("pending_changes", "blocks",
                                                                 "rows")) > 0
    assert_same(snapshot(mount.stick.path, identity=True), before)
    mount.start()
    mount.unmount()
    assert check(mount)["pending_changes"] == 0


# A missing segment is no damage: a crash just after reclaiming one leaves the same.
@pytest.mark.parametrize("files, damage", [
    *product(["S*.SEG", "CATALOG.DB"], ["flipped", "truncated", "garbage"]),
    ("CATALOG.DB", "missing")])
def test_check_finds_damage(rig, files, damage):
    mount = asleep_and_cached(rig)
    mount.unmount()
    for path in mount.stick.files(files):
        DAMAGE[damage](path)
    assert check(mount)["damaged"]


def test_recover_exports_pending_changes_and_leaves_source_and_stick_alone(rig):
    mount, expected = asleep_with_changes(rig)
    edited = (mount.path / "edited").read_bytes()
    mount.kill()
    source, stick, export = mount.disk.source, mount.stick, rig.folder()
    before = snapshot(source), snapshot(stick.path)
    rig.drowse("recover", source, "--flash", stick.folder, "--to", export)
    for path, contents in {**NEW_FILES, "edited": edited}.items():
        assert (export / path).read_bytes() == contents
    assert snapshot(export)["new/file"] == expected["new/file"]
    assert_same(snapshot(source), before[0])
    assert_same(snapshot(stick.path), before[1])


@pytest.mark.parametrize("files, make_newer", [
    ("LABEL", lambda old: old.replace(b"DRLB\1", b"DRLB\2")),
    ("J*.LOG", lambda old: old.replace(b"DRJF\2", b"DRJF\3")),
    ("CATALOG.DB", lambda old: old[:63] + b"\3" + old[64:])])
def test_a_file_of_a_newer_version_is_refused_untouched(rig, files, make_newer):
    mount, _ = asleep_with_changes(rig)
    mount.kill()
    path = mount.stick.files(files)[-1]
    before = make_newer(path.read_bytes())
    path.write_bytes(before)
    assert "newer" in mount.refusal()
    assert path.read_bytes() == before
