"""An ordinary user's daemon, which is bound by the same modes as the user's programs."""

import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from model.side import Step
from model.user_side import UserSide
from rig import (ALICE, NOBODY, as_user, assert_same, durable_write, fails_with, owner_and_mode,
                 run, snapshot, wait_until)


def mount_after(rig, script):
    """Mounts beside a source in which the user has run the script."""
    disk = rig.disk(owner=NOBODY)
    run("sh", "-ec", script, cwd=disk.source, user=NOBODY)
    return rig.mount(disk, rig.stick(owner=NOBODY), user=NOBODY, beside=True)


@pytest.fixture
def program(rig):
    """program(mount, "open", ...) is a step of one lasting program of the user's."""
    side = UserSide(rig.root, NOBODY)

    def perform(mount, name, *arguments):
        side.root = mount.path
        return side.perform(Step("root", name, arguments))

    yield perform
    side.stop()


def test_an_ordinary_users_mount_is_closed_to_others(rig):
    mount = rig.mount(rig.disk(owner=NOBODY), rig.stick(owner=NOBODY), user=NOBODY)
    assert as_user(NOBODY, lambda: os.listdir(mount.path)) == []
    with fails_with(errno.EACCES):
        as_user(ALICE, lambda: os.listdir(mount.path))


def test_an_ordinary_users_daemon_flushes_what_its_user_may_no_longer_write(rig):
    """As git's objects and Go's module cache are: written first and then made read-only."""
    mount = rig.mount(rig.disk(owner=NOBODY), rig.stick(owner=NOBODY), user=NOBODY)
    for round_ in ("mkdir -p a/b; echo 1 >a/b/file; exec 3>a/open; chmod 0 a/open; echo 2 >&3;"
                   "setfattr -n user.a -v 1 a/b/file; chmod 444 a/b/file; chmod 555 a/b a",
                   "chmod -R u+rwX a; echo 3 >>a/b/file; echo 4 >a/b/new; mv a/b b; mv b/new a;"
                   "setfattr -n user.a -v 2 b/file; chmod 444 b/file; chmod 555 a b"):
        mount.sleep()
        run("sh", "-ec", f"cd {mount.path}; {round_}", user=NOBODY)
        mount.flush()
    as_user(NOBODY, lambda: durable_write(mount.path / "last", b""))
    shown = as_user(NOBODY, lambda: snapshot(mount.path))
    mount.unmount()
    assert_same(snapshot(mount.path), shown)
    assert (mount.path / "b/file").read_text() == "1\n3\n"


def test_an_ordinary_users_daemon_sleeps_beside_what_it_cannot_read(rig):
    disk = rig.disk(owner=NOBODY)
    (disk.source / "roots").mkdir(mode=0o700)
    (disk.source / "roots-file").touch(mode=0o600)
    mount = rig.mount(disk, rig.stick(owner=NOBODY), user=NOBODY)
    mount.sleep()
    with mount.untouched():
        assert sorted(as_user(NOBODY, lambda: os.listdir(mount.path))) == ["roots", "roots-file"]
        with fails_with(errno.EACCES):
            as_user(NOBODY, lambda: os.listdir(mount.path / "roots"))
        as_user(NOBODY, lambda: (mount.path / "roots-file").rename(mount.path / "renamed"))
    mount.unmount()
    assert owner_and_mode(disk.source / "renamed") == (0, 0, 0o600)


@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_an_ordinary_users_daemon_keeps_the_xattrs_of_a_file_that_it_could_not_read(rig, state):
    mount = rig.mount(rig.disk(owner=NOBODY), rig.stick(owner=NOBODY), user=NOBODY)
    file = mount.path / "file"

    def as_owner(*steps):
        if state == "asleep":
            mount.sleep()
        return as_user(NOBODY, lambda: [step() for step in steps][-1])

    as_owner(file.touch, lambda: os.setxattr(file, "user.a", b"kept"), lambda: file.chmod(0o200))
    assert as_owner(lambda: os.listxattr(file)) == ["user.a"]
    assert as_owner(lambda: file.chmod(0o600), lambda: os.getxattr(file, "user.a")) == b"kept"
    as_owner(lambda: os.setxattr(file, "user.b", b""))
    mount.unmount()
    assert os.getxattr(file, "user.a") == b"kept"


@pytest.mark.parametrize("closed", ["a", "b"])
def test_a_user_reaches_a_file_whose_other_name_is_in_a_closed_folder(rig, closed):
    mount = rig.mount(rig.disk(owner=NOBODY), user=NOBODY)
    script = f"""
        cd '{mount.path}'; mkdir a b; echo text >a/file; ln a/file b/file; chmod 0 {closed}
        touch $(seq 200)  # so that the daemon closes the file
        cd {'b' if closed == 'a' else 'a'}; echo more >>file; mv file moved; cat moved"""
    assert run("sh", "-ec", script, user=NOBODY).stdout == "text\nmore\n"


@pytest.mark.parametrize("closed", ["a", "b"])
@pytest.mark.parametrize("change", ["echo more >>file", "mv file moved", "rm file"])
def test_such_a_file_does_not_hold_up_a_users_flush(rig, closed, change):
    mount = rig.mount(rig.disk(owner=NOBODY), rig.stick(owner=NOBODY), user=NOBODY)
    run("sh", "-ec", f"cd '{mount.path}'; mkdir a b; echo text >a/file; ln a/file b/file; "
        f"chmod 0 {closed}", user=NOBODY)
    mount.sleep()
    run("sh", "-ec", f"cd '{mount.path}/{'b' if closed == 'a' else 'a'}'; {change}", user=NOBODY)
    mount.flush()
    assert (mount.status("pending.changes"), mount.status("conflicts")) == (0, 0)


@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_a_users_write_clears_setuid_bits_and_a_store_through_a_mapping_does_not(rig, program,
                                                                                 state):
    mount = mount_after(rig, "echo old | tee mapped >written; chmod 6755 mapped written")
    mount.hoard_all()
    if state == "asleep":
        mount.sleep()
    program(mount, "open", "mapped", 0, "RDWR", 0)
    program(mount, "open", "written", 1, "RDWR", 0)
    assert program(mount, "mmap_write", 0, 0, 0, 1) == b"o"
    assert program(mount, "write", 1, 0, 0, 1) == 1
    mount.flush()
    for slot, name, mode in ((0, "mapped", 0o6755), (1, "written", 0o755)):
        assert program(mount, "stat", slot)["mode"] == stat.filemode(stat.S_IFREG | mode)
        assert owner_and_mode(mount.disk.source / name)[2] == mode


@pytest.mark.parametrize("closed", [".", "a", "a/b"])
def test_what_is_open_below_a_closed_folder_can_still_be_used(rig, program, closed):
    mount = mount_after(rig, "mkdir -p a/b/c; echo old >a/b/file; echo old >a/b/c/gone")
    source = mount.disk.source
    program(mount, "open", "a/b/file", 0, "RDWR", 0)
    program(mount, "open", "a/b/c", 1, "RDONLY", 0)
    program(mount, "open", closed, 2, "RDONLY", 0)
    assert program(mount, "chmod", 2, 0) is None
    mount.sleep()  # which closes the daemon's descriptors
    with mount.untouched():
        assert program(mount, "write", 0, 4, 0, 2) == 2
        assert program(mount, "mkdir", "@1/new", 0o755) is None
        assert program(mount, "unlink", "@1/gone") is None
    mount.flush()
    assert (mount.status("pending.changes"), mount.status("conflicts")) == (0, 0)
    mount.sleep()
    assert program(mount, "read", 0, 0, 100) == b"old\n\0\0"
    assert program(mount, "truncate", 0, 5) is None
    assert program(mount, "cat", "a/b/file") == "EACCES"
    mount.flush()
    assert (source / "a/b/file").read_bytes() == b"old\n\0"
    assert os.listdir(source / "a/b/c") == ["new"]
    assert owner_and_mode(source / closed)[2] == 0


def test_closed_files_and_folders_are_served_and_changed_while_the_disk_sleeps(rig, program):
    mount = mount_after(rig, "mkdir blind names shut; touch blind/known names/one shut/inside file;"
                        "setfattr -n user.a -v kept file shut; chmod 300 blind; chmod 600 names;"
                        "chmod 0 shut file")
    mount.sleep_cold()
    with mount.untouched():
        assert program(mount, "stat", "blind/known")["size"] == 0
        assert program(mount, "listdir", "blind") == "EACCES"
        assert program(mount, "listdir", "names") == [("one", False, False)]
        for name in ("shut", "file"):
            assert program(mount, "chmod", name, 0o700) is None
            assert program(mount, "xattrs", name) == {"user.a": b"kept"}
            assert program(mount, "setxattr", name, "user.b", 0, 1, 0) is None
        assert program(mount, "rename", "shut/inside", "blind/moved", "") is None
        for name in ("shut", "file", "blind"):
            assert program(mount, "chmod", name, 0) is None
    mount.unmount()
    tree = snapshot(mount.disk.source)
    assert {name: entry["mode"] for name, entry in tree.items() if name != "."} == {
        "blind": "d---------", "blind/known": "-rw-r--r--", "blind/moved": "-rw-r--r--",
        "names": "drw-------", "names/one": "-rw-r--r--", "shut": "d---------",
        "file": "----------"}
    assert tree["shut"]["xattrs"] == tree["file"]["xattrs"] == {"user.a": b"kept", "user.b": b"\0"}


def test_the_ctime_that_a_temporary_permission_moves_is_never_shown(rig):
    disk = rig.disk(owner=NOBODY)
    run("sh", "-ec", "mkdir shut; touch file; setfattr -n user.a -v 1 file; chmod 0 shut file",
        cwd=disk.source, user=NOBODY)

    def ctimes(root):
        return as_user(NOBODY, lambda: [(root / name).stat().st_ctime_ns
                                        for name in ("shut", "file")])

    before = ctimes(disk.source)
    mount = rig.mount(disk, rig.stick(owner=NOBODY), user=NOBODY, beside=True)
    assert all(now > then for now, then in zip(ctimes(disk.source), before))
    assert ctimes(mount.path) == before
    mount.remount()
    assert ctimes(mount.path) == before
    as_user(NOBODY, lambda: [(mount.path / name).chmod(0) for name in ("shut", "file")])
    assert all(now > then for now, then in zip(ctimes(mount.path), before))


@pytest.mark.parametrize("ending", ["flush", "kill", "outside change"])
def test_a_temporary_permission_is_no_outside_change_and_hides_none(rig, program, ending):
    mount = mount_after(rig, "echo old >file; setfattr -n user.a -v 1 file; chmod 200 file")
    file = mount.disk.source / "file"
    mount.sleep()
    program(mount, "chmod", "file", 0o600)
    program(mount, "open", "file", 0, "RDWR|SYNC", 0)
    program(mount, "write", 0, 4, 0, 1)
    if ending == "kill":
        program(mount, "close", 0)
        mount.kill()
        mount.start()  # reads the xattr with a temporary permission
    elif ending == "outside change":
        with mount.paused():
            file.write_text("new\n")
    assert len(program(mount, "cat", "file")) in (4, 5)
    mount.flush()
    contents = sorted(path.read_bytes() for path in mount.disk.source.glob("file*"))
    if ending == "outside change":
        assert (len(contents), file.read_text(), mount.status("conflicts")) == (2, "new\n", 1)
    else:
        assert (contents, mount.status("conflicts")) == ([b"old\n\0"], 0)


@pytest.mark.threads
def test_a_temporary_permission_neither_shows_nor_undoes_a_chmod_that_is_made_meanwhile(rig):
    disk = rig.disk(owner=NOBODY)
    run("sh", "-ec", "mkdir -p a/b; cd a/b; touch $(seq 200)", cwd=disk.source, user=NOBODY)
    mount = rig.mount(disk, user=NOBODY, beside=True)

    def race():
        below, seen = os.open(mount.path / "a/b", os.O_RDONLY), set()
        with ThreadPoolExecutor() as pool:
            # More files than the daemon keeps open, so that it goes by the path each time.
            work = pool.submit(lambda: [os.utime(str(number % 200 + 1), dir_fd=below)
                                        for number in range(600)])
            while not work.done():
                for mode in (0o700, 0o600, 0o040):
                    (mount.path / "a").chmod(mode)
                    seen.add((mode, owner_and_mode(mount.path / "a")[2]))
            work.result()
        return seen

    assert as_user(NOBODY, race) == {(0o700, 0o700), (0o600, 0o600), (0o040, 0o040)}
    assert owner_and_mode(disk.source / "a")[2] == 0o040


def test_no_temporary_permission_costs_a_folder_its_setgid_bit(rig):
    disk = rig.disk(owner=NOBODY)
    folder = disk.source / "folder"
    folder.mkdir()
    os.chown(folder, NOBODY.uid, ALICE.gid)
    folder.chmod(0o2000)
    mount = rig.mount(disk, rig.stick(owner=NOBODY), user=NOBODY)
    mount.sleep()
    as_user(NOBODY, lambda: folder.rename(mount.path / "renamed"))
    mount.unmount()
    assert owner_and_mode(disk.source / "renamed") == (NOBODY.uid, ALICE.gid, 0o2000)


def test_an_outside_change_in_a_folder_that_cannot_be_listed_is_noticed(rig, program):
    mount = mount_after(rig, "mkdir -m 300 old")
    program(mount, "mkdir", "new", 0o300)
    for name in ("old/file", "new/file"):
        assert program(mount, "stat", name) == "ENOENT"
        (mount.disk.source / name).write_text("outside")
        wait_until(lambda: program(mount, "cat", name) == b"outside", name)


@pytest.mark.parametrize("mode", [0, 0o555])
def test_a_flush_keeps_the_mode_that_a_folder_was_given_outside(rig, program, mode):
    mount = mount_after(rig, "mkdir folder")
    folder = mount.disk.source / "folder"
    mount.sleep()
    program(mount, "save", "folder/file", 0, 3)
    with mount.paused():
        folder.chmod(mode)
    mount.flush()
    assert ((folder / "file").read_bytes(), owner_and_mode(folder)[2]) == (bytes(3), mode)


def test_a_folder_that_another_owner_closes_loses_nothing_and_holds_up_no_flush(rig, program):
    mount = mount_after(rig, "mkdir -p theirs/ours; echo old >theirs/ours/edited; touch theirs/old")
    source = mount.disk.source
    mount.hoard_all()
    mount.sleep()
    program(mount, "open", "theirs/ours/edited", 0, "RDWR", 0)
    program(mount, "write", 0, 4, 0, 1)
    program(mount, "save", "theirs/ours/new", 0, 3)
    program(mount, "save", "elsewhere", 0, 2)
    program(mount, "unlink", "theirs/old")
    with mount.paused():
        os.chown(source / "theirs", ALICE.uid, ALICE.gid)
        (source / "theirs").chmod(0o700)
    mount.flush()
    assert mount.status("pending.changes") == 0 < mount.status("conflicts")
    assert (source / "elsewhere").read_bytes() == bytes(2)
    assert (source / "theirs/ours/edited").read_text() == "old\n"
    kept = {path.name: path.read_bytes() for path in source.glob("drowse-recovered-*/ours/*")}
    assert kept == {"edited": b"old\n\0", "new": bytes(3)}
