"""The part `full-stick`: memory and start-up with every file of a large tree on the stick."""

import os
import shutil
import time
from typing import NamedTuple

from rig import Disk, Mount, opened

from ..markdown import Figure, duration, megabytes, print_table, progress
from ..workshop import GIB, Workshop
from . import procfs
from .growth import flat
from .options import Options
from .scale import _start

GB = 10**9
SMALL, LARGE = 100_000, 1_000_000
FILES_PER_FOLDER = 20
# One file in a thousand is large, and those hold nearly all the bytes. That takes the most blocks.
LARGE_EVERY, TINY_BYTES_MAX = 1000, 1000
SIZES_GB = (100, 50, 20, 10)


class Costs(NamedTuple):
    cached_bytes: int
    filled_bytes: int
    restarted_bytes: int
    peak_bytes: int
    usable_s: float
    ready_empty_s: float
    ready_s: float
    stall_s: float
    work_empty_s: float
    work_s: float


def _grow(disk: Disk, files: int, size: int) -> None:
    """Unwritten extents take no room in the disk's image. On the stick they take their size."""
    for number in range(files):
        folder = number // FILES_PER_FOLDER
        path = f"{disk.source}/branch{folder // 5000}/project{folder // 50}/module{folder % 50}"
        if number % FILES_PER_FOLDER == 0:
            os.makedirs(path)
        with opened(disk.source / path / f"source_{number}.txt") as fd:
            os.posix_fallocate(fd, 0, 1 + number * 7919 % TINY_BYTES_MAX if number % LARGE_EVERY
                               else size * LARGE_EVERY // files)
    disk.sync()


def _hoard(workshop: Workshop, mount: Mount) -> float:
    """Returns the longest that a request to the daemon had to wait meanwhile."""
    process = workshop.drowse.start("hoard", mount.path, log=workshop.new_path("log"))
    longest_s = 0.0
    while process.poll() is None:
        began_s = time.perf_counter()
        os.path.exists(mount.path / f"missing{began_s}")
        longest_s = max(longest_s, time.perf_counter() - began_s)
        time.sleep(0.02)
    assert process.returncode == 0, "drowse hoard failed"
    return longest_s


def _idle_bytes(mount: Mount) -> int:
    mount.sleep()
    return procfs.resident_bytes(mount.pid)


def _costs(options: Options, files: int, size: int) -> Costs:
    with Workshop(options.scratch, 7200) as workshop:
        progress(f"Making {files:,} files")
        room = size * 3 // 2 + files * 5000 + GIB
        disk = workshop.disk(room, ("-N", str(files * 12 // 10)))
        _grow(disk, files, size)
        stick = workshop.stick(room, ("-N", "8192"))
        mount = workshop.mount(disk, stick, options.settings)
        mount.start(ready=False)
        mount.wait_for("flash.state", "ready", timeout_s=1200)
        mount.unmount()
        _, ready_empty_s = _start(mount)
        work_empty_s = procfs.processor_seconds(mount.pid)

        progress("Filling the stick")
        _hoard(workshop, mount)
        filled_bytes, peak_bytes = _idle_bytes(mount), procfs.peak_bytes(mount.pid)
        mount.unmount()
        usable_s, ready_s = _start(mount)
        work_s = procfs.processor_seconds(mount.pid)
        restarted_bytes = _idle_bytes(mount)

        segments = {path: path.stat().st_size for path in stick.files("S*.SEG")}
        stall_s = _hoard(workshop, mount)
        assert segments == {path: path.stat().st_size for path in stick.files("S*.SEG")}
        restarted_bytes = max(restarted_bytes, _idle_bytes(mount))
        coverage = mount.status("coverage")
        assert coverage["whole_files"] == files, coverage
        with mount.untouched():
            for path in (mount.path / "branch0" / "project9").glob("*/*"):
                assert not path.read_bytes().strip(b"\0")
    return Costs(coverage["bytes"], filled_bytes, restarted_bytes, peak_bytes, usable_s,
                 ready_empty_s, ready_s, stall_s, work_empty_s, work_s)


def measure(options: Options) -> list[Figure]:
    free = shutil.disk_usage(options.scratch).free
    size = next((size * GB for size in SIZES_GB if size * GB * 2 <= free), 0)
    if not size:
        raise SystemExit(f"This part needs {2 * SIZES_GB[-1]} GB free in {options.scratch}. "
                         "Free some, or name another folder with --scratch.")
    small, large = (_costs(options, files, size * files // LARGE) for files in (SMALL, LARGE))

    rows = {"on the stick": "cached_bytes", "memory, idle after filling": "filled_bytes",
            "memory, idle after a restart and another hoard": "restarted_bytes",
            "memory, peak while filling": "peak_bytes", "start: usable": "usable_s",
            "start: ready, with nothing cached": "ready_empty_s",
            "start: ready, with all cached": "ready_s",
            "processor time until ready, with nothing cached": "work_empty_s",
            "processor time until ready, with all cached": "work_s",
            "longest wait of a request during another hoard": "stall_s"}
    print_table(("files", f"{SMALL:,}", f"{LARGE:,}"), (
        (title, *((duration if field.endswith("_s") else megabytes)(getattr(costs, field))
                  for costs in (small, large))) for title, field in rows.items()))

    idle_bytes = max(large.filled_bytes, large.restarted_bytes)
    slowdown = large.ready_s / large.ready_empty_s
    return [
        Figure(f"memory, idle, with {LARGE:,} files and {size // GB} GB cached",
               megabytes(idle_bytes), "under 64 MB", idle_bytes < 64e6),
        Figure("start until usable", duration(large.usable_s), "at most 1 s", large.usable_s <= 1),
        Figure("start until ready, over that with nothing cached", f"{slowdown:.2f} times",
               "at most 1.2 times", slowdown <= 1.2),
        flat("time until ready, per file", small.ready_s / SMALL, large.ready_s / LARGE),
    ]
