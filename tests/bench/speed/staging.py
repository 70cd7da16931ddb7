"""The part `download`: gigabytes in random pieces, held on a fixed stick while the disk sleeps."""

import shutil
from typing import NamedTuple

from rig import HARD_DISK, Mount, run
from rig.process import Word

from ..download import download, is_whole
from ..markdown import Figure, duration, megabytes, print_table, progress
from ..workshop import GIB, Workshop
from . import procfs
from .options import Options
from .timing import timed

MOST_MEMORY_BYTES = 256e6


class Costs(NamedTuple):
    download_s: float
    disk_requests: int
    flush_bytes_per_s: float
    busy_bytes_per_s: float  # over the time in which the disk was busy
    peak_bytes: dict[str, int]


def _peak_of(mount: Mount, *arguments: Word) -> int:
    result = run("time", "-f", "%M", mount.drowse.program, *arguments, timeout_s=1800)
    return 1024 * int(result.stderr.split()[-1])


def _flush(mount: Mount) -> None:
    mount.drowse("flush", mount.path, timeout_s=1800)


def _peaks_after_a_crash(workshop: Workshop, mount: Mount, size: int) -> dict[str, int]:
    assert mount.stick
    mount.sleep()
    download(mount.path / "second", size)
    assert mount.status("pending.bytes") >= size, \
        "the second download was not held back:\n" + mount.command("why").stdout
    mount.kill()
    offline, export = (mount.disk.source, "--flash", mount.stick.folder), workshop.folder()
    peaks = {"`check`": _peak_of(mount, "check", *offline),
             "`recover`": _peak_of(mount, "recover", *offline, "--to", export)}
    assert is_whole(export / "second", size), "the exported download is wrong"
    shutil.rmtree(export)
    mount.start(timeout_s=1800)
    _flush(mount)
    return peaks | {"recovery and its flush": procfs.peak_bytes(mount.pid)}


def _costs(options: Options, size: int) -> Costs:
    progress(f"Downloading {megabytes(size)}")
    with Workshop(options.scratch, 7200) as workshop:
        few_inodes = ("-N", "8192")
        disk = workshop.disk(size * 5 // 4 + GIB, few_inodes, HARD_DISK._replace(spin_up_s=0))
        mount = workshop.mount(disk, workshop.stick(3 * size + GIB, few_inodes),
                               {"flash.fixed": "on", **options.settings})
        mount.start()
        mount.sleep_cold()
        before = disk.counters()
        download_s = timed(lambda: download(mount.path / "first", size))
        moved = disk.counters().since(before)
        peaks = {"the download": procfs.peak_bytes(mount.pid)}

        procfs.reset_peak(mount.pid)
        busy_s = disk.motor.report().busy_s
        flush_s = timed(lambda: _flush(mount))
        busy_s = disk.motor.report().busy_s - busy_s
        peaks["the flush"] = procfs.peak_bytes(mount.pid)
        progress(f"{moved}; flushed in {flush_s:.1f} s, disk busy {busy_s:.1f} s; peaks {peaks}")

        disk.motor.set_timed(False)
        with disk.behind() as plain:
            assert is_whole(plain / "first", size), "the flushed download is wrong"
            (mount.path / "first").unlink()
            _flush(mount)
            peaks |= _peaks_after_a_crash(workshop, mount, size)
            assert is_whole(plain / "second", size), "the recovered download is wrong"
    return Costs(download_s, moved.reads + moved.writes + moved.flushes, size / flush_s,
                 size / busy_s, peaks)


def measure(options: Options) -> list[Figure]:
    sizes = options.download_bytes // 10, options.download_bytes
    if shutil.disk_usage(options.scratch).free < 4 * sizes[1]:
        raise SystemExit(f"This part needs {megabytes(4 * sizes[1])} free in {options.scratch}. "
                         "Name another folder with --scratch, or a smaller --download.")
    both = small, large = [_costs(options, size) for size in sizes]
    print_table(("a download of", *map(megabytes, sizes)), [
        ("time to write it", *(duration(costs.download_s) for costs in both)),
        ("speed of the flush", *(f"{megabytes(costs.flush_bytes_per_s)}/s" for costs in both)),
        ("the same, over the disk's busy time",
         *(f"{megabytes(costs.busy_bytes_per_s)}/s" for costs in both)),
        *((f"peak memory in {what}", *(megabytes(costs.peak_bytes[what]) for costs in both))
          for what in large.peak_bytes)])
    requests = small.disk_requests + large.disk_requests
    peak = max(*small.peak_bytes.values(), *large.peak_bytes.values())
    share = large.flush_bytes_per_s / HARD_DISK.write_bytes_per_s
    return [Figure("disk requests during the downloads", str(requests), "0", requests == 0),
            Figure("peak memory", megabytes(peak), "under 256 MB", peak < MOST_MEMORY_BYTES),
            Figure("the larger flush, over the disk's sequential speed", f"{share:.0%}",
                   "at least 80%", share >= 0.8)]
