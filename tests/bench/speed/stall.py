"""The part `stall`: hits, while misses wait 10 s for a disk that answers nothing."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from rig import KIB, drop_caches, noise

from ..markdown import Figure
from ..throttle import throttled
from ..workshop import GIB, Workshop
from .options import Options
from .timing import spread, timed

STALL_S = 10
HITS = 100


def _fill(folder: Path, count: int, size: int) -> list[Path]:
    folder.mkdir()
    paths = [folder / str(number) for number in range(count)]
    for seed, path in enumerate(paths):
        path.write_bytes(noise(size, seed))
    return paths


def _hit(paths: list[Path], seconds: float) -> list[float]:
    times = []
    for path in paths:
        time.sleep(seconds / len(paths))
        times.append(timed(path.read_bytes))
    return times


def _stall(options: Options, waiters: int) -> Figure:
    with Workshop(options.scratch) as workshop, ThreadPoolExecutor(waiters + 1) as pool:
        disk = workshop.disk(GIB)
        cached = _fill(disk.source / "cached", HITS, 64 * KIB)
        cold = _fill(disk.source / "cold", waiters, 1024 * KIB)
        mount = workshop.mount(disk, workshop.stick(GIB), {"hoard.fill": "off", **options.settings})
        mount.start()
        mount.command("hoard", "--pin", mount.path / "cached")
        mount.sleep()
        with mount.untouched():
            usual = _hit(cached, STALL_S * 0.8)

        drop_caches()
        with throttled(mount.pid, disk, rbps=2):
            misses = [pool.submit(path.read_bytes) for path in cold]
            hitting = pool.submit(_hit, cached, STALL_S * 0.8)
            time.sleep(STALL_S)
            assert not any(miss.done() for miss in misses), "a miss did not wait for the disk"
        hits = hitting.result()
        for miss in misses:
            miss.result()
    return Figure(f"hits while {waiters} {'miss waits' if waiters == 1 else 'misses wait'}",
                  f"{spread(hits)}; with none, {spread(usual)}",
                  "not delayed: twice the usual median, and 0.5 s, at most",
                  median(hits) <= 2 * median(usual) and max(hits) <= 0.5)


def measure(options: Options) -> list[Figure]:
    return [_stall(options, waiters) for waiters in (1, 24)]
