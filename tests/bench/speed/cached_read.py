"""The part `cached-read`: a large file from the stick, against a plain file on the same stick."""

import os
from statistics import median

from rig import MIB, Mount, Stick

from ..markdown import Figure, megabytes
from ..throttle import throttled
from ..workshop import GIB, Workshop
from .files import read_through, write_noise
from .options import Options
from .timing import timed_cold

FILE_MIB = 256
USB_BYTES_PER_S = 100_000_000


def _compare(what: str, mount: Mount, stick: Stick, rounds: int) -> Figure:
    with mount.untouched():
        times = [[timed_cold(lambda: read_through(folder / "film"))
                  for folder in (stick.path, mount.path)] for _ in range(rounds)]
    plain, ours = (FILE_MIB * MIB / median(seconds) for seconds in zip(*times))
    return Figure(f"a cached file read cold, {what}",
                  f"{megabytes(ours)}/s, {ours / plain:.0%} of a plain file's {megabytes(plain)}/s",
                  "80%, or 500 MB/s", ours >= min(0.8 * plain, 500e6))


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        disk, stick = workshop.disk(GIB), workshop.stick(GIB)
        for folder in (disk.source, stick.path):
            write_noise(folder / "film", FILE_MIB)
        mount = workshop.mount(disk, stick, options.settings)
        mount.start()
        mount.hoard_all()
        mount.sleep()
        stick.sync()
        fast = _compare("at the loop device's full speed", mount, stick, options.rounds)
        with (throttled(mount.pid, stick, rbps=USB_BYTES_PER_S),
              throttled(os.getpid(), stick, rbps=USB_BYTES_PER_S)):
            return [fast, _compare(f"from a stick held to {megabytes(USB_BYTES_PER_S)}/s", mount,
                                   stick, min(options.rounds, 3))]
