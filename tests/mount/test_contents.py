"""Reading, writing, mapping and locking, on ext4 and in each state of drowse."""

import errno
import fcntl
import mmap
import os
import shutil

import pytest

from rig import KIB, MIB, ROOT, as_user, fails_with, noise, opened, run, system


def uncached_read(fd, length, offset=0):
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    return os.pread(fd, length, offset)


def test_truncating_and_growing_again_gives_zeros(fs):
    file = fs.path / "file"
    file.write_bytes(noise(400 * KIB))
    fs.settle()
    os.truncate(file, 130_001)
    os.truncate(file, 500_000)
    expected = noise(400 * KIB)[:130_001].ljust(500_000, b"\0")
    for step in (fs.forget, fs.settle):
        step()
        assert file.read_bytes() == expected


def test_a_sparse_file_of_100_gb_takes_no_room(fs):
    with opened(fs.path / "sparse") as fd:
        os.pwrite(fd, b"start", 0)
        os.pwrite(fd, b"end", 100 * 10**9)
        assert os.fstat(fd).st_blocks * 512 < MIB
        assert uncached_read(fd, 8, 100 * 10**9 - 5) == b"\0\0\0\0\0end"
        assert uncached_read(fd, MIB, 50 * 10**9) == bytes(MIB)
        # Calling a hole data is allowed. Calling data a hole would make cp lose it.
        assert os.lseek(fd, 0, os.SEEK_HOLE) >= 5
        assert os.lseek(fd, MIB, os.SEEK_DATA) <= 100 * 10**9
        os.ftruncate(fd, 10 * MIB)


def test_a_file_larger_than_the_disks_file_system_allows_is_refused(fs):
    with opened(fs.path / "file") as fd:
        with fails_with(errno.EFBIG):
            os.ftruncate(fd, 2**50)
        with fails_with(errno.EFBIG):
            os.pwrite(fd, b"x", 2**50)


def test_each_fallocate_mode_is_done_or_refused(fs):
    old = noise(300 * KIB)
    start, end = 8 * KIB, 400 * KIB
    zeroed = old[:start].ljust(len(old), b"\0")
    cases = {
        0: (end, old.ljust(end, b"\0")),
        system.FALLOC_KEEP_SIZE: (end, old),
        system.FALLOC_PUNCH_HOLE | system.FALLOC_KEEP_SIZE: (end, zeroed),
        system.FALLOC_ZERO_RANGE: (end, zeroed.ljust(end, b"\0")),
        system.FALLOC_ZERO_RANGE | system.FALLOC_KEEP_SIZE: (end, zeroed),
        system.FALLOC_COLLAPSE_RANGE: (2 * start, old[:start] + old[2 * start:]),
        system.FALLOC_INSERT_RANGE: (2 * start, old[:start] + bytes(start) + old[start:]),
    }
    for mode in cases:
        (fs.path / str(mode)).write_bytes(old)
    fs.settle()
    for mode, (stop, expected) in cases.items():
        with opened(fs.path / str(mode)) as fd:
            try:
                system.fallocate(fd, mode, start, stop - start)
            except OSError as error:
                # The kernel does not pass these two on to a FUSE file system.
                assert mode in (system.FALLOC_COLLAPSE_RANGE, system.FALLOC_INSERT_RANGE)
                assert error.errno == errno.EOPNOTSUPP
                expected = old
            assert uncached_read(fd, MIB) == expected, f"mode {mode}"


def test_fallocate_reserves_room_on_the_disk(fs):
    with opened(fs.path / "file") as fd:
        os.posix_fallocate(fd, 0, 2 * MIB)
    fs.settle()
    assert (fs.path / "file").stat().st_blocks * 512 >= 2 * MIB


@pytest.mark.parametrize("how", ["unlinked", "replaced"])
def test_an_open_file_outlives_its_name(fs, how):
    file = fs.path / "file"
    file.write_bytes(noise(300 * KIB))
    fs.settle()
    with opened(file) as fd:
        if how == "replaced":
            (fs.path / "other").write_text("other")
            (fs.path / "other").rename(file)
        else:
            file.unlink()
        os.pwrite(fd, b"new", 0)
        assert uncached_read(fd, MIB) == b"new" + noise(300 * KIB)[3:]
        fs.settle()
        os.ftruncate(fd, 3)
        os.fchmod(fd, 0o600)
        os.fsync(fd)
        assert (uncached_read(fd, MIB), os.fstat(fd).st_nlink) == (b"new", 0)
        assert os.listdir(fs.path) == ["file"] * (how == "replaced")


def test_a_shared_mapping_is_seen_by_other_processes_and_kept(fs):
    file = fs.path / "file"
    file.write_bytes(bytes(200 * KIB))
    fs.settle()

    def scribble():
        with opened(file) as fd, mmap.mmap(fd, 0) as theirs:
            theirs[150_000:150_006] = b"theirs"

    with opened(file) as fd, mmap.mmap(fd, 0) as ours:
        ours[0:4] = b"ours"
        as_user(ROOT, scribble)
        os.pwrite(fd, b"write", 4)
        assert (ours[0:9], ours[150_000:150_006]) == (b"ourswrite", b"theirs")
    fs.forget()
    assert file.read_bytes().replace(b"\0", b"") == b"ourswritetheirs"


def test_direct_io_agrees_with_the_page_cache(fs):
    file = fs.path / "file"
    file.write_bytes(noise(8 * KIB))
    with opened(file, os.O_RDWR | os.O_DIRECT) as fd, mmap.mmap(-1, 4 * KIB) as aligned:
        os.preadv(fd, [aligned], 4 * KIB)
        os.pwrite(fd, aligned, 0)
    assert file.read_bytes() == noise(8 * KIB)[4 * KIB:] * 2


def test_appends_from_several_programs_lose_nothing(fs):
    run("sh", "-ec", "for p in 1 2 3; do for i in $(seq 100); do echo $p.$i >>log; done & done;"
        "wait", cwd=fs.path)
    fs.forget()
    assert sorted((fs.path / "log").read_text().split()) \
        == sorted(f"{p}.{i}" for p in (1, 2, 3) for i in range(1, 101))


def test_a_program_runs_from_the_mount(fs):
    shutil.copy("/usr/bin/echo", fs.path)
    fs.settle()
    assert run(fs.path / "echo", "hello").stdout == "hello\n"


@pytest.mark.parametrize("lock", [fcntl.flock, fcntl.lockf])
def test_locks_hold_across_sleep_and_wake(fs, lock):
    def try_lock():
        with opened(fs.path / "link") as other:
            lock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)

    with opened(fs.path / "file") as fd:
        os.link(fs.path / "file", fs.path / "link")
        lock(fd, fcntl.LOCK_EX)
        fs.settle()
        with fails_with(errno.EAGAIN):
            as_user(ROOT, try_lock)
    as_user(ROOT, try_lock)
