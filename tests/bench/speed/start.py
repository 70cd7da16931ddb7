"""The part `start`: how long a mount keeps a seeking disk busy, and what programs notice."""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Callable, Iterator, NamedTuple

from rig import HARD_DISK, KIB, Disk, Mount, noise, opened, run, system

from ..markdown import Figure, duration, print_table, progress
from ..workshop import GIB, Workshop
from .options import Options
from .timing import spread, timed

ENTRIES = 98_000
DOCUMENTS, READ_EVERY_S = 60, 0.25


class Cost(NamedTuple):
    seconds: float
    busy_s: float
    seeks: int
    disturbed: bool  # another program dropped the kernel's caches meanwhile


def _copied(root: Path, dice: random.Random) -> Iterator[Path]:
    """Made in one go, as from a backup: folders of 20 files, two levels down."""
    for number in range(ENTRIES // 21):
        folder = root / f"project{number // 50}" / f"module{number % 50}"
        folder.mkdir(parents=True)
        yield from (folder / f"source_{each}.txt" for each in range(20))


def _grown(root: Path, dice: random.Random) -> Iterator[Path]:
    """Made over years: a few files at a time, in a new folder or an old one, anywhere."""
    folders, count = [root], 0
    while count < ENTRIES:
        folder = dice.choice(folders)
        if dice.random() < 0.6:
            folders.append(folder := folder / f"folder{count}")
            folder.mkdir()
            count += 1
        for _ in range(int(dice.expovariate(1 / 8))):
            yield folder / f"file_{count}.txt"
            count += 1


TREES = {"copied": _copied, "grown": _grown}


def _furnish(disk: Disk, tree: str) -> list[Path]:
    """One file in five takes room, which sets the folders' blocks apart. Returns the documents."""
    dice = random.Random(0)
    for path in TREES[tree](disk.source, dice):
        with opened(path) as fd:
            if dice.random() < 0.2:
                os.posix_fallocate(fd, 0, dice.choice([4, 20, 300]) * KIB)
    documents = [disk.source / f"documents{number}" / "letter" for number in range(DOCUMENTS)]
    for path in documents:
        path.parent.mkdir()
        path.write_bytes(noise(64 * KIB))
    return documents


def _cold(disk: Disk, action: Callable[[], object]) -> Cost:
    """Mounting the disk afresh empties its part of the kernel's caches, and no other."""
    disk.unplug()
    disk.plug()
    before, drops = disk.motor.report(), system.cache_drops()
    seconds = timed(action)
    after = disk.motor.report()
    cost = Cost(seconds, after.busy_s - before.busy_s, after.seeks - before.seeks,
                system.cache_drops() != drops)
    progress(str(cost))
    return cost


def _start(mount: Mount) -> None:
    mount.start(ready=False)
    mount.wait_for("flash.state", "ready", timeout_s=600)


def _read_during_start(mount: Mount, documents: list[Path]) -> tuple[list[float], list[float]]:
    """The time to read a cold document until the disk may sleep, and to read others afterwards."""
    def read_next() -> float:
        time.sleep(READ_EVERY_S)
        return timed(unread.pop().read_bytes)

    unread, during = list(documents), []
    mount.start(ready=False)
    with ThreadPoolExecutor(1) as pool:
        ready = pool.submit(mount.wait_for, "flash.state", "ready", timeout_s=600)
        while not ready.done() and len(unread) > DOCUMENTS // 3:
            during.append(read_next())
        ready.result()
    return during, [read_next() for _ in range(DOCUMENTS // 3)]


def _measure_tree(options: Options, tree: str) -> tuple[dict[str, Cost], list[Figure]]:
    progress(f"Making the {tree} tree")
    with Workshop(options.scratch) as workshop:
        disk = workshop.disk(16 * GIB, ("-i", "16384"), HARD_DISK)
        with disk.motor.untimed():
            documents = _furnish(disk, tree)
            mount = workshop.mount(disk, workshop.stick(GIB), options.settings)
        find = _cold(disk, lambda: run("find", disk.source, "-fls", "/dev/null", timeout_s=600))
        first = _cold(disk, lambda: _start(mount))
        mount.unmount()
        again = _cold(disk, lambda: _start(mount))
        mount.unmount()
        reads: list[list[float]] = []
        shared = _cold(disk, lambda: reads.extend(_read_during_start(mount, documents)))

    during, after = reads
    share = max(first.seconds, again.seconds) / find.seconds
    return {"cold `find -ls`": find, "first start": first, "next start": again}, [
        Figure(f"{tree}: the slower start over `find`", f"{share:.2f} times", "at most a third",
               share <= 1 / 3),
        Figure(f"{tree}: a program reads a cold file during a start",
               f"{spread(during)}; afterwards, {spread(after)}; disk busy for "
               f"{duration(shared.busy_s)} in all", "at most 0.25 s", max(during) <= 0.25),
        Figure(f"{tree}: their medians, during over afterwards",
               f"{median(during) / median(after):.1f} times")]


def measure(options: Options) -> list[Figure]:
    results = {tree: _measure_tree(options, tree) for tree in TREES}
    print_table((f"{ENTRIES:,} entries", "", "time", "disk busy", "seeks"), (
        (tree, what + " (disturbed: the caches were dropped)" * cost.disturbed,
         duration(cost.seconds), duration(cost.busy_s), f"{cost.seeks:,}")
        for tree, (costs, _) in results.items() for what, cost in costs.items()))
    return [figure for _, figures in results.values() for figure in figures]
