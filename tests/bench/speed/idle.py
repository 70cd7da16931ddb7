"""The part `idle`: what a daemon does when nobody asks it anything."""

import time

from rig import Mount
from rig.programs import make_project

from ..markdown import Figure
from ..workshop import GIB, Workshop
from . import procfs
from .options import Options

SETTLE_S, IDLE_S, POLL_S = 10, 30, 5


def _used_mount(workshop: Workshop, options: Options, power: str) -> Mount:
    mount = workshop.mount(workshop.disk(GIB), workshop.stick(GIB),
                           {"power.source": power, "disk.timeout": None, **options.settings})
    mount.start()
    make_project(mount.path / "project")
    if power == "battery":
        mount.sleep_cold()
    return mount


def _writes(mount: Mount) -> int:
    counters = [device.counters() for device in (mount.disk, mount.stick) if device]
    return sum(each.writes + each.flushes + each.discards for each in counters)


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        mounts = {"asleep": _used_mount(workshop, options, "battery"),
                  "docked": _used_mount(workshop, options, "ac")}
        time.sleep(SETTLE_S)
        for mount in mounts.values():
            assert mount.stick
            mount.stick.sync()
        mounts["docked"].disk.sync()
        time.sleep(1)
        before = {state: (procfs.naps(mount.pid), _writes(mount))
                  for state, mount in mounts.items()}
        time.sleep(IDLE_S)

        figures = []
        for state, mount in mounts.items():
            naps, writes = before[state]
            wakeups = {thread: count - naps.get(thread, 0)
                       for thread, count in procfs.naps(mount.pid).items()}
            busiest = max(wakeups, key=lambda thread: wakeups[thread])
            written = _writes(mount) - writes
            figures += [
                Figure(f"{state}: wake-ups of all threads in {IDLE_S} s",
                       f"{sum(wakeups.values())}, at most {wakeups[busiest]} by one "
                       f"({busiest.split()[0]})", f"no thread more than once in {POLL_S} s",
                       wakeups[busiest] <= IDLE_S // POLL_S + 1),
                Figure(f"{state}: writes to disk and stick", str(written), "0", written == 0)]
        return figures
