"""The rig's judges must be able to fail, or the tests that rely on them prove nothing."""

import errno
import os
import threading

import pytest

from rig import ALICE, MIB, as_user, differences, durable_write, snapshot

pytestmark = pytest.mark.unsanitized


def test_an_idle_disk_is_untouched_and_one_lookup_touches_it(rig):
    disk = rig.disk()
    (disk.source / "file").write_text("x")
    disk.sync()
    with disk.untouched():
        pass
    with pytest.raises(AssertionError, match="was touched"), disk.untouched():
        (disk.source / "file").stat()


def test_a_pull_keeps_what_was_synced_and_forgets_the_rest(rig):
    stick = rig.stick()
    (stick.folder / "synced").write_text("kept")
    stick.sync()
    with open(stick.folder / "unsynced", "wb", buffering=0) as file:
        file.write(b"lost")
        stick.pull()
        with pytest.raises(OSError, match=os.strerror(errno.EIO)):
            file.write(b"more")
        stick.plug()
    assert {path.name: path.read_text() for path in stick.files()} == {"synced": "kept"}


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_a_cut_keeps_what_was_synced_on_each_file_system(rig, kind):
    disk = rig.disk(kind=kind)
    durable_write(disk.source / "synced", b"kept")
    with open(disk.source / "unsynced", "wb", buffering=0) as file:
        file.write(b"lost")
        disk.cut()
        with pytest.raises(OSError):
            os.fsync(file)
    disk.replug()
    assert [path.read_text() for path in disk.source.iterdir()] == ["kept"]


def test_a_frozen_stick_holds_writes_until_it_thaws(rig):
    stick = rig.stick()
    stick.freeze()
    writer = threading.Thread(target=(stick.folder / "file").touch)
    writer.start()
    writer.join(0.2)
    assert writer.is_alive()
    stick.thaw()
    writer.join()


def test_a_filled_disk_has_only_what_was_left(rig):
    disk = rig.disk()
    disk.fill(leave=MIB)
    (disk.source / "small").write_bytes(bytes(MIB // 2))
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        (disk.source / "large").write_bytes(bytes(MIB))


def test_another_user_has_only_that_users_rights(rig):
    assert as_user(ALICE, os.getgroups) == list(ALICE.groups)
    with pytest.raises(PermissionError):
        as_user(ALICE, (rig.root / "file").touch)


@pytest.mark.parametrize("field, change", [
    ("contents", lambda path: path.write_text("b")),
    ("mode", lambda path: path.chmod(0o4644)),
    ("owner", lambda path: os.chown(path, 0, 1)),
    ("mtime", lambda path: os.utime(path, ns=(0, 1))),
    ("xattrs", lambda path: os.setxattr(path, "user.a", b"")),
    ("nlink", lambda path: os.link(path, path.with_name("link"))),
    ("missing", lambda path: path.unlink()),
])
def test_a_snapshot_sees_a_change(rig, field, change):
    source = rig.disk().source
    (source / "file").write_text("a")
    before = snapshot(source)
    assert not differences(snapshot(source), before)
    change(source / "file")
    assert any(line.startswith("'file'") and field in line
               for line in differences(snapshot(source), before))
