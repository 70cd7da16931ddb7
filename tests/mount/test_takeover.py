"""Promise 10: when the daemon dies, another takes the mount over, and programs only pause."""

import errno
import fcntl
import mmap
import os
import random
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from model import CHECK_INVARIANTS
from model.concurrent import Crowd
from rig import (HARD_DISK, KIB, MIB, NOBODY, ROOT, as_user, assert_same, fails_with, noise, opened,
                 run, snapshot, system, wait_until)
from rig.programs import git, sql
from rig.tracing import RENAMES, injected

STATES = ["no-stick", "awake", "asleep"]


def mount_in(rig, state, disk=None, **options):
    stick = None if state == "no-stick" else rig.stick(owner=options.get("user", ROOT))
    mount = rig.mount(disk or rig.disk(), stick, env=CHECK_INVARIANTS, **options)
    if state == "asleep":
        mount.hoard_all()
        mount.sleep()
    return mount


def is_locked(path):
    """As another process sees it, by either kind of lock."""
    probe = "import fcntl, sys; fcntl.{}(open(sys.argv[1], 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    return [run("python3", "-c", probe.format(kind), path, check=False).returncode != 0
            for kind in ("flock", "lockf")]


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("beside", [False, True], ids=["over", "beside"])
def test_open_files_working_folders_mappings_and_locks_carry_on(rig, state, beside):
    disk = rig.disk()
    (disk.source / "a/b").mkdir(parents=True)
    (disk.source / "a/b/old").write_bytes(noise(300 * KIB))
    mount = mount_in(rig, state, disk, beside=beside)
    with ExitStack() as stack:
        old = stack.enter_context(opened(mount.path / "a/b/old"))
        new = stack.enter_context(opened(mount.path / "a/new"))
        folder = stack.enter_context(opened(mount.path / "a/b", os.O_RDONLY))
        os.write(new, b"before" + bytes(8 * KIB))
        mapping = stack.enter_context(mmap.mmap(new, 8 * KIB))
        mapping[4096:4102] = b"mapped"
        fcntl.flock(old, fcntl.LOCK_EX)
        fcntl.lockf(old, fcntl.LOCK_EX)
        (mount.path / "a").rename(mount.path / "moved")
        (mount.path / "closed").write_text("never synced")
        shell = stack.enter_context(subprocess.Popen(
            ["sh", "-c", "read -r _; pwd -P; ls"], cwd=mount.path / "moved/b", text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        numbers = [os.fstat(fd).st_ino for fd in (old, new, folder)]

        mount.crash()
        mount.crash()

        assert [os.fstat(fd).st_ino for fd in (old, new, folder)] == numbers
        assert os.pread(old, MIB, 0) == noise(300 * KIB)
        assert is_locked(mount.path / "moved/b/old") == [True, True]
        os.pwrite(new, b"after", 6)
        mapping[5000:5005] = b"again"
        mapping.flush()
        os.mkdir("made", dir_fd=folder)
        assert shell.communicate("\n", 60)[0].split() == [f"{mount.path}/moved/b", "made", "old"]
    mount.unmount()
    assert (disk.source / "moved/new").read_bytes().replace(b"\0", b"") == b"beforeaftermappedagain"
    assert (disk.source / "closed").read_text() == "never synced"


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("flushed", [False, True], ids=["pending", "flushed"])
def test_deleted_files_that_are_open_keep_their_contents_and_then_free_their_room(rig, state,
                                                                                  flushed):
    disk = rig.disk()
    for name in ("unlinked", "replaced"):
        (disk.source / name).write_bytes(noise(2 * MIB))
    mount = mount_in(rig, state, disk)
    before = shutil.disk_usage(disk.path).free
    with ExitStack() as stack:
        fds = [stack.enter_context(opened(mount.path / name))
               for name in ("unlinked", "replaced", "new")]
        os.write(fds[2], noise(2 * MIB))
        (mount.path / "other").write_text("other")
        (mount.path / "other").rename(mount.path / "replaced")
        (mount.path / "unlinked").unlink()
        (mount.path / "new").unlink()
        for fd in fds:
            os.pwrite(fd, b"edited", 0)
        if flushed:
            mount.flush()

        for _ in range(2):
            mount.crash()
            for fd in fds:
                assert os.fstat(fd).st_nlink == 0
                os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
                assert os.pread(fd, 3 * MIB, 0) == b"edited" + noise(2 * MIB)[6:]
                os.pwrite(fd, b"edited", 0)
    assert os.listdir(mount.path) == ["replaced"]
    wait_until(lambda: mount.flush() or shutil.disk_usage(disk.path).free > before + 3 * MIB,
               "their room to be freed")
    assert (mount.status("conflicts"), mount.status("notice")) == (0, "")


def test_hundreds_of_deleted_files_outlast_an_ordinary_users_daemon(rig):
    mount = mount_in(rig, "no-stick", rig.disk(owner=NOBODY), user=NOBODY)

    def use():
        fds = []
        for number in range(600):
            fds.append(os.open(mount.path / "file", os.O_RDWR | os.O_CREAT))
            os.write(fds[-1], b"%d" % number)
            (mount.path / "file").unlink()
            if number % 3 == 0:
                os.close(fds.pop())
        os.kill(pid, signal.SIGKILL)
        os.statvfs(mount.path)
        for fd in fds:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        return [int(os.pread(fd, 9, 0)) for fd in fds]

    pid, mount.crashes = mount.pid, 1
    assert as_user(NOBODY, use) == [number for number in range(600) if number % 3]


def append(path):
    with opened(path, os.O_WRONLY | os.O_APPEND) as fd:
        assert os.write(fd, b"line") == 4


# Each change, and the call with which the daemon makes it on the disk.
CHANGES = {
    "append": ("pwrite64", lambda at: append(at / "log")),
    "create": ("openat", lambda at: os.close(os.open(at / "new", os.O_CREAT | os.O_EXCL))),
    "mkdir": ("mkdirat", lambda at: (at / "new").mkdir()),
    "link": ("linkat", lambda at: os.link(at / "one", at / "new")),
    "unlink": ("unlinkat", lambda at: (at / "one").unlink()),
    "rename": (RENAMES, lambda at: (at / "one").rename(at / "two")),
    "exchange": (RENAMES,
                 lambda at: system.renameat2(at / "one", at / "two", system.RENAME_EXCHANGE)),
    "add-xattr": ("setxattr,fsetxattr",
                  lambda at: os.setxattr(at / "two", "user.a", b"", os.XATTR_CREATE)),
    "remove-xattr": ("removexattr,fremovexattr",
                     lambda at: os.removexattr(at / "one", "user.a")),
}


def outline(folder):
    return {path.name: (path.is_dir() or path.read_text(), os.listxattr(path))
            for path in folder.iterdir()}


@pytest.mark.unsanitized
@pytest.mark.parametrize("name, state", [  # only the disk takes a write to an append-only file
    (name, state) for name in CHANGES for state in ("no-stick", "asleep")
    if (name, state) != ("append", "asleep")])
def test_a_change_that_was_made_but_not_answered_is_not_made_twice(rig, state, name):
    calls, change = CHANGES[name]
    disk = rig.disk()
    for folder in (disk.source / "plain", disk.source / "mounted"):
        folder.mkdir()
        for file in ("one", "two", "log"):
            (folder / file).write_text(file)
        run("chattr", "+a", folder / "log")
        os.setxattr(folder / "one", "user.a", b"")
    change(disk.source / "plain")
    mount = mount_in(rig, state, disk, beside=True)
    outline(mount.path / "mounted")

    # Only calls on these count, so that the one which is held is the one that makes the change.
    if state == "asleep":
        calls, paths = "pwrite64", mount.stick.folder.rglob("J*")
    else:
        paths = [disk.source / "mounted"] if name == "create" else []
    only = [word for path in paths for word in ("-P", str(path))]
    pid, mount.crashes = mount.pid, 1
    with ThreadPoolExecutor() as pool:
        with injected(mount, calls, "delay_exit=100s", *only) as trace:
            result = pool.submit(change, mount.path / "mounted")
            wait_until(lambda: "DELAYED" in trace.read_text(), "the change to be made")
            os.kill(pid, signal.SIGKILL)
        result.result(60)
    assert mount.status("pid") != pid
    assert outline(mount.path / "mounted") == outline(mount.path / "plain")


def test_a_read_that_waits_for_the_disk_is_answered_by_the_next_daemon(rig):
    disk = rig.disk(timing=HARD_DISK._replace(spin_up_s=2))
    (disk.source / "cold").write_bytes(noise(MIB))
    mount = rig.mount(disk, rig.stick())
    disk.sync()
    mount.sleep()
    with ThreadPoolExecutor() as pool:
        contents = pool.submit((mount.path / "cold").read_bytes)
        wait_until(lambda: mount.status("disk.wakeups") > 0, "the read to reach the disk")
        mount.crash()
        assert contents.result(60) == noise(MIB)


def test_what_changed_outside_while_no_daemon_watched_is_shown(rig):
    disk = rig.disk()
    for name in ("edited", "deleted"):
        (disk.source / name).write_text("old")
    mount = rig.mount(disk, rig.stick(), beside=True)
    assert not (mount.path / "added").exists()
    snapshot(mount.path)

    with suppress(ProcessLookupError), mount.paused():
        (disk.source / "edited").write_text("new")
        (disk.source / "added").write_text("new")
        (disk.source / "deleted").unlink()
        mount.crash()
    mount.require_to_show_the_source()
    assert not (mount.path / "deleted").exists()


def test_files_whose_only_copy_went_with_the_stick_give_errors_and_never_other_bytes(rig):
    mount = mount_in(rig, "asleep")
    with opened(mount.path / "lost") as lost:
        os.write(lost, b"lost")
        with suppress(ProcessLookupError), mount.paused():
            mount.stick.cut()
            mount.crash()
        (mount.path / "other").write_text("other")
        with fails_with(errno.ESTALE):
            os.pwrite(lost, b"x", 0)
    assert os.listdir(mount.path) == ["other"]
    assert "missing" in mount.status("notice")


def test_the_next_daemon_uses_the_stick_that_was_adopted_last(rig):
    mount = mount_in(rig, "awake")
    mount.eject()
    mount.adopt(rig.stick())
    mount.sleep()
    (mount.path / "file").write_text("pending")
    mount.crash()
    assert (mount.path / "file").read_text() == "pending"
    assert mount.status("flash.folder") == str(mount.stick.folder)


def test_a_bind_mount_goes_on_working(rig):
    mount = mount_in(rig, "awake")
    (mount.path / "shared").mkdir()
    container = rig.folder()
    run("mount", "--bind", mount.path / "shared", container)
    try:
        mount.crash()
        (container / "file").write_text("still here")
    finally:
        system.umount(container)
    assert (mount.path / "shared/file").read_text() == "still here"


def test_a_daemon_that_keeps_crashing_ends_in_an_error_and_loses_nothing(rig):
    mount = mount_in(rig, "asleep")
    (mount.path / "file").write_text("kept")
    mount.crashes = 50
    killed = {mount.process.pid}

    def given_up():
        if (pid := mount.pid) not in killed:
            killed.add(pid)
            os.kill(pid, signal.SIGKILL)
        return mount.process.poll() is not None

    wait_until(given_up, "the supervisor to give up", 100)
    assert mount.wait_for_exit() == 70
    assert "died of SIGKILL. That makes" in mount.log() and "drowse mount" in mount.log()
    with fails_with(errno.ENOTCONN):
        os.statvfs(mount.path)
    system.umount(mount.path, lazy=True)
    mount.start()
    assert (mount.path / "file").read_text() == "kept"


def test_a_signal_during_a_takeover_still_unmounts_cleanly(rig):
    mount = mount_in(rig, "asleep")
    (mount.path / "file").write_text("kept")
    pid, mount.crashes = mount.pid, 1
    os.kill(pid, signal.SIGKILL)
    mount.process.terminate()
    assert mount.wait_for_exit() == 0
    assert not mount.entry() and (mount.disk.source / "file").read_text() == "kept"


def upheavals(mount, dice, count):
    """Kills the daemon while it is awake, while it is asleep, and in mid-flush, in turn."""
    for number in range(count):
        flusher = None
        if number % 3:
            mount.sleep()
        yield
        if number % 3 == 2:
            flusher = mount.drowse.start("flush", mount.path, log=mount.log_path, user=mount.user)
            wait_until(lambda: flusher.poll() is not None
                       or mount.status("disk.state") != "asleep", "the flush to begin")
        time.sleep(dice.uniform(0, 0.02))
        mount.crash()
        if flusher:
            flusher.wait(60)


@pytest.mark.sources
@pytest.mark.seeds(2, 40)
@pytest.mark.threads
@pytest.mark.limit(600)
def test_concurrent_programs_notice_no_kill(rig, seed):
    user = NOBODY if seed % 3 == 1 else ROOT
    mount = rig.mount(rig.disk(owner=user), rig.stick(owner=user), beside=seed % 2 == 1, user=user,
                      settings={"flash.fixed": "on" if seed % 4 == 2 else None},
                      env=CHECK_INVARIANTS)
    dice, crowd = random.Random(seed), Crowd(rig, mount, seed)
    with crowd.working():
        for _ in upheavals(mount, dice, 9):
            crowd.let_work(dice.randrange(60))
    crowd.unmount_and_compare()


@pytest.mark.unsanitized
@pytest.mark.seeds(2, 20)
@pytest.mark.limit(600)
def test_git_and_sqlite_notice_no_kill(rig, seed):
    # On a disk that seeks, synced changes go to the journal while it spins too.
    disk = rig.disk(timing=HARD_DISK._replace(spin_up_s=0.1, spin_down_s=0) if seed % 2 else None)
    mount = rig.mount(disk, rig.stick())
    repository, database = mount.path / "repository", mount.path / "rows.db"
    repository.mkdir()
    git(repository, "init", "-q")
    sql(database, "pragma journal_mode=wal; create table t(data);")
    rounds, stop = {"git": 0, "sqlite": 0}, []

    def commit():
        (repository / f"file{rounds['git'] % 5}").write_bytes(noise(20 * KIB, rounds["git"]))
        git(repository, "add", ".")
        git(repository, "commit", "-qm", "Another")

    def repeat(name, step):
        while not stop:
            step()
            rounds[name] += 1

    with ThreadPoolExecutor() as pool:
        programs = [pool.submit(repeat, "git", commit),
                    pool.submit(repeat, "sqlite", lambda: sql(
                        database, "insert into t values (randomblob(9000));" * 10))]
        try:
            for _ in upheavals(mount, random.Random(seed), 9):
                before = dict(rounds)
                wait_until(lambda: any(program.done() for program in programs)
                           or all(rounds[name] > before[name] for name in rounds), "progress", 90)
        finally:
            stop.append(True)
        for program in programs:
            program.result()

    mount.forget()
    shown = snapshot(mount.path)
    assert mount.status("conflicts") == 0
    mount.unmount()
    assert_same(snapshot(mount.disk.source), shown)
    git(repository, "fsck", "--strict")
    assert int(git(repository, "rev-list", "--count", "HEAD")) == rounds["git"]
    assert sql(database, "pragma integrity_check; select count(*) from t;").split() \
        == ["ok", str(10 * rounds["sqlite"])]
