"""Watches the kernel's counters of block devices."""

import time
from typing import NamedTuple

from rig import Device, Stick

PERIOD_S = 0.05


class Activity(NamedTuple):
    """A period in which the device completed a request of any kind."""
    at_s: float
    read_bytes: int
    written_bytes: int


def watch(devices: list[Device], start_s: float, seconds: float) -> dict[Device, list[Activity]]:
    """
    Returns after `seconds`. Times count from `start_s`. Sticks are synced at the end, so that what
    the kernel still holds for them is counted.
    """
    seen: dict[Device, list[Activity]] = {device: [] for device in devices}
    last = {device: device.counters() for device in devices}

    def look(device: Device) -> None:
        now = device.counters()
        moved, last[device] = now.since(last[device]), now
        if any(moved):
            at_s = min(time.time() - start_s, seconds)
            seen[device].append(Activity(at_s, moved.read_bytes, moved.written_bytes))

    while time.time() < start_s + seconds:
        time.sleep(PERIOD_S)
        for device in devices:
            look(device)
    for device in devices:
        if isinstance(device, Stick):
            device.sync()
            look(device)
    return seen
