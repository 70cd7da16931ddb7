"""The part `scale-files`: start, index and memory with 100,000 files and with 1,000,000."""

import os
import shutil
import time
from pathlib import Path
from typing import NamedTuple

from rig import Disk, Mount, drop_caches, run

from ..markdown import Figure, duration, megabytes, print_table, progress
from ..workshop import GIB, Workshop
from . import procfs
from .growth import flat
from .options import Options
from .timing import timed, timed_cold

BRANCH_FILES, FILES_PER_FOLDER = 100_000, 20
SMALL, LARGE, WALKED = 100_000, 1_000_000, 200_000


class Costs(NamedTuple):
    find_s: float
    usable_s: float
    index_s: float
    usable_again_s: float
    index_again_s: float
    walk_s: float
    idle_bytes: int
    walking_bytes: int


def _grow(disk: Disk, files: int) -> None:
    """Empty files, in branches of BRANCH_FILES that are three folders deep."""
    for branch in range(files // BRANCH_FILES):
        top = disk.source / f"branch{branch}"
        for folder in range(0 if top.exists() else BRANCH_FILES // FILES_PER_FOLDER):
            path = top / f"project{folder // 50}" / f"module{folder % 50}"
            path.mkdir(parents=True)
            for number in range(FILES_PER_FOLDER):
                os.mknod(f"{path}/source_{folder}_{number}.txt")
    disk.sync()


def _find(*paths: Path) -> None:
    run("find", *paths, "-fls", "/dev/null", timeout_s=1200)


def _start(mount: Mount) -> tuple[float, float]:
    """With cold caches: the seconds until it lists its root, and until the disk may sleep."""
    drop_caches()
    mount.drowse("--version")
    start = time.perf_counter()
    mount.start(ready=False)
    os.listdir(mount.path)
    usable_s = time.perf_counter() - start
    mount.wait_for("flash.state", "ready", timeout_s=1200)
    return usable_s, time.perf_counter() - start


def _costs(workshop: Workshop, disk: Disk, files: int, options: Options) -> Costs:
    progress(f"Making {files:,} files")
    _grow(disk, files)
    find_s = timed_cold(lambda: _find(disk.source))
    mount = workshop.mount(disk, workshop.stick(2 * GIB), options.settings)
    first = _start(mount)
    mount.sleep()
    idle_bytes = procfs.resident_bytes(mount.pid)

    branches = sorted(mount.path.iterdir())[:WALKED // BRANCH_FILES]
    with mount.untouched():
        procfs.reset_peak(mount.pid)
        walk_s = timed(lambda: _find(*branches)) / max(1, len(branches))
    walking_bytes = procfs.peak_bytes(mount.pid)
    mount.unmount()

    again = _start(mount)
    mount.sleep()
    idle_bytes = max(idle_bytes, procfs.resident_bytes(mount.pid))
    mount.unmount()
    shutil.rmtree(disk.source / ".drowse")
    return Costs(find_s, *first, *again, walk_s, idle_bytes, walking_bytes)


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch, 3600) as workshop:
        disk = workshop.disk(4 * GIB, ("-N", str(LARGE * 12 // 10)))
        empty, small, large = (_costs(workshop, disk, n, options) for n in (0, SMALL, LARGE))

    rows = {"cold `find -ls` on ext4": "find_s", "first start: usable": "usable_s",
            "first start: indexed": "index_s", "next start: usable": "usable_again_s",
            "next start: checked against the disk": "index_again_s",
            f"cold `find -ls` of {BRANCH_FILES:,} files, asleep": "walk_s",
            "resident memory, idle": "idle_bytes"}
    print_table(("files", f"{SMALL:,}", f"{LARGE:,}"), (
        (title, *((duration if field.endswith("_s") else megabytes)(getattr(costs, field))
                  for costs in (small, large))) for title, field in rows.items()))

    usable_s = max(max(costs.usable_s, costs.usable_again_s) for costs in (empty, small, large))
    index = large.index_s / large.find_s
    return [
        Figure(f"memory, idle, with {LARGE:,} files", megabytes(large.idle_bytes), "under 32 MB",
               large.idle_bytes < 32e6),
        Figure(f"peak memory while {WALKED:,} are walked", megabytes(large.walking_bytes),
               "under 128 MB", large.walking_bytes < 128e6),
        Figure("slowest start until usable", duration(usable_s), "at most 1 s", usable_s <= 1),
        Figure(f"first index of {LARGE:,} over a cold `find -ls`", f"{index:.2f} times",
               "at most 2 times", index <= 2),
        flat("index time per file", small.index_s / SMALL, large.index_s / LARGE),
        flat("walk time per file", small.walk_s, large.walk_s),
        flat("memory per file, above an empty mount's",
             (small.idle_bytes - empty.idle_bytes) / SMALL,
             (large.idle_bytes - empty.idle_bytes) / LARGE),
    ]
