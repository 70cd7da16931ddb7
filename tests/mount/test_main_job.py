"""Real programs in a real source tree, while the disk's counters stand still."""

import errno
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import (NOBODY, ROOT, as_user, assert_same, drop_caches, durable_write, fails_with, noise,
                 run, snapshot)
from rig.programs import git, make_project, sql
from rig.tracing import traced


def save_like_an_editor(path, contents):
    swap, backup = path.with_name(f".{path.name}.swp"), path.with_name(path.name + "~")
    durable_write(swap, contents)
    path.rename(backup)
    durable_write(path, contents)
    shutil.copymode(backup, path)
    backup.unlink()
    swap.unlink()


def commit_from_two_processes(database, user):
    assert sql(database, "pragma journal_mode=wal; create table t(who, data);", user) == "wal"
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda who: sql(database, "pragma synchronous=full;"
                                      + f"insert into t values ({who}, randomblob(3000));" * 100,
                                      user), (1, 2)))
    assert sql(database, "pragma integrity_check; select count(*) from t group by who;",
               user).split() == ["ok", "100", "100"]


@pytest.mark.parametrize("user", [ROOT, NOBODY], ids=["root", "ordinary-user"])
def test_git_make_tar_an_editor_and_sqlite_work_while_the_disk_sleeps(rig, user):
    disk = rig.disk()
    project = make_project(disk.source / "project")
    shutil.copytree("/usr/include/linux", disk.source / "headers")
    run("chown", "-R", f"{user.uid}:{user.gid}", disk.source)
    mount = rig.mount(disk, rig.stick(owner=user), user=user)
    mount.hoard_all()
    mount.sleep()

    with mount.untouched():
        run("make", "-j2", "-C", project, user=user)
        edited = project / "src/base/map.c"
        as_user(user, lambda: save_like_an_editor(edited, b"/* Edited. */\n" + edited.read_bytes()))
        rebuilt = run("make", "-C", project, user=user).stdout
        assert "map.c" in rebuilt and "text.c" not in rebuilt

        assert git(project, "status", "--porcelain", user=user) == " M src/base/map.c\n"
        for command in ("checkout -qb work", "commit -qam Edit", "checkout -q -", "merge -q work",
                        "gc -q --prune=now", "fsck --strict"):
            git(project, *command.split(), user=user)

        run("sh", "-ec", f"cd {mount.path}; tar cf a.tar headers; mkdir copy; tar xf a.tar -C copy;"
            "diff -r headers copy/headers; rm -r headers/netfilter", user=user)
        commit_from_two_processes(mount.path / "notes.db", user)
        shown = as_user(user, lambda: snapshot(mount.path))

    assert mount.status("pending.changes") > 0
    mount.unmount()
    assert_same(snapshot(disk.source), shown)
    assert sql(disk.source / "notes.db", "pragma integrity_check") == "ok"
    git(project, "fsck", "--strict", user=user)


@pytest.fixture
def home(rig):
    """Asleep and indexed, with no contents on the stick."""
    disk = rig.disk()
    (disk.source / "a/b").mkdir(parents=True)
    (disk.source / "a/b/large").write_bytes(noise(3_000_000))
    (disk.source / "a/small").write_text("small")
    (disk.source / "a/link").symlink_to("b/large")
    os.setxattr(disk.source / "a/small", "user.tag", b"red")
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    return mount


def browse_and_change(root):
    run("bash", "-ec", "cd a; ls -laR ..; df .; du -s ..; compgen -f b/; ! cat .missing", cwd=root)
    with fails_with(errno.ENOENT):
        (root / "a/b/no/such/file").stat()
    assert os.readlink(root / "a/link") == "b/large"
    assert os.getxattr(root / "a/small", "user.tag") == b"red"
    with open(root / "a/b/large", "r+b", buffering=0) as file:
        file.seek(1_000_001)
        file.write(b"patch")
        file.truncate(2_000_003)
        os.fsync(file)
    run("sh", "-ec", "chmod 600 a/small; chown 1:1 a/small; ln a/small hard; mv a/b c; mkdir d;"
        "echo more >>hard; mkfifo d/fifo; rm a/link; sync hard; sync -f .", cwd=root)


def test_metadata_and_changes_to_uncached_files_need_no_disk(home):
    with home.untouched():
        browse_and_change(home.path)
    home.unmount()
    old = noise(3_000_000)
    assert (home.path / "c/large").read_bytes() == old[:1_000_001] + b"patch" \
        + old[1_000_006:2_000_003]
    assert (home.path / "hard").read_text() == "smallmore\n"


def test_asleep_drowse_makes_no_system_call_on_the_source(home):
    source = f"<{home.disk.source}"
    with traced(home, "-s", "0") as calls:
        browse_and_change(home.path)
    assert [line for line in calls.read_text().splitlines() if source in line] == []
    with traced(home, "-s", "0") as calls:
        home.flush()
    assert source in calls.read_text(), "the trace would not have shown such a call"


def test_a_miss_wakes_the_disk_once_and_pending_changes_follow(home):
    durable_write(home.path / "new", b"pending")
    drop_caches()
    before = home.disk.counters()
    assert (home.path / "a/b/large").read_bytes() == noise(3_000_000)
    assert home.disk.counters().since(before).read_bytes >= 3_000_000
    assert (home.status("disk.state"), home.status("disk.wakeups")) == ("awake", 1)
    home.wait_for("pending.changes", 0)
    with home.disk.behind() as plain:
        assert (plain / "new").read_bytes() == b"pending"


@pytest.mark.unsanitized
def test_hits_and_changes_do_not_keep_the_disk_awake(rig):
    mount = rig.mount(rig.disk(), rig.stick(), {"disk.timeout": "2s"})
    deadline = time.monotonic() + 30
    while mount.status("disk.state") == "awake":
        assert time.monotonic() < deadline, "the disk never slept"
        durable_write(mount.path / "busy", b"x")
        mount.forget()
        assert os.listdir(mount.path) == ["busy"]
        time.sleep(0.2)


@pytest.mark.unsanitized
def test_nothing_is_left_for_the_kernel_to_write_to_a_sleeping_disk(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    (mount.path / "awake").write_bytes(noise(100_000))
    mount.sleep()
    with mount.untouched():
        (mount.path / "asleep").write_bytes(noise(100_000))
        time.sleep(6.5)  # ext4 commits its journal after 5 s


def test_sleep_holds_when_docked_too(rig):
    mount = rig.mount(rig.disk(), rig.stick(), {"power.source": "ac"})
    mount.sleep()
    with mount.untouched():
        durable_write(mount.path / "file", b"x")
        assert os.listdir(mount.path) == ["file"]


@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_git_status_rehashes_nothing_after_a_flush_or_a_remount(rig, state):
    mount = rig.mount(rig.disk(), rig.stick())
    if state == "asleep":
        mount.sleep()
    project = make_project(mount.path / "project")
    # git distrusts files that are as young as its index.
    run("find", project, "-type", "f", "-exec", "touch", "-d", "yesterday", "{}", "+")
    git(project, "update-index", "--really-refresh")
    before = snapshot(mount.path, identity=True)

    for event in (mount.flush, mount.remount, mount.remount):
        event()
        mount.forget()
        # Unlike status, diff-files lists a file whose stat data changed, without reading it.
        assert git(project, "diff-files", "--name-only") == ""
        assert_same(snapshot(mount.path, identity=True), before)
