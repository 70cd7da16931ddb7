"""The part `scale-shapes`: work that could cost more than its size, at one and ten times it."""

import errno
import os
import random
import time
from pathlib import Path
from typing import Callable, NamedTuple

from rig import Mount, drop_caches, opened, run

from ..markdown import Figure, duration, megabytes, print_table, progress
from ..workshop import GIB, Workshop
from . import procfs
from .growth import flat
from .options import Options

LEAST_DEPTH = 2048
LINKED_FILES, FILES_PER_FOLDER = 10_000, 20
WRITE_BYTES, WRITE_EVERY_BYTES = 16, 64
# The daemon lets go of what the kernel has forgotten at its next tick.
TRIM_S = 12


def _nest(mount: Mount, depth: int) -> int:
    """Returns how many folders it made, which is fewer if drowse has a limit."""
    mount.sleep()
    made, fd = 0, os.open(mount.path, os.O_RDONLY)
    try:
        for made in range(1, depth + 1):
            os.mkdir("d", dir_fd=fd)
            inner = os.open("d", os.O_RDONLY, dir_fd=fd)
            os.close(fd)
            fd = inner
    except OSError as error:
        made -= 1
        if error.errno not in (errno.ENAMETOOLONG, errno.EMLINK) or made < LEAST_DEPTH:
            raise
    finally:
        os.close(fd)
    _flush(mount)
    with mount.disk.behind() as plain:
        assert len(run("find", plain / "d", "-printf", "x").stdout) == made
    return made


def _collide(mount: Mount, count: int) -> int:
    names = [f"note {number}" for number in range(count)]
    mount.sleep()
    for name in names:
        (mount.path / name).write_text("ours")
    with mount.paused(), mount.disk.behind() as plain:
        for name in names:
            (plain / name).write_text("theirs")
    _flush(mount)
    assert mount.status("conflicts") == count
    return count


def _scatter(mount: Mount, count: int) -> int:
    offsets = [number * WRITE_EVERY_BYTES for number in range(count)]
    random.Random(0).shuffle(offsets)
    with opened(mount.path / "image") as fd:
        os.ftruncate(fd, count * WRITE_EVERY_BYTES)
        mount.hoard_all()
        mount.sleep()
        for offset in offsets:
            os.pwrite(fd, b"x" * WRITE_BYTES, offset)
    assert mount.status("pending.changes") > 0
    _flush(mount)
    with mount.disk.behind() as plain:
        assert (plain / "image").read_bytes() \
            == (b"x" * WRITE_BYTES).ljust(WRITE_EVERY_BYTES, b"\0") * count
    return count


def _flush(mount: Mount) -> None:
    mount.drowse("flush", mount.path, timeout_s=600)


class Shape(NamedTuple):
    """`make` does the work at a size, has it flushed, and returns the size that it reached."""
    unit: str
    size: int
    make: Callable[[Mount, int], int]


SHAPES = [Shape("nested folders", 2000, _nest), Shape("conflicts", 500, _collide),
          Shape("scattered writes to one file", 5000, _scatter)]


def _cost(options: Options, shape: Shape, size: int) -> tuple[int, float]:
    """The size reached, and the daemon's processor time for it."""
    progress(f"{size:,} {shape.unit}")
    with Workshop(options.scratch) as workshop:
        mount = workshop.mount(workshop.disk(GIB), workshop.stick(GIB), options.settings)
        mount.start()
        before_s = procfs.processor_seconds(mount.pid)
        size = shape.make(mount, size)
        return size, procfs.processor_seconds(mount.pid) - before_s


def _make_snapshots(source: Path, files: int) -> None:
    """Two trees whose files are the same inodes, as rsnapshot leaves them."""
    for number in range(files // FILES_PER_FOLDER):
        folder = source / "daily.0" / f"project{number // 50}" / f"module{number % 50}"
        folder.mkdir(parents=True)
        for each in range(FILES_PER_FOLDER):
            os.mknod(f"{folder}/source_{each}.txt")
    run("cp", "-al", source / "daily.0", source / "daily.1")


def _linked_bytes(options: Options, files: int) -> int:
    """The daemon's memory once the kernel has forgotten a third tree, linked through the mount."""
    progress(f"{files:,} hard-linked files")
    with Workshop(options.scratch) as workshop:
        disk = workshop.disk(2 * GIB, ("-N", str(2 * files)))
        _make_snapshots(disk.source, files)
        mount = workshop.mount(disk, workshop.stick(GIB), options.settings)
        mount.start()
        run("cp", "-al", mount.path / "daily.0", mount.path / "daily.2", timeout_s=1200)
        drop_caches()
        time.sleep(TRIM_S)
        mount.sleep()
        return procfs.resident_bytes(mount.pid)


def measure(options: Options) -> list[Figure]:
    rows, figures = [], []
    for shape in SHAPES:
        large, large_s = _cost(options, shape, 10 * shape.size)
        small, small_s = _cost(options, shape, large // 10)
        rows.append((f"{shape.unit}: processor time", f"{duration(small_s)} for {small:,}",
                     f"{duration(large_s)} for {large:,}"))
        progress(", ".join(rows[-1]))
        figures.append(flat(f"the cost of each of many {shape.unit}", small_s / small,
                            large_s / large))

    memory = {files: _linked_bytes(options, files) for files in (LINKED_FILES, 10 * LINKED_FILES)}
    small_text, large_text = (f"{megabytes(size)} for {files:,}" for files, size in memory.items())
    rows.append(("files with three links: memory", small_text, large_text))
    print_table(("what", "one size", "ten times"), rows)
    return [*figures, flat("the whole memory of a hard-linked tree", *memory.values())]
