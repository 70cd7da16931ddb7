"""The part `cache-size`: time and memory with 1 GB cached, and with 10 GB."""

import os
import shutil
from typing import NamedTuple

from rig import opened

from ..markdown import Figure, duration, megabytes, print_table
from ..workshop import GIB, Workshop
from . import procfs
from .files import read_through
from .growth import flat
from .options import Options
from .timing import timed

GB = 10**9
FILES_PER_GB = 100
SMALL_GB, LARGE_GB = 1, 10


class Costs(NamedTuple):
    """Each for one gigabyte."""
    fill_s: float
    read_s: float
    start_s: float
    memory_bytes: float


def _costs(options: Options, gigabytes: int) -> Costs:
    with Workshop(options.scratch, 3600) as workshop:
        size, few_inodes = (gigabytes * 3 // 2 + 1) * GIB, ("-N", "8192")
        disk, stick = workshop.disk(size, few_inodes), workshop.stick(size, few_inodes)
        paths = [disk.source / f"{number}.raw" for number in range(gigabytes * FILES_PER_GB)]
        # Unwritten extents take no room in the disk's image. On the stick they take their size.
        for path in paths:
            with opened(path) as fd:
                os.posix_fallocate(fd, 0, GB // FILES_PER_GB)
        mount = workshop.mount(disk, None, options.settings)
        mount.start()
        mount.adopt(stick)
        empty_bytes = procfs.resident_bytes(mount.pid)
        fill_s = timed(lambda: workshop.drowse("hoard", mount.path, "--pin", mount.path,
                                               timeout_s=1800))
        mount.sleep()
        assert mount.status("flash.used_bytes") >= gigabytes * GB
        memory_bytes = procfs.resident_bytes(mount.pid) - empty_bytes

        mount.unmount()
        start_s = timed(mount.start)
        mount.sleep()
        with mount.untouched():
            read_s = sum(timed(lambda: read_through(path)) for path in paths[::gigabytes])
    return Costs(fill_s / gigabytes, read_s, start_s / gigabytes, memory_bytes / gigabytes)


def measure(options: Options) -> list[Figure]:
    if shutil.disk_usage(options.scratch).free < (LARGE_GB + 2) * GB:
        raise SystemExit(f"This part needs {LARGE_GB + 2} GB free in {options.scratch}. "
                         "Free some, or name another folder with --scratch.")
    small, large = _costs(options, SMALL_GB), _costs(options, LARGE_GB)
    titles = ("time to fill", "time to read cold, asleep", "time to start again", "memory")
    print_table(("for each GB, in a cache of", f"{SMALL_GB} GB", f"{LARGE_GB} GB"), (
        (title, *map(megabytes if title == "memory" else duration, pair))
        for title, *pair in zip(titles, small, large)))
    return [flat(f"{title}, per byte", *pair) for title, *pair in zip(titles, small, large)]
