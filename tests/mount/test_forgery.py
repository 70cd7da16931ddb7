"""A lost stick gives nothing away, and a forged one does nothing."""

import errno
import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from rig import ALICE, BOB, KIB, as_user, assert_same, durable_write, fails_with, noise, snapshot
from rig.changes import OLD_FILES, asleep_and_cached, asleep_with_changes


def test_no_name_content_link_or_xattr_is_readable_on_the_stick(rig):
    def leave_secrets(root, tag):
        folder = root / f"SECRET-folder-{tag}"
        folder.mkdir()
        (folder / "SECRET-link").symlink_to("SECRET-target")
        os.setxattr(folder, "user.SECRET-name", b"SECRET-value")
        durable_write(folder / "SECRET-file", b"SECRET-contents " * 20_000)

    disk, stick = rig.disk(), rig.stick()
    leave_secrets(disk.source, "cached")
    mount = rig.mount(disk, stick)
    mount.command("hoard", "--pin", mount.path / "SECRET-folder-cached")
    leave_secrets(mount.path, "awake")
    snapshot(mount.path)
    mount.remount()
    mount.sleep()
    leave_secrets(mount.path, "pending")
    mount.kill()
    assert sum(path.stat().st_size for path in stick.files()) > 600_000
    stick.unplug()

    image = stick.image.read_bytes()
    assert b"SECRET" not in image and b"SECRET".hex().encode() not in image
    assert os.fsencode(disk.source) not in image


def test_equal_contents_never_look_equal_even_on_a_restored_copy_of_the_stick(rig):
    """Zeros seal to the bare key stream, so a repeat would be a nonce used twice."""
    mount = rig.mount(rig.disk(), rig.stick())
    mount.unmount()
    saved = mount.stick.copy_of_image()
    seen = set()
    for _ in range(3):
        mount.stick.restore(saved)
        mount.start()
        mount.sleep()
        durable_write(mount.path / "zeros", bytes(64 * KIB))
        mount.kill()
        sealed = b"".join(path.read_bytes() for path in mount.stick.files("J*.LOG"))
        pieces = [piece for at in range(1024, len(sealed) - 32) if any(piece := sealed[at:at + 32])
                  and piece.count(0) < 8]
        assert len(pieces) > 60 * KIB and seen.isdisjoint(pieces)
        seen.update(pieces)


def serves(mount, expected):
    """Whether drowse uses a forged stick or refuses it, what it serves and writes is the same."""
    stick, mount.stick = mount.stick, None
    mount.start()
    mount.command("adopt", stick.folder, check=False)
    mount.command("sleep", check=False)
    assert_same(snapshot(mount.path), expected)
    mount.unmount()
    assert_same(snapshot(mount.disk.source), expected)
    mount.stick = stick


def own_folder(stick):
    return stick.files("LABEL")[0].parent


@pytest.mark.parametrize("files", ["*", "J*.LOG", "S*.SEG", "CATALOG.DB*"])
def test_files_from_another_sources_stick_do_nothing(rig, files):
    theirs, _ = asleep_with_changes(rig)
    theirs.kill()
    ours = asleep_and_cached(rig)
    (ours.path / "kept").write_bytes(noise(len(OLD_FILES["kept"]), 7))
    expected = snapshot(ours.path)
    ours.flush()
    ours.sleep()
    ours.kill()
    for path in theirs.stick.files(files):
        shutil.copy(path, own_folder(ours.stick))
    serves(ours, expected)


@pytest.mark.parametrize("end", ["unmount", "kill"])
@pytest.mark.parametrize("files", ["*", "J*.LOG", "S*.SEG", "CATALOG.DB*"])
def test_an_older_copy_of_the_stick_brings_nothing_back(rig, files, end):
    mount, _ = asleep_with_changes(rig)
    older = {path: path.read_bytes() for path in mount.stick.files(files)}
    mount.flush()
    shutil.rmtree(mount.path / "new")
    for name in ("kept", "last", "left"):
        size = (mount.path / name).stat().st_size
        (mount.path / name).write_bytes(noise(size, 5))
    expected = snapshot(mount.path)
    mount.command("hoard")
    mount.sleep()
    getattr(mount, end)()
    for path, contents in older.items():
        path.write_bytes(contents)
    serves(mount, expected)


def cached_twins(rig):
    """Files of one size, so that the sealed blocks of one fit the place of another."""
    disk = rig.disk()
    for number in range(8):
        (disk.source / str(number)).write_bytes(noise(256 * KIB, number))
        os.chown(disk.source / str(number), number, number)
    mount = rig.mount(disk, rig.stick())
    mount.hoard_all()
    expected = snapshot(mount.path)
    mount.unmount()
    return mount, expected


def test_a_block_in_anothers_place_is_not_served(rig):
    mount, expected = cached_twins(rig)
    [segment] = mount.stick.files("S*.SEG")
    header, sealed = segment.read_bytes()[:8], segment.read_bytes()[8:]
    block_bytes, rest = divmod(len(sealed), 16)
    assert rest == 0
    # The same file's other block, then the same block of another file.
    for shift in (block_bytes, 2 * block_bytes):
        segment.write_bytes(header + sealed[shift:] + sealed[:shift])
        serves(mount, expected)


@pytest.mark.parametrize("edit", ["rotate", "delete"])
def test_edited_catalog_rows_change_nothing(rig, edit):
    mount, expected = cached_twins(rig)
    saved = mount.stick.copy_of_image()
    [path] = mount.stick.files("CATALOG.DB")
    with closing(sqlite3.connect(path)) as catalog:
        columns = catalog.execute("select t.name, c.name from sqlite_schema t, "
                                  "pragma_table_info(t.name) c where t.type = 'table'").fetchall()
    assert columns
    for table, column in columns if edit == "rotate" else dict(columns).items():
        mount.stick.restore(saved)
        with closing(sqlite3.connect(path)) as catalog, catalog:
            cursor = catalog.execute(f"select * from {table}")
            at = [description[0] for description in cursor.description].index(column)
            rows = cursor.fetchall()
            if edit == "rotate":
                rows = [(*row[:at], other[at], *row[at + 1:])
                        for row, other in zip(rows, rows[1:] + rows[:1])]
            else:
                rows = rows[::2]
            catalog.execute(f"delete from {table}")
            for row in rows:
                catalog.execute(f"insert or replace into {table} values "
                                f"({', '.join('?' * len(row))})", row)
        print(f"edited {table}.{column}")
        serves(mount, expected)


@pytest.mark.parametrize("plant", ["symlink", "dangling", "hard link", "fifo"])
def test_what_is_planted_on_the_stick_is_not_written_through(rig, plant):
    mount = asleep_and_cached(rig)
    stick = mount.stick
    durable_write(mount.path / "file", b"x")
    names = {path.name for path in stick.files()} \
        | {f"CATALOG.DB-{suffix}" for suffix in ("wal", "shm", "journal")}
    expected = snapshot(mount.path)
    mount.unmount()
    folder, victims = own_folder(stick), stick.path / "victims"
    victims.mkdir()
    (victims / "file").write_text("precious")
    saved = stick.copy_of_image()

    for name in sorted(names):
        stick.restore(saved)
        (folder / name).unlink(missing_ok=True)
        {"symlink": lambda path: path.symlink_to(victims / "file"),
         "dangling": lambda path: path.symlink_to(victims / "created"),
         "hard link": lambda path: path.hardlink_to(victims / "file"),
         "fifo": os.mkfifo}[plant](folder / name)
        print(f"planted {name}")
        serves(mount, expected)
        assert {path.name: path.read_text() for path in victims.iterdir()} == {"file": "precious"}


def test_a_symlink_in_place_of_the_sticks_folder_is_not_followed(rig):
    mount = asleep_and_cached(rig)
    expected = snapshot(mount.path)
    mount.unmount()
    folder, victims = own_folder(mount.stick), rig.folder()
    shutil.rmtree(folder)
    folder.symlink_to(victims)
    serves(mount, expected)
    assert not os.listdir(victims)


@pytest.mark.parametrize("swapped", ["folder", "file", "hard link"])
def test_a_link_planted_in_the_source_leads_no_flush_to_anothers_file(rig, swapped):
    disk = rig.disk()
    private, home = disk.source / "bob", disk.source / "alice"
    for folder, user in ((private, BOB), (home, ALICE)):
        (folder / "folder").mkdir(parents=True)
        (folder / "folder/file").write_text(f"{folder.name}'s")
        for path in (folder, folder / "folder", folder / "folder/file"):
            os.chown(path, user.uid, user.gid)
    private.chmod(0o700)
    mount = rig.mount(disk, rig.stick(), beside=True)
    before = snapshot(private)
    mount.sleep()

    def prepare():
        with open(mount.path / "alice/folder/file", "a") as file:
            file.write(" appended")
        (mount.path / "alice/folder/file").chmod(0o666)
        durable_write(mount.path / "alice/folder/new", b"planted")

    as_user(ALICE, prepare)
    name = "folder" if swapped == "folder" else "folder/file"
    with mount.paused():  # or it could flush between the two steps
        (home / name).rename(disk.path / "aside")
        (os.link if swapped == "hard link" else os.symlink)(private / name, home / name)
    mount.flush()

    assert_same(snapshot(private), before, ignore=("nlink", ))
    for path in (mount.path / "alice").rglob("*"):
        if path.is_file() and not path.is_symlink() and path.stat().st_uid == ALICE.uid:
            assert b"bob's" not in path.read_bytes()


def test_the_state_folder_is_private_and_cannot_be_reached_through_the_mount(rig):
    disk = rig.disk()
    disk.source.chmod(0o777)
    mount = rig.mount(disk, rig.stick(), beside=True)
    with fails_with(errno.EACCES):
        as_user(ALICE, lambda: os.listdir(disk.source / ".drowse"))
    state = mount.path / ".drowse"
    (mount.path / "folder").mkdir()
    for event in (mount.forget, mount.sleep):
        event()
        with fails_with(errno.ENOENT):
            os.listdir(state)
        for attempt in (state.mkdir, state.touch, lambda: state.symlink_to("folder"),
                        lambda: (mount.path / "folder").rename(state)):
            with fails_with(errno.EPERM, errno.EACCES, errno.EEXIST):
                attempt()
    mount.remount()


@pytest.mark.parametrize("flaw", ["owner", "mode", "symlink"])
def test_a_state_folder_that_another_could_have_written_is_refused(rig, flaw):
    mount = asleep_and_cached(rig)
    mount.unmount()
    state = mount.disk.source / ".drowse"
    if flaw == "owner":
        os.chown(state, ALICE.uid, ALICE.gid)
    elif flaw == "mode":
        state.chmod(0o770)
    else:
        state.rename(mount.disk.path / "elsewhere")
        state.symlink_to(mount.disk.path / "elsewhere")
    assert ".drowse" in mount.refusal()
