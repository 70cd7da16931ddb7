"""From what a motor did to joules and waits, alike for every contender, with no code of drowse."""

import time
from itertools import zip_longest
from typing import Callable, Iterable, NamedTuple

from rig import HARD_DISK, Timing
from rig.motor import Motor

from .meter import Activity

# A beginning and an end, in seconds since the run began.
Span = tuple[float, float]


class DiskModel(NamedTuple):
    """The timing's `timer_s` is the standby timer of the contenders that have no other."""
    timing: Timing
    active_watts: float
    idle_watts: float
    standby_watts: float
    spin_up_joules: float
    spin_down_joules: float


# Named as drowse's profiles of the same disks are.
DISKS = {
    # The Hitachi DK23DA, from the SmartSaver paper.
    "dk23da": DiskModel(Timing((0.007, 0.020), (0.007, 0.020), 35e6, 35e6, spin_up_s=1.6,
                               spin_down_s=2.3, timer_s=20), 2.0, 1.6, 0.15, 5.0, 2.94),
    # A Seagate DB35.4's idle and standby draw, an assumed 15 W to start, and hd-idle's timer.
    "nas": DiskModel(HARD_DISK._replace(timer_s=600), 7.0, 5.33, 1.06, 120.0, 0),
}

STICK_IDLE_WATTS, STICK_ACTIVE_WATTS = 0.17, 0.37
STICK_WRITE_BYTES_PER_S, STICK_READ_BYTES_PER_S = 10e6, 30e6


class DiskUse(NamedTuple):
    """`sleeps` run from the start of a spin-down to the end of the next spin-up."""
    joules: float
    spin_ups: list[Span]
    sleeps: list[Span]

    @property
    def wakeups(self) -> int:
        return len(self.spin_ups)

    @property
    def asleep_s(self) -> float:
        return sum(end - start for start, end in self.sleeps)


def disk_use(disk: DiskModel, stops_s: list[float], starts_s: list[float], busy_s: float,
             seconds: float) -> DiskUse:
    """Each start ends the stop with the same index. Only what lies in 0 to `seconds` counts."""
    up_s, down_s = disk.timing.spin_up_s, disk.timing.spin_down_s
    sleeps = [(max(stop_s, 0), min(start_s + up_s, seconds))
              for stop_s, start_s in zip_longest(stops_s, starts_s, fillvalue=seconds)
              if stop_s < seconds and start_s + up_s > 0]
    spin_ups = [(at_s, at_s + up_s) for at_s in starts_s if 0 <= at_s < seconds]
    spin_downs = sum(0 <= at_s < seconds for at_s in stops_s)

    asleep_s = DiskUse(0, spin_ups, sleeps).asleep_s
    joules = (disk.idle_watts * (seconds - asleep_s) + disk.standby_watts * asleep_s
              + (disk.active_watts - disk.idle_watts) * busy_s
              + spin_downs * (disk.spin_down_joules - disk.standby_watts * down_s)
              + len(spin_ups) * (disk.spin_up_joules - disk.standby_watts * up_s))
    return DiskUse(joules, spin_ups, sleeps)


def start_meter(disk: DiskModel, motor: Motor, seconds: float) -> Callable[[], DiskUse]:
    """Call it when the run begins, and what it returns when the run has lasted `seconds`."""
    start_s, before = time.monotonic(), motor.report()

    def read() -> DiskUse:
        after = motor.report()
        return disk_use(disk, [at_s - start_s for at_s in after.stops_s],
                        [at_s - start_s for at_s in after.starts_s], after.busy_s - before.busy_s,
                        seconds)

    return read


def waits(calls: Iterable[Span], spin_ups: list[Span]) -> list[float]:
    """
    The length of each wait for the motor. `calls` are programs' slow system calls. Those that
    overlap a spin-up waited for it, and those that also overlap each other make one wait.
    """
    merged: list[Span] = []
    for began_s, ended_s in sorted(calls):
        if any(began_s < until_s and from_s < ended_s for from_s, until_s in spin_ups):
            if merged and began_s <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], ended_s)
            else:
                merged.append((began_s, ended_s))
    return [ended_s - began_s for began_s, ended_s in merged]


def stick_joules(activity: list[Activity], seconds: float) -> float:
    busy_s = sum(each.read_bytes / STICK_READ_BYTES_PER_S
                 + each.written_bytes / STICK_WRITE_BYTES_PER_S for each in activity)
    return (STICK_IDLE_WATTS * seconds
            + (STICK_ACTIVE_WATTS - STICK_IDLE_WATTS) * min(busy_s, seconds))
