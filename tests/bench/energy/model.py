"""From requests to joules, the same way for every contender. It shares no code with drowse."""

from typing import NamedTuple

from .meter import Activity

# The Hitachi DK23DA, from the SmartSaver paper.
ACTIVE_WATTS, IDLE_WATTS, STANDBY_WATTS = 2.0, 1.6, 0.15
SPIN_UP_JOULES, SPIN_UP_S, SPIN_DOWN_JOULES, SPIN_DOWN_S = 5.0, 1.6, 2.94, 2.3
DISK_BYTES_PER_S, SEEK_S = 35e6, 0.02
TIMER_S = 20.0

STICK_IDLE_WATTS, STICK_ACTIVE_WATTS = 0.17, 0.37
STICK_WRITE_BYTES_PER_S, STICK_READ_BYTES_PER_S = 10e6, 30e6


class DiskUse(NamedTuple):
    """`sleeps` run from the start of a spin-down to the end of the next spin-up."""
    joules: float
    wakeups: int
    sleeps: list[tuple[float, float]]

    @property
    def asleep_s(self) -> float:
        return sum(end - start for start, end in self.sleeps)


def disk_use(activity: list[Activity], seconds: float, stops: list[float] | None) -> DiskUse:
    """
    The disk starts spinning. It stops at each of `stops` or, if there are none to go by, after
    TIMER_S without a request. It first finishes its requests, and any new one starts it again.
    """
    sleeps = []
    wakeups, busy_s, free_s, last_s = 0, 0.0, 0.0, 0.0
    for request in [*activity, None]:
        now_s = request.at_s if request else seconds
        if stops is None:
            stop_s = free_s + TIMER_S
        else:
            stop_s = max(free_s, next((at_s for at_s in stops if at_s >= last_s), seconds))
        if stop_s < now_s:
            free_s = max(now_s, stop_s + SPIN_DOWN_S) + SPIN_UP_S
            sleeps.append((stop_s, min(free_s, seconds)))
            wakeups += request is not None
        if request:
            service_s = SEEK_S + (request.read_bytes + request.written_bytes) / DISK_BYTES_PER_S
            free_s, last_s = max(free_s, now_s) + service_s, now_s
            busy_s += service_s

    asleep_s = DiskUse(0, wakeups, sleeps).asleep_s
    joules = (IDLE_WATTS * (seconds - asleep_s) + STANDBY_WATTS * asleep_s
              + (ACTIVE_WATTS - IDLE_WATTS) * min(busy_s, seconds - asleep_s)
              + len(sleeps) * (SPIN_DOWN_JOULES - STANDBY_WATTS * SPIN_DOWN_S)
              + wakeups * (SPIN_UP_JOULES - STANDBY_WATTS * SPIN_UP_S))
    return DiskUse(joules, wakeups, sleeps)


def stick_joules(activity: list[Activity], seconds: float) -> float:
    busy_s = sum(each.read_bytes / STICK_READ_BYTES_PER_S
                 + each.written_bytes / STICK_WRITE_BYTES_PER_S for each in activity)
    return (STICK_IDLE_WATTS * seconds
            + (STICK_ACTIVE_WATTS - STICK_IDLE_WATTS) * min(busy_s, seconds))
