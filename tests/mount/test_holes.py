"""Sparse files: their holes take no room on the stick, need no disk, and never hide new bytes."""

import errno
import os
import random

import pytest

from rig import KIB, MIB, noise, opened, run

GIB = 1024 * MIB
BLOCK = 128 * KIB


def make_sparse(path, size, offsets):
    with opened(path) as fd:
        os.ftruncate(fd, size)
        for offset in offsets:
            os.pwrite(fd, noise(4 * KIB), offset)


def read_by_seeking(path):
    """What a program gets that skips holes, as cp and tar do."""
    with open(path, "rb", buffering=0) as file:
        fd, end = file.fileno(), 0
        contents = bytearray(os.fstat(fd).st_size)
        while True:
            try:
                start = os.lseek(fd, end, os.SEEK_DATA)
            except OSError as error:
                assert error.errno == errno.ENXIO
                return bytes(contents)
            end = os.lseek(fd, start, os.SEEK_HOLE)
            contents[start:end] = os.pread(fd, end - start, start)


@pytest.mark.sources
def test_an_image_larger_than_the_stick_can_be_pinned_and_copied_asleep(rig):
    disk, stick = rig.disk(), rig.stick(GIB)
    image, copy, at = disk.source / "image", rig.folder() / "copy", 3 * GIB + 5000
    make_sparse(image, 4 * GIB, [at])
    mount = rig.mount(disk, stick)
    mount.command("hoard", "--pin", image)
    assert sum(path.stat().st_size for path in stick.files()) < MIB

    for event in (mount.forget, mount.remount):
        event()
        mount.sleep()
        with mount.untouched():
            run("cp", image, copy)
        assert copy.stat().st_size == 4 * GIB and copy.stat().st_blocks * 512 <= BLOCK
        with open(copy, "rb") as file:
            assert os.pread(file.fileno(), 4 * KIB, at) == noise(4 * KIB)
        copy.unlink()


@pytest.mark.parametrize("how", ["pinned", "pinned asleep", "filler"])
def test_a_plain_read_of_a_sparse_file_needs_no_disk(rig, how):
    disk = rig.disk()
    folder, twin = disk.source / "images", rig.folder() / "twin"
    folder.mkdir()
    if how == "pinned asleep":  # The pin is known, but nothing of the file is.
        earlier = rig.mount(disk, rig.stick())
        earlier.command("hoard", "--pin", folder)
        earlier.unmount()
    for path in (folder / "image", twin):
        make_sparse(path, 200 * MIB + 1, [0, BLOCK - 1, 77 * MIB, 150 * MIB])
    mount = rig.mount(disk, rig.stick(128 * MIB), {"hoard.fill": None} if how == "filler" else {})
    if how == "pinned asleep":
        mount.sleep()
        with mount.untouched():
            mount.command("hoard", "--dry-run", check=False)
    mount.command("hoard", *(["--pin", folder] if how == "pinned" else []))
    mount.sleep()
    with mount.untouched():
        run("cmp", folder / "image", twin)


def test_holes_are_learned_with_the_data_that_a_program_reads(rig):
    disk = rig.disk()
    image = disk.source / "image"
    make_sparse(image, 100 * MIB, [50 * MIB])
    mount = rig.mount(disk, rig.stick())
    contents = read_by_seeking(image)
    mount.sleep()
    mount.forget()
    with mount.untouched():
        assert image.read_bytes() == contents


def test_what_is_written_into_a_hole_from_outside_is_seen(rig):
    disk = rig.disk()
    make_sparse(disk.source / "image", 8 * MIB, [0])
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()
    make_sparse(disk.source / "image", 8 * MIB, [3 * MIB])
    mount.require_to_show_the_source()

    mount.hoard_all()
    mount.unmount()
    make_sparse(disk.source / "image", 8 * MIB, [5 * MIB])
    contents = (disk.source / "image").read_bytes()
    mount.start()
    mount.sleep()
    assert read_by_seeking(mount.path / "image") == contents


def reshape(path, kind, offset, length, step):
    if kind == "punch":
        run("fallocate", "--punch-hole", "-o", offset, "-l", length, path)
    elif kind == "resize":
        os.truncate(path, offset)
    else:
        with open(path, "r+b") as file:
            os.pwrite(file.fileno(), bytes([step + 1]) * (length % 9000 + 1), offset)


@pytest.mark.seeds(4, 40)
@pytest.mark.sources
def test_a_sparse_file_that_keeps_changing_reads_as_on_any_file_system(rig, seed):
    chance = random.Random(seed)
    mount = rig.mount(rig.disk(), rig.stick())
    paths = (mount.path / "image", rig.folder() / "twin")
    for path in paths:
        make_sparse(path, 24 * BLOCK + 5, [7 * BLOCK])
    for step in range(30):
        mount.hoard_all()
        if chance.random() < 0.6:
            mount.sleep()
        for _ in range(chance.randint(1, 3)):
            change = (chance.choice(["write", "write", "punch", "resize"]),
                      chance.randrange(1, 30) * BLOCK + chance.choice([-1, 0, 1, 70_000]),
                      chance.randrange(1, 6 * BLOCK))
            for path in paths:
                reshape(path, *change, step)
        if chance.random() < 0.4:
            mount.sleep()
        mount.forget()
        assert read_by_seeking(paths[0]) == paths[1].read_bytes(), f"step {step}"
        assert paths[0].read_bytes() == paths[1].read_bytes(), f"step {step}"


def test_holes_are_whole_pages(fs):
    with opened(fs.path / "file") as fd:
        os.ftruncate(fd, 40 * KIB)
        for offset in (5000, 9000, 30000):
            os.pwrite(fd, b"x", offset)
        assert [os.lseek(fd, at, os.SEEK_DATA) for at in (0, 4100, 6000, 12 * KIB)] \
            == [4 * KIB, 4100, 6000, 28 * KIB]
        assert [os.lseek(fd, at, os.SEEK_HOLE) for at in (100, 4100, 13000, 30001)] \
            == [100, 12 * KIB, 13000, 32 * KIB]
