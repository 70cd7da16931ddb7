"""The part `fsync`: what making changes durable costs the stick while the disk sleeps."""

import os
import re
from pathlib import Path
from typing import Callable

from rig import KIB, MIB, Mount, Stick, noise, opened
from rig.programs import sql
from rig.tracing import traced

from ..markdown import Figure
from ..workshop import GIB, Workshop
from .options import Options

COMMITS = 200
BULK_MIB = 64


def _append(path: Path, size: int, times: int) -> None:
    with opened(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
        for seed in range(times):
            os.write(fd, noise(size, seed))
            os.fsync(fd)


def _written(mount: Mount, stick: Stick, action: Callable[[], object]) -> int:
    """Includes what the stick's own file system adds."""
    mount.sleep_cold()
    stick.sync()
    before = stick.counters()
    with mount.untouched():
        action()
    stick.sync()
    return stick.counters().since(before).written_bytes


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        stick = workshop.stick(GIB)
        mount = workshop.mount(workshop.disk(GIB), stick, options.settings)
        mount.start()
        database = mount.path / "history.db"
        sql(database, "PRAGMA journal_mode=WAL; CREATE TABLE visits(data);")
        mount.hoard_all()

        commits = _written(mount, stick, lambda: sql(database, "PRAGMA synchronous=FULL;" + (
            "INSERT INTO visits VALUES (randomblob(200));" * COMMITS)))
        small = _written(mount, stick, lambda: _append(mount.path / "log", 4 * KIB, COMMITS))
        bulk = _written(mount, stick, lambda: _append(mount.path / "bulk", 8 * MIB, BULK_MIB // 8))

        mount.sleep_cold()
        calls = "fsync,fdatasync,syncfs,sync_file_range,msync"
        with mount.untouched(), traced(mount, "-e", f"trace={calls}") as output:
            _append(mount.path / "log", 4 * KIB, COMMITS)
        syncs = len(re.findall(r"^\d+ +\w+\(", output.read_text(), re.MULTILINE))

    ratio = bulk / (BULK_MIB * MIB)
    return [
        Figure(f"syncs of the stick for {COMMITS} fsyncs", str(syncs), "one each, within 2%",
               COMMITS <= syncs <= 1.02 * COMMITS),
        Figure(f"bytes written to the stick for {BULK_MIB} MiB in bulk", f"{ratio:.2f} times",
               "at most 1.5 times", ratio <= 1.5),
        Figure("for an append of 4 KiB and its fsync", f"{small / COMMITS / KIB:.1f} KiB"),
        Figure("for an SQLite commit of one small row", f"{commits / COMMITS / KIB:.1f} KiB"),
    ]
