"""Names, links and attributes, on ext4 and in each state of drowse."""

import errno
import os
import socket
import stat
import time
from contextlib import chdir

from rig import fails_with, opened, run
from rig.system import RENAME_EXCHANGE, RENAME_NOREPLACE, renameat2


def test_any_bytes_make_a_name(fs):
    names = {bytes([byte]) * 2 + b"x" for byte in range(1, 256) if byte != ord("/")}
    names |= {b"n" * 255, b"...", b" ", b"NAME", b"name", "é".encode(), "e\u0301".encode()}
    root = os.fsencode(fs.path)
    for name in names:
        os.symlink(name, root + b"/" + name)
    with fails_with(errno.ENAMETOOLONG):
        (fs.path / ("n" * 256)).touch()
    fs.settle()
    assert set(os.listdir(root)) == names
    assert all(os.readlink(root + b"/" + name) == name for name in names)


def test_a_tree_can_be_deeper_than_path_max(fs):
    def descend(make):
        fd = os.open(fs.path, os.O_RDONLY)
        for _ in range(40):
            if make:
                os.mkdir("d" * 250, dir_fd=fd)
            fd, parent = os.open("d" * 250, os.O_RDONLY, dir_fd=fd), fd
            os.close(parent)
        try:
            with open(os.open("file", os.O_RDWR | os.O_CREAT, dir_fd=fd), "a+") as file:
                file.write("x")
                file.seek(0)
                return file.read()
        finally:
            os.close(fd)

    assert descend(make=True) == "x"
    fs.settle()
    assert descend(make=False) == "xx"
    fs.settle()
    run("rm", "-r", fs.path / ("d" * 250))


def test_a_link_target_can_be_as_long_as_a_path(fs):
    (fs.path / "link").symlink_to("t" * 4095)
    fs.settle()
    assert os.readlink(fs.path / "link") == "t" * 4095
    assert (fs.path / "link").lstat().st_size == 4095


def test_hard_links_are_one_file_at_once(fs):
    first, second, third = fs.path / "first", fs.path / "folder/second", fs.path / "third"
    second.parent.mkdir()
    first.write_text("old")
    os.link(first, second)
    fs.settle()
    assert second.stat().st_nlink == 2
    os.link(first, third)
    first.write_text("newer")
    first.chmod(0o600)
    assert first.stat() == second.stat() == third.stat()
    assert (second.stat().st_nlink, second.read_text()) == (3, "newer")
    first.rename(third)  # two names of one file: nothing happens
    first.unlink()
    assert second.stat().st_nlink == 2


def test_fifos_and_device_nodes_keep_their_kind(fs):
    nodes = {"fifo": (stat.S_IFIFO, 0), "char": (stat.S_IFCHR, os.makedev(241, 0xfffff)),
             "block": (stat.S_IFBLK, os.makedev(4000, 1))}
    for name, (kind, device) in nodes.items():
        os.mknod(fs.path / name, kind | 0o640, device)
    fs.settle()
    for name, (kind, device) in nodes.items():
        info = (fs.path / name).stat()
        assert (info.st_mode, info.st_rdev) == (kind | 0o640, device)
    with opened(fs.path / "fifo") as fifo:
        os.write(fifo, b"through")
        assert os.read(fifo, 100) == b"through"
    os.utime(fs.path / "fifo")


def test_a_socket_can_be_reached_through_a_hard_link(fs):
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(str(fs.path / "socket"))
        server.listen()
        os.link(fs.path / "socket", fs.path / "link")
        fs.settle()
        client.connect(str(fs.path / "link"))
        client.send(b"hello")
        with server.accept()[0] as connection:
            assert connection.recv(10) == b"hello"


def test_rename_flags_are_obeyed_or_refused(fs):
    file, folder = fs.path / "file", fs.path / "parent/folder"
    file.write_text("contents")
    (folder / "inner").mkdir(parents=True)
    fs.settle()
    with fails_with(errno.EEXIST):
        renameat2(file, folder, RENAME_NOREPLACE)
    renameat2(file, folder, RENAME_EXCHANGE)
    fs.forget()
    assert (folder.read_text(), os.listdir(file)) == ("contents", ["inner"])
    assert (folder.parent.stat().st_nlink, fs.path.stat().st_nlink) == (2, 4)
    assert (file / "..").stat().st_ino == fs.path.stat().st_ino


def test_a_folder_is_replaced_or_removed_only_when_empty(fs):
    for path in ("full/inner", "other"):
        (fs.path / path).mkdir(parents=True)
    fs.settle()
    with fails_with(errno.ENOTEMPTY):
        (fs.path / "full").rmdir()
    with fails_with(errno.ENOTEMPTY):
        (fs.path / "other").rename(fs.path / "full")
    (fs.path / "full/inner").rename(fs.path / "inner")
    (fs.path / "other").rename(fs.path / "full")
    (fs.path / "full").rename(fs.path / "inner/full")
    assert os.listdir(fs.path) == ["inner"]


def test_a_program_can_stay_in_a_folder_that_is_moved_and_then_removed(fs):
    (fs.path / "old").mkdir()
    with chdir(fs.path / "old"):
        (fs.path / "old").rename(fs.path / "new")
        fs.settle()
        os.mkdir("inner")
        (fs.path / "new/inner").rmdir()
        (fs.path / "new").rmdir()
        fs.settle()
        assert (os.listdir("."), os.stat(".").st_nlink) == ([], 0)
        with fails_with(errno.ENOENT):
            os.mkdir("inner")


def test_a_listing_shows_each_lasting_entry_once_while_others_come_and_go(fs):
    lasting = [f"lasting-{number:04}-{'x' * 80}" for number in range(1000)]
    for number, name in enumerate(lasting):
        (fs.path / name).touch()
        (fs.path / f"doomed-{number}").touch()
    fs.settle()
    seen = []
    with os.scandir(fs.path) as entries:
        for entry in entries:
            if entry.name.startswith("doomed"):
                os.rename(entry, fs.path / f"new-{entry.name}")
            elif entry.name.startswith("lasting"):
                seen.append(entry.name)
                assert entry.inode() == os.lstat(entry).st_ino
    assert sorted(seen) == lasting
    assert not list(fs.path.glob("doomed*"))


def test_only_the_roots_state_folder_is_special(fs):
    (fs.path / "folder/.drowse").mkdir(parents=True)
    fs.settle()
    assert os.listdir(fs.path) == ["folder"]
    assert not (fs.path / ".drowse").exists()
    assert os.listdir(fs.path / "folder") == [".drowse"]


def test_times_have_nanoseconds_and_reach_past_1970_and_2038(fs):
    times = [1, 1_234_567_890_123_456_789, -86_400_000_000_001, 4_200_000_000_999_999_999]
    for mtime in times:
        (fs.path / str(mtime)).write_text("x")
        os.utime(fs.path / str(mtime), ns=(mtime + 7, mtime))
    fs.settle()
    for mtime in times:
        info = (fs.path / str(mtime)).stat()
        assert (info.st_atime_ns, info.st_mtime_ns) == (mtime + 7, mtime)


def test_each_change_moves_the_times_that_posix_says(fs):
    folder, file = fs.path / "folder", fs.path / "folder/file"
    folder.mkdir()
    file.write_text("x")
    fs.settle()

    def moved(change):
        before = [folder.stat(), file.stat()]
        time.sleep(0.012)  # the kernel's clock may tick only every 10 ms
        change()
        after = [folder.stat(), file.stat()]
        return tuple("m" * (new.st_mtime_ns > old.st_mtime_ns)
                     + "c" * (new.st_ctime_ns > old.st_ctime_ns) for old, new in zip(before, after))

    assert moved(file.read_text) == ("", "")
    assert moved(lambda: file.write_text("y")) == ("", "mc")
    assert moved(lambda: os.truncate(file, 9)) == ("", "mc")
    assert moved(lambda: file.chmod(0o600)) == ("", "c")
    assert moved(lambda: os.chown(file, 1, 1)) == ("", "c")
    assert moved(lambda: os.setxattr(file, "user.a", b"")) == ("", "c")
    assert moved(lambda: os.removexattr(file, "user.a")) == ("", "c")
    assert moved(lambda: os.link(file, folder / "link")) == ("mc", "c")
    assert moved(lambda: (folder / "link").rename(fs.path / "link")) == ("mc", "c")
    assert moved((fs.path / "link").unlink) == ("", "c")
    assert moved((folder / "inner").mkdir) == ("mc", "")


def test_xattrs_follow_their_flags(fs):
    file = fs.path / "file"
    file.touch()
    os.setxattr(file, "user.kept", b"\0\xff" * 1000)
    os.setxattr(file, "user.dropped", b"")
    fs.settle()
    with fails_with(errno.EEXIST):
        os.setxattr(file, "user.kept", b"", os.XATTR_CREATE)
    with fails_with(errno.ENODATA):
        os.setxattr(file, "user.missing", b"", os.XATTR_REPLACE)
    with fails_with(errno.EOPNOTSUPP):
        os.setxattr(file, "unknown.namespace", b"")
    os.removexattr(file, "user.dropped")
    with fails_with(errno.ENODATA):
        os.removexattr(file, "user.dropped")
    fs.forget()
    assert os.listxattr(file) == ["user.kept"]
    assert os.getxattr(file, "user.kept") == b"\0\xff" * 1000


def test_statfs_gives_the_disks_size_and_counts_new_data(fs):
    before, disk = os.statvfs(fs.path), os.statvfs(fs.disk.path)
    assert (before.f_blocks * before.f_frsize, before.f_namemax) \
        == (disk.f_blocks * disk.f_frsize, 255)
    (fs.path / "file").write_bytes(b"x" * 4_000_000)
    assert (before.f_bavail - os.statvfs(fs.path).f_bavail) * before.f_frsize >= 4_000_000
    assert (fs.path / "file").stat().st_blocks * 512 >= 4_000_000
