"""Power cuts on real block devices, and what follows when the stick is then missing."""

import os
import random
import subprocess
import time

import pytest

from rig import assert_same, differences, durable_write, noise, snapshot, wait_until
from rig.changes import NEW_FILES, asleep_and_cached, asleep_with_changes, require_contents
from rig.programs import GIT_ENVIRONMENT, git, make_project, sql
from rig.tracing import RENAMES, killed_at

pytestmark = pytest.mark.sources

# Each prints a number only once that much is durable.
SQLITE_WRITER = """
while :; do
    sqlite3 -bail "$1" "pragma synchronous=extra; begin;
        insert into t(data) values (randomblob(9000)); update total set n = n + 1; commit;
        select n from total" || exit
done
"""
GIT_WRITER = """
cd "$1"
while :; do
    date +%N >>notes && git add notes && git commit -qm Note && git rev-list --count HEAD || exit
done
"""


def start_writer(script, path, output):
    with open(output, "w") as file:
        return subprocess.Popen(["sh", "-c", script, "writer", path], stdout=file, cwd="/",
                                stderr=subprocess.DEVNULL, env={**os.environ, **GIT_ENVIRONMENT})


@pytest.mark.seeds(2, 20)
@pytest.mark.limit(300)
def test_sqlite_and_git_keep_all_that_they_committed(rig, seed):
    disk, outputs, dice = rig.disk(), rig.folder(), random.Random(seed)
    project = make_project(disk.source / "project")
    git(project, "config", "core.fsync", "all")
    databases = [disk.source / "wal", disk.source / "delete"]
    for database in databases:
        sql(database, f"pragma journal_mode={database.name}; create table t(data);"
            "create table total(n); insert into total values (0);")
    mount = rig.mount(disk, rig.stick())

    def acknowledged(path):
        return int(("0 " + (outputs / path.name).read_text()).split()[-1])

    for moment in ("asleep", "flushing", "flushing", "awake"):
        mount.hoard_all()
        if moment != "awake":
            mount.sleep()
        writers = [start_writer(SQLITE_WRITER, path, outputs / path.name) for path in databases]
        writers.append(start_writer(GIT_WRITER, project, outputs / project.name))
        wait_until(lambda: all(map(acknowledged, [*databases, project])), "the first commits", 60)
        time.sleep(dice.uniform(0, 0.3))
        if moment == "flushing":
            writers.append(rig.drowse.start("flush", mount.path, log=outputs / "flush"))
            time.sleep(dice.uniform(0, 0.08))
        mount.cut_power(lambda: [writer.wait(60) for writer in writers])

        mount.start()
        for database in databases:
            check, rows, total = sql(database, "pragma integrity_check; select count(*) from t;"
                                     "select n from total").split()
            assert (check, rows) == ("ok", total) and int(rows) >= acknowledged(database)
        for lock in project.glob(".git/**/*.lock"):
            lock.unlink()
        git(project, "fsck", "--strict")
        # git does not sync the folder after it renames a branch into place.
        if moment == "asleep":
            assert int(git(project, "rev-list", "--count", "HEAD")) >= acknowledged(project) - 1


@pytest.mark.parametrize("state", ["awake", "asleep", "no-stick"])
def test_what_was_synced_survives(rig, state):
    mount = rig.mount(rig.disk(), None if state == "no-stick" else rig.stick())
    if state == "asleep":
        mount.sleep()
    (mount.path / "folder").mkdir()
    durable_write(mount.path / "folder/file", noise(300_000))
    mount.cut_power()
    mount.start()
    assert (mount.path / "folder/file").read_bytes() == noise(300_000)


def test_what_was_written_before_a_sleep_is_synced_by_it(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    (mount.path / "file").write_text("written while awake")
    mount.sleep()
    mount.cut_power()
    assert (mount.disk.source / "file").read_text() == "written while awake"


@pytest.mark.unsanitized
def test_what_was_not_synced_reaches_the_stick_within_5_s(rig):
    mount = asleep_and_cached(rig)
    (mount.path / "file").write_text("never synced")
    time.sleep(5)
    mount.cut_power()
    mount.start()
    assert (mount.path / "file").read_text() == "never synced"


def boot_without_the_stick(rig):
    """Returns the mount, the stick, and the tree with and without the stick's changes."""
    mount, newer = asleep_with_changes(rig)
    stick = mount.stick
    mount.cut_power()
    older = snapshot(mount.disk.source)
    assert differences(older, newer)
    stick.unplug()
    mount.stick = None
    mount.start()
    return mount, stick, newer, older


@pytest.mark.parametrize("returns", ["while mounted", "at the next mount"])
def test_a_missing_stick_is_announced_and_its_changes_are_applied_on_its_return(rig, returns):
    mount, stick, newer, older = boot_without_the_stick(rig)
    assert "stick" in mount.status("notice") and mount.status("notice") in mount.log()
    assert_same(snapshot(mount.path), older)

    if returns == "while mounted":
        stick.plug()
        mount.adopt(stick)
    else:
        mount.unmount()
        stick.plug()
        mount.stick = stick
        mount.start()
    assert_same(snapshot(mount.path), newer)
    mount.unmount()
    assert_same(snapshot(mount.disk.source), newer)


@pytest.mark.parametrize("where", ["through the mount", "while unmounted"])
def test_if_the_tree_changed_meanwhile_the_sticks_changes_are_exported(rig, where):
    mount, stick, _, _ = boot_without_the_stick(rig)
    if where == "while unmounted":
        mount.unmount()
    (mount.path / "edited").write_text("edited again")
    (mount.path / "last").write_text("the same new name")
    expected = snapshot(mount.path)
    if where == "while unmounted":
        mount.start()

    stick.plug()
    mount.adopt(stick)
    assert mount.status("notice")
    mount.unmount()
    require_contents(mount.path, *NEW_FILES.values())
    if where == "through the mount":
        [export] = mount.path.glob("drowse-recovered-*")
        assert (export / "new/file").read_bytes() == NEW_FILES["new/file"]
        del expected["."]
        assert_same({path: entry for path, entry in snapshot(mount.path).items()
                     if path != "." and not path.startswith(export.name)}, expected)
    assert (mount.path / "edited").read_text() == "edited again"
    assert (mount.path / "last").read_text() == "the same new name"


def test_changes_on_a_missing_stick_are_not_forgotten_when_another_is_used(rig):
    mount, stick, _, _ = boot_without_the_stick(rig)
    mount.adopt(rig.stick())
    mount.sleep()
    durable_write(mount.path / "meanwhile", b"x")
    mount.eject()
    stick.plug()
    mount.adopt(stick)
    mount.unmount()
    require_contents(mount.path, *NEW_FILES.values(), b"x")


def cut_in_mid_flush(rig, calls, number, disk_keeps_all):
    """Returns None if the flush has fewer such calls than that."""
    mount, newer = asleep_with_changes(rig)
    with mount.disk.behind() as plain:
        older = snapshot(plain)
    with killed_at(mount, calls, number):
        finished = mount.command("flush", check=False).returncode == 0
    if finished:
        return None
    if disk_keeps_all:
        mount.disk.sync()
    mount.cut_power()
    return mount, older, newer


MID_FLUSH = [("syncfs", False), (RENAMES, True), ("unlinkat", True), ("utimensat", True)]


@pytest.mark.limit(300)
@pytest.mark.parametrize("calls, disk_keeps_all", MID_FLUSH)
@pytest.mark.parametrize("stick", ["kept", "lost"])
def test_a_cut_in_mid_flush_leaves_no_file_missing_or_misnamed(rig, calls, disk_keeps_all, stick,
                                                               long):
    number = 1
    while cut := cut_in_mid_flush(rig, calls, number, disk_keeps_all):
        mount, older, newer = cut
        if stick == "lost":
            mount.stick.unplug()
            mount.stick = None
        mount.start()
        mount.unmount()
        found = snapshot(mount.disk.source)
        print(f"cut at call {number}")
        if stick == "kept" or found.keys() != older.keys():
            assert_same(found, newer)
        else:
            assert_same(found, older)
        number += 1 if long or calls == "syncfs" else 1 + number
    assert number > 1, f"a flush makes no {calls} call"


@pytest.mark.parametrize("calls", ["syncfs", "fdatasync", RENAMES])
def test_cuts_in_one_recovery_after_another_lose_nothing(rig, calls):
    mount, newer = asleep_with_changes(rig)
    stick, cuts = mount.stick, 0
    mount.cut_power()
    for number in (1, 1, 2, 3):
        stick.unplug()  # or the daemon would find it, and recover before it is traced
        mount.stick = None
        mount.start()
        with killed_at(mount, calls, number):
            stick.plug()
            cuts += any(mount.command(*command, check=False).returncode != 0
                        for command in (["adopt", stick.folder], ["flush"]))
        mount.stick = stick
        mount.cut_power()
    assert cuts > 0
    mount.start()
    mount.unmount()
    assert_same(snapshot(mount.disk.source), newer)
