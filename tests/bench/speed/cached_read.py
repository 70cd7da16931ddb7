"""The part `cached-read`: a large file from the stick, against a plain file on the same stick."""

from statistics import median

from rig import MIB

from ..markdown import Figure, megabytes
from ..workshop import GIB, Workshop
from .files import read_through, write_noise
from .options import Options
from .timing import timed_cold

FILE_MIB = 384


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        disk, stick = workshop.disk(GIB), workshop.stick(2 * GIB)
        for folder in (disk.source, stick.path):
            write_noise(folder / "film", FILE_MIB)
        mount = workshop.mount(disk, stick, options.settings)
        mount.start()
        mount.hoard_all()
        mount.sleep()
        stick.sync()
        with mount.untouched():
            rounds = [[timed_cold(lambda: read_through(folder / "film"))
                       for folder in (stick.path, mount.path)] for _ in range(options.rounds)]
    plain, ours = (FILE_MIB * MIB / median(seconds) for seconds in zip(*rounds))
    return [Figure("a plain file on the stick, read cold", f"{megabytes(plain)}/s"),
            Figure("a cached file, read cold while asleep",
                   f"{megabytes(ours)}/s ({ours / plain:.0%})", "80% of that, or 500 MB/s",
                   ours >= min(0.8 * plain, 500e6))]
