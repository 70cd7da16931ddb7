"""The part `slow-stick`: interactive work on a stick that writes 10 MB/s and 20 times a second."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable

from rig import KIB, Mount, Stick, noise, opened, run, system
from rig.programs import git, make_project

from ..markdown import Figure, megabytes
from ..throttle import throttled
from ..workshop import GIB, Workshop
from .files import write_noise
from .options import Options
from .timing import spread, timed

BYTES_PER_S, WRITES_PER_S = 10_000_000, 20
FILL_MIB = 96
SAVES = 20


class _PlainStick(Stick):
    """Like FAT it has no journal, whose thread would write from outside the throttle."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, GIB, ("-O", "^has_journal"))

    def sync(self) -> None:
        system.syncfs(self.path)


def _save(path: Path, seed: int) -> None:
    """As editors do: write another file, sync it, rename it into place."""
    draft = path.with_name(path.name + ".tmp")
    with opened(draft) as fd:
        os.write(fd, noise(20 * KIB, seed))
        os.fsync(fd)
    draft.replace(path)


def _edit_and_commit(mount: Mount) -> list[Figure]:
    project = mount.path / "project"
    saves, commits = [], []
    with mount.untouched():
        git(project, "status")
        for seed in range(SAVES):
            saves.append(timed(lambda: _save(project / "src/base/map.c", seed)))
            commits.append(timed(lambda: git(project, "commit", "-qam", "Edit")))
    return [Figure(what, spread(seconds), "interactive: at most 1 s", max(seconds) <= 1)
            for what, seconds in (("editor saves", saves), ("git commits", commits))]


def _saves_during(what: str, mount: Mount, stick: Stick, fill: Callable[[], None]) -> Figure:
    """From one sleep to the next, so that the fsyncs meet every state of the disk."""
    before, saves = stick.counters(), list[float]()
    with ThreadPoolExecutor(1) as pool:
        filling = pool.submit(fill)
        while not filling.done():
            saves.append(timed(lambda: _save(mount.path / "notes", len(saves))))
            time.sleep(0.2)
        filling.result()
    written = stick.counters().since(before).written_bytes
    assert written >= 2 * BYTES_PER_S, f"{what} put only {megabytes(written)} on the stick"
    return Figure(f"saves while {what} writes {megabytes(written)}", spread(saves), "at most 1 s",
                  max(saves) <= 1)


def _play(mount: Mount) -> None:
    run("sh", "-c", "pv -q -B 32k -L 500k -S -s 10M films/large >/dev/null", cwd=mount.path)
    mount.wait_for("disk.state", "asleep", timeout_s=120)


def _hoard(mount: Mount) -> None:
    mount.command("hoard", "--pin", mount.path / "pinned")
    mount.sleep()


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        disk, stick = workshop.disk(GIB), _PlainStick(workshop.new_path("stick"))
        make_project(disk.source / "project")
        for folder in ("films", "pinned"):
            (disk.source / folder).mkdir()
            write_noise(disk.source / folder / "large", FILL_MIB)
        mount = workshop.mount(disk, None,
                               {"disk.timeout": None, "hoard.fill": "off", **options.settings})
        mount.start()
        with throttled(mount.pid, stick, wbps=BYTES_PER_S, wiops=WRITES_PER_S):
            mount.adopt(stick)
            speed = mount.status("flash.write_bytes_per_s")
            assert speed < 2 * BYTES_PER_S, "the throttle does not work here"
            mount.command("hoard", "--pin", mount.path / "project")
            mount.sleep_cold()
            return [Figure("the stick, as drowse measured it", f"{megabytes(speed)}/s"),
                    *_edit_and_commit(mount),
                    _saves_during("a film's prefetch", mount, stick, lambda: _play(mount)),
                    _saves_during("`drowse hoard`", mount, stick, lambda: _hoard(mount))]
