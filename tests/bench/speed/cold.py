"""The part `cold`: jobs with nothing in the kernel's caches, on a disk that spins and seeks."""

from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

from rig import CHEAP_STICK, HARD_DISK, Disk, Mount, Stick, Timing, drop_caches, system

from .. import sources
from ..markdown import Figure, duration, megabytes, print_table, progress
from ..workshop import GIB, Workshop
from .jobs import LARGE_MIB, make_inputs, shell
from .options import Options
from .timing import timed

SSD = Timing((100e-6, 100e-6), (100e-6, 100e-6), 500e6, 450e6)
BARE, WITH_SSD = "the bare disk", "drowse with an SSD"
STICKS = {WITH_SSD: SSD, "drowse with a cheap stick": CHEAP_STICK}
COMMITS = 200
MOST_ROUNDS = 3

JOBS = {
    "`git status`": "git -C tree status --porcelain",
    "`grep -r`": "grep -rlF --exclude-dir=.git EINVAL tree",
    f"{COMMITS} SQLite commits":
        f'head -n {COMMITS + 1} "$IN/commits.sql" | sqlite3 -bail history.db',
    "`cp -a` of the tree, with its `.git`": "cp -a tree copy",
    f"reading {LARGE_MIB} MiB": "dd if=large of=/dev/null bs=1M status=none",
}
# Git reads again every file that is no older than its index, so that is written a second later.
_FURNISH = """
cp -a "$IN/tree" "$IN/large" .
sqlite3 history.db 'PRAGMA journal_mode=WAL; CREATE TABLE visits(url, data)'
cd tree; git init -q; git add .; git -c gc.auto=0 commit -qm Start; git gc -q
sleep 1; git status --porcelain
"""
_LOAD_PROGRAMS = 'for each in git grep sqlite3 cp dd head; do cat "$(command -v $each)"; done | wc'


class Side(NamedTuple):
    disk: Disk
    mount: Mount | None = None

    @property
    def devices(self) -> list[Disk | Stick]:
        return [self.disk, self.mount.stick] if self.mount and self.mount.stick else [self.disk]


class Cost(NamedTuple):
    seconds: float
    seeks: int


def _settle(side: Side, inputs: Path) -> None:
    """Undoes the last job and finishes all that it left to write, in no time."""
    for device in side.devices:
        device.motor.set_timed(False)
    shell("rm -rf copy", side.disk.source, inputs)
    if side.mount:
        side.mount.flush()
        side.mount.hoard_all()
    for device in side.devices:
        device.sync()
        device.motor.set_timed(True)


def _do_job(command: str, side: Side, inputs: Path) -> Cost:
    _settle(side, inputs)
    drop_caches()
    shell(f'{_LOAD_PROGRAMS}; wc "$IN/commits.sql"', inputs, inputs)
    seeks = side.disk.motor.report().seeks
    seconds = timed(lambda: shell(command, side.disk.source, inputs))
    return Cost(seconds, side.disk.motor.report().seeks - seeks)


def _make_sides(workshop: Workshop, options: Options, inputs: Path) -> dict[str, Side]:
    """Each has a disk of its own, and all start with the same bytes in the same places."""
    bare = workshop.disk(4 * GIB, timing=HARD_DISK)
    with bare.motor.untimed():
        shell(_FURNISH, bare.source, inputs)
        image = bare.copy_of_image()
    sides = {BARE: Side(bare)}
    for name, timing in STICKS.items():
        disk = workshop.disk(4 * GIB, timing=HARD_DISK)
        disk.restore(image)
        mount = workshop.mount(disk, workshop.stick(GIB, timing=timing),
                               {"power.source": "ac", **options.settings})
        with disk.motor.untimed():
            mount.start()
        sides[name] = Side(disk, mount)
    return sides


def _race(options: Options, rounds: int) -> dict[str, dict[str, Cost]]:
    """The median costs, by side and job."""
    with Workshop(options.scratch, 600 * rounds) as outer:
        inputs, in_ram = outer.folder(), outer.folder()
        make_inputs(inputs)
        files, size = sources.count(inputs / "tree")
        print(f"Medians of {rounds} rounds, with the ratio to the bare disk and the disk's seeks. "
              f"The tree has {files:,} files and {megabytes(size)}, and is pinned.\n")
        # The devices' own delays are to be the only ones.
        system.mount("tmpfs", in_ram, "tmpfs")
        with Workshop(in_ram, 600 * rounds) as workshop:
            sides = _make_sides(workshop, options, inputs)
            costs: dict[str, dict[str, list[Cost]]] = {name: {} for name in sides}
            for title, command in list(JOBS.items()) * rounds:
                for name, side in sides.items():
                    cost = _do_job(command, side, inputs)
                    costs[name].setdefault(title, []).append(cost)
                    progress(f"{title}, {name}: {duration(cost.seconds)}, {cost.seeks} seeks")
    return {name: {title: Cost(median(cost.seconds for cost in each),
                               round(median(cost.seeks for cost in each)))
                   for title, each in jobs.items()} for name, jobs in costs.items()}


def measure(options: Options) -> list[Figure]:
    costs = _race(options, min(options.rounds, MOST_ROUNDS))
    ratios = {name: {title: cost.seconds / costs[BARE][title].seconds
                     for title, cost in jobs.items()} for name, jobs in costs.items()}
    means = {name: geometric_mean(each.values()) for name, each in ratios.items()}

    def cell(name: str, title: str) -> str:
        ratio = "" if name == BARE else f" ({ratios[name][title]:.2f})"
        return f"{duration(costs[name][title].seconds)}{ratio}, {costs[name][title].seeks:,} seeks"

    print_table(["job", *costs], [
        *([title, *(cell(name, title) for name in costs)] for title in JOBS),
        ["geometric mean", *(f"**{mean:.2f}**" for mean in means.values())]])
    slowest = max(ratios[WITH_SSD].values())
    return [Figure("with an SSD: geometric mean over the bare disk", f"{means[WITH_SSD]:.2f}",
                   "at most 0.25", means[WITH_SSD] <= 0.25),
            Figure("with an SSD: the slowest job over the bare disk", f"{slowest:.2f}",
                   "at most 1", slowest <= 1)]
