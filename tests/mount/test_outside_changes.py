"""Changes behind drowse's back win over the cache, and never cost a pending change."""

import mmap
import os
import shutil
import time
from contextlib import nullcontext, suppress
from itertools import product

import pytest

from rig import (NOBODY, ROOT, as_user, assert_same, durable_write, noise, opened, run,
                 snapshot, wait_until)
from rig.changes import NEW_FILES, OLD_FILES, asleep_and_cached, change, populate, require_contents
from rig.tracing import injected


def rewrite_in_disguise(path):
    """Same inode, size and mtime."""
    info = path.stat()
    with opened(path) as fd:
        os.write(fd, noise(info.st_size, 99))
    os.utime(path, ns=(info.st_atime_ns, info.st_mtime_ns))


def rewrite_through_a_mapping(path):
    with opened(path) as fd, mmap.mmap(fd, 0) as memory:
        memory[:6] = b"mapped"


def recreate(path):
    """ext4 hands the freed inode number straight out again."""
    size = path.stat().st_size
    path.unlink()
    path.write_bytes(noise(size, 98))


OUTSIDE = {
    "disguised": lambda root: rewrite_in_disguise(root / "outer/inner/two"),
    "mapped": lambda root: rewrite_through_a_mapping(root / "kept"),
    "recreated": lambda root: recreate(root / "outer/one"),
    "attributes": lambda root: run("sh", "-ec", "chmod 600 kept; setfattr -n user.a -v 1 left;"
                                   "touch -d 2001-01-01 right; chmod 750 outer", cwd=root),
    "everything": change,
}


@pytest.mark.parametrize("outside", OUTSIDE)
def test_a_change_while_unmounted_is_served(rig, outside):
    mount = asleep_and_cached(rig)
    mount.unmount()
    OUTSIDE[outside](mount.disk.source)
    expected = snapshot(mount.disk.source)
    mount.start(ready=False)
    assert_same(snapshot(mount.path), expected)


@pytest.mark.threads
@pytest.mark.parametrize("user", [ROOT, NOBODY], ids=["root", "ordinary-user"])
@pytest.mark.parametrize("state", ["asleep", "awake", "no-stick"])
def test_a_change_while_mounted_beside_is_served_despite_warm_caches(rig, state, user):
    disk = rig.disk(owner=user)
    as_user(user, lambda: populate(disk.source))
    mount = rig.mount(disk, None if state == "no-stick" else rig.stick(owner=user), beside=True,
                      user=user)

    for name, outside in OUTSIDE.items():
        assert not as_user(user, (mount.path / "new").exists)
        as_user(user, lambda: snapshot(mount.path))
        if state == "asleep":
            mount.sleep()
        outside(disk.source)
        print(f"changed: {name}")
        mount.require_to_show_the_source()


@pytest.mark.parametrize("user", [ROOT, NOBODY], ids=["root", "ordinary-user"])
def test_with_no_stick_a_folder_that_was_never_listed_still_shows_its_changes(rig, user):
    disk = rig.disk(owner=user)
    (disk.source / "folder").mkdir()
    mount = rig.mount(disk, beside=True, user=user)

    def links():
        return as_user(user, (mount.path / "folder").stat).st_nlink

    assert links() == 2
    (disk.source / "folder/inner").mkdir()
    wait_until(lambda: links() == 3, "the new link count", 10)


def edit(path):
    with opened(path) as fd:
        os.pwrite(fd, b"ours", 10)
        os.fsync(fd)


def theirs(path):
    path.write_bytes(b"theirs")


def remove(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def save(path):
    durable_write(path, b"ours")


EDITED = OLD_FILES["edited"][:10] + b"ours" + OLD_FILES["edited"][14:]
# Our pending change, their change, and the contents that must all be found afterwards.
COLLISIONS = {
    "rewrite-rewrite": (lambda r: save(r / "edited"), lambda r: theirs(r / "edited"),
                        {b"ours", b"theirs"}),
    "edit-rewrite": (lambda r: edit(r / "edited"), lambda r: theirs(r / "edited"),
                     {EDITED, b"theirs"}),
    "edit-disguised": (lambda r: edit(r / "edited"), lambda r: rewrite_in_disguise(r / "edited"),
                       {EDITED, noise(len(EDITED), 99)}),
    "edit-delete": (lambda r: edit(r / "edited"), lambda r: remove(r / "edited"), {EDITED}),
    "delete-rewrite": (lambda r: remove(r / "edited"), lambda r: theirs(r / "edited"), {b"theirs"}),
    "create-create": (lambda r: save(r / "new"), lambda r: theirs(r / "new"), {b"ours", b"theirs"}),
    "replace-rewrite": (lambda r: (r / "left").rename(r / "right"), lambda r: theirs(r / "right"),
                        {OLD_FILES["left"], b"theirs"}),
    "create-delete-folder": (lambda r: save(r / "outer/new"), lambda r: remove(r / "outer"),
                             {b"ours"}),
    "delete-folder-create": (lambda r: remove(r / "outer"), lambda r: theirs(r / "outer/new"),
                             {b"theirs"}),
}


@pytest.mark.parametrize("when", ["mounted", "after-a-crash"])
@pytest.mark.parametrize("collision", COLLISIONS)
def test_a_collision_keeps_both_sides_and_is_reported(rig, collision, when):
    ours, outside, survivors = COLLISIONS[collision]
    mount = asleep_and_cached(rig, beside=True)
    ours(mount.path)
    durable_write(mount.path / "last", NEW_FILES["last"])
    if when == "after-a-crash":
        mount.kill()
        outside(mount.disk.source)
        mount.start()
    else:
        # drowse flushes at the first event, and could be done before the change that collides.
        with mount.paused():
            outside(mount.disk.source)
    mount.flush()

    require_contents(mount.disk.source, *survivors, NEW_FILES["last"], OLD_FILES["kept"])
    assert mount.status("notice") and mount.status("conflicts") > 0
    mount.require_to_show_the_source()


@pytest.mark.parametrize("when", ["mounted", "after-a-crash"])
def test_changes_to_different_files_of_one_folder_do_not_collide(rig, when):
    mount = asleep_and_cached(rig, beside=True)
    source = mount.disk.source
    save(mount.path / "new")
    edit(mount.path / "edited")
    if when == "after-a-crash":
        mount.kill()
    theirs(source / "other")
    theirs(source / "left")
    if when == "after-a-crash":
        mount.start()
    mount.flush()
    assert mount.status("conflicts") == 0
    mount.unmount()
    assert [(source / name).read_bytes() for name in ("new", "edited", "other", "left")] \
        == [b"ours", EDITED, b"theirs", b"theirs"]


def label(name, value):
    return lambda folder: os.setxattr(folder, f"user.{name}", value)


def traits(folder):
    stat = folder.stat()
    return {"mode": stat.st_mode & 0o7777, "uid": stat.st_uid,
            **{name[5:]: os.getxattr(folder, name) for name in os.listxattr(folder)}}


# Our pending change, their change, what the folder must then have, and whether one of ours is lost.
FOLDER_CHANGES = {
    "mode-mode": (lambda f: f.chmod(0o777), lambda f: f.chmod(0o700), {"mode": 0o700}, True),
    "mode-same": (lambda f: f.chmod(0o700), lambda f: f.chmod(0o700), {"mode": 0o700}, False),
    "owner-owner": (lambda f: os.chown(f, 1, -1), lambda f: os.chown(f, 2, -1), {"uid": 2}, True),
    "mode-owner": (lambda f: f.chmod(0o700), lambda f: os.chown(f, 2, -1),
                   {"mode": 0o700, "uid": 2}, False),
    "xattr-other": (label("a", b"ours"), label("b", b"theirs"),
                    {"a": b"ours", "b": b"theirs"}, False),
    "xattr-xattr": (label("a", b"ours"), label("a", b"theirs"), {"a": b"theirs"}, True),
}


@pytest.mark.parametrize("change, when, name", [
    *product(FOLDER_CHANGES, ["mounted", "after-a-crash"], ["outer"]),
    *product(["mode-mode", "xattr-xattr", "xattr-other"], ["after-a-crash"], ["."])])
def test_a_folders_attributes_are_merged_and_the_outside_wins(rig, change, when, name):
    ours, outside, expected, collides = FOLDER_CHANGES[change]
    mount = asleep_and_cached(rig, beside=True)
    folder = mount.disk.source / name
    ours(mount.path / name)
    save(mount.path / name / "new")
    if when == "after-a-crash":
        mount.kill()
        outside(folder)
        mount.start()
    else:
        with mount.paused():
            outside(folder)
    mount.flush()

    assert traits(folder).items() >= expected.items()
    assert (folder / "new").read_bytes() == b"ours"
    assert mount.status("conflicts") == collides
    mount.require_to_show_the_source()


@pytest.mark.parametrize("last", ["outside", "mount"])
def test_the_later_of_two_changes_to_a_folders_mtime_counts(rig, last):
    mount = asleep_and_cached(rig, beside=True)
    folders = {"outside": mount.disk.source / "outer", "mount": mount.path / "outer"}
    save(folders["mount"] / "new")
    for side in sorted(folders, key=lambda side: side == last):
        time.sleep(0.02)  # for the kernel's clock to tick
        with mount.paused() if side == "outside" else nullcontext():
            os.utime(folders[side], (0, 2000 if side == last else 1000))
    mount.flush()
    assert folders["outside"].stat().st_mtime == 2000
    mount.require_to_show_the_source()


def test_a_folders_pending_mtime_outlasts_an_outside_change_of_something_else(rig):
    mount = asleep_and_cached(rig, beside=True)
    save(mount.path / "outer/new")
    shown = (mount.path / "outer").stat().st_mtime_ns
    time.sleep(0.02)  # for the kernel's clock to tick
    with mount.paused():
        (mount.disk.source / "outer").chmod(0o700)
    mount.flush()
    assert (mount.disk.source / "outer").stat().st_mtime_ns == shown


def test_a_pending_edit_follows_a_file_that_was_moved_outside_or_is_kept(rig):
    mount = asleep_and_cached(rig, beside=True)
    edit(mount.path / "edited")
    (mount.disk.source / "edited").rename(mount.disk.source / "outer/moved")
    mount.unmount()
    require_contents(mount.disk.source, EDITED)


def test_a_folder_that_was_moved_outside_and_made_again_is_another_folder(rig):
    mount = asleep_and_cached(rig, beside=True)
    source = mount.disk.source
    save(mount.path / "outer/new")
    with mount.paused():
        (source / "outer").rename(source / "moved")
    mount.flush()
    require_contents(source, b"ours")
    for name in ("outer", "moved"):
        if (source / name).exists():
            theirs(source / name / "later")
    mount.require_to_show_the_source()
    mount.remount()
    mount.require_to_show_the_source()


def copies_of(path):
    return {other.name[len(path.name):]: other.read_bytes()
            for other in path.parent.glob(path.name + "*")}


@pytest.mark.parametrize("when", ["before-the-flush", "in-mid-flush"])
def test_a_new_file_that_is_appended_to_while_its_name_is_taken_stays_in_one_piece(rig, when):
    mount = asleep_and_cached(rig, beside=True)
    source, lines = mount.disk.source, []
    with opened(mount.path / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
        def append():
            lines.append(b"line %d\n" % len(lines))
            os.write(fd, lines[-1])

        append()
        with injected(mount, "syncfs", "delay_enter=300000"):
            theirs(source / ("log" if when == "before-the-flush" else "other"))
            while mount.status("pending.changes") > 0:
                append()
                if (source / ".drowse/stage/plan").exists() and not (source / "log").exists():
                    with suppress(FileExistsError), open(source / "log", "xb") as file:
                        file.write(b"theirs")
        mount.flush()
        append()
    mount.unmount()
    copies = copies_of(source / "log")
    assert copies.pop("") == b"theirs"
    assert list(copies.values()) == [b"".join(lines)]


@pytest.mark.parametrize("when", ["mounted", "after-a-crash"])
@pytest.mark.parametrize("outside", [theirs, rewrite_in_disguise, remove, lambda f: f.chmod(0o640)],
                         ids=["rewritten", "disguised", "removed", "chmod"])
def test_a_copy_of_an_uncached_file_is_whole_or_says_that_it_is_not(rig, outside, when, request):
    disk = rig.disk()
    populate(disk.source)
    mount = rig.mount(disk, rig.stick(), {"hoard.refresh": "never"}, beside=True)
    mount.sleep()
    edit(mount.path / "edited")
    if when == "after-a-crash":
        mount.kill()
        outside(disk.source / "edited")
        mount.start()
    else:
        with mount.paused():
            outside(disk.source / "edited")
    mount.unmount()

    copy, = (path for path in disk.source.rglob("edited*") if path != disk.source / "edited")
    if "chmod" in request.node.name:
        assert (copy.suffix != ".partial", copy.read_bytes()) == (True, EDITED)
    else:
        holes = (bytes(10) + b"ours").ljust(len(EDITED), b"\0")
        assert (copy.suffix, copy.read_bytes()) == (".partial", holes)
