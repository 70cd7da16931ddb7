"""What indexers and backup tools know a file by: its inode number and its birth time."""

import os
import platform
import re
import time

import pytest

from rig import MIB, run
from rig.process import cannot_run


def numbers(root):
    return {path.name: path.lstat().st_ino for path in root.iterdir()}


def make_files(root, prefix):
    for number in range(60):
        (root / f"{prefix}{number}").touch()


def birth_ns(path):
    return int(run("stat", "-c", "%.9W", path).stdout.replace(".", ""))


@pytest.mark.sources
def test_inode_numbers_fit_in_32_bits_and_stay(rig):
    disk = rig.disk()
    make_files(disk.source, "old")
    mount = rig.mount(disk, rig.stick())
    given = {}
    for round in range(2):
        mount.sleep()
        make_files(mount.path, f"asleep{round}-")
        (mount.path / f"asleep{round}-59").touch()
        given |= numbers(mount.path)
        (mount.path / f"asleep{round}-59").unlink()
        mount.flush()
        make_files(mount.path, f"awake{round}-")
        mount.remount()
        now = numbers(mount.path)
        assert all(given.setdefault(name, number) == number for name, number in now.items())
    own = [number for name, number in given.items() if name.startswith("asleep")]
    assert len(set(own)) == 120 and len(set(now.values())) == len(now)
    assert max(given.values()) < 2**32


@pytest.mark.unsanitized
def test_inode_numbers_differ_in_their_low_bits_where_the_disks_need_more(rig):
    disk = rig.disk(size=4 * MIB * MIB, kind="xfs", mkfs=("-l", "size=64m"))
    for number in range(4):  # one in each of XFS's groups
        (disk.source / f"folder{number}").mkdir()
    make_files(disk.source, "old")
    before = numbers(disk.source)
    assert max(before.values()) >= 2**32
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    make_files(mount.path, "new")
    now = numbers(mount.path)
    new = {number % 2**32 for name, number in now.items() if name not in before}
    assert before.items() <= now.items()
    assert len(new) == 60 and not new & {number % 2**32 for number in before.values()}


@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_a_birth_time_is_the_disks_or_the_moment_of_creation_and_stays(rig, state):
    if tuple(map(int, re.findall(r"\d+", platform.release())[:2])) < (6, 6):
        cannot_run("the kernel asks a FUSE daemon for birth times from Linux 6.6")
    disk = rig.disk()
    old, new = disk.source / "old", disk.source / "new"
    old.touch()
    born = birth_ns(old)
    mount = rig.mount(disk, rig.stick())
    if state == "asleep":
        mount.sleep()
    before_ns = time.time_ns() - 20_000_000  # the kernel's clock for files lags by a tick
    new.touch()
    wanted = {old: born, new: birth_ns(new)}
    assert before_ns <= wanted[new] <= time.time_ns()
    assert birth_ns(old) == born and mount.status("disk.state") == state
    for step in (mount.flush, mount.remount):
        step()
        for path in wanted:
            os.truncate(path, 10)
        mount.forget()
        assert {path: birth_ns(path) for path in wanted} == wanted
