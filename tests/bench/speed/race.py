"""The part `jobs`: every contender does every job, in interleaved rounds."""

import resource
from collections import Counter
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

from rig import Disk, drop_caches

from .. import sources
from ..markdown import Figure, duration, megabytes, print_table, progress
from ..workshop import GIB, Workshop
from . import procfs
from .contenders import CONTENDERS, Turn, turn
from .jobs import JOBS, Job, make_inputs, shell, with_needs
from .options import Options
from .timing import timed

# Median seconds, by contender and job.
Times = dict[str, dict[str, float]]


class Sample(NamedTuple):
    """One job. `processor_s` is the time of its programs and of drowse."""
    seconds: float
    processor_s: float
    reached_disk: bool


def _processor_seconds(place: Turn) -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime \
        + (procfs.processor_seconds(place.daemon) if place.daemon else 0)


def do_job(job: Job, place: Turn, disk: Disk, inputs: Path) -> Sample:
    place.settle()
    shell(job.prepare, place.path, inputs)
    if job.cold:
        drop_caches()
        shell("dd --version", place.path, inputs)
    before, before_s = disk.counters(), _processor_seconds(place)
    seconds = timed(lambda: shell(job.command, place.path, inputs))
    return Sample(seconds, _processor_seconds(place) - before_s, disk.counters() != before)


def _race(options: Options, workshop: Workshop, inputs: Path) -> tuple[Times, Counter[str]]:
    """Also returns how often each job reached a disk that should have been asleep."""
    disk, stick = workshop.disk(4 * GIB), workshop.stick(2 * GIB)
    turns: dict[str, list[dict[str, Sample]]] = {name: [] for name in options.contenders}
    for number in range(options.rounds):
        first = number % len(options.contenders)
        for name in options.contenders[first:] + options.contenders[:first]:
            with turn(name, workshop, disk, stick, options.settings) as place:
                samples = {key: do_job(JOBS[key], place, disk, inputs)
                           for key in with_needs(options.jobs)}
            turns[name].append(samples)
            progress(f"round {number + 1} {name}: " + ", ".join(
                f"{key} {duration(samples[key].seconds)}" for key in options.jobs))
    times = {name: {key: median(samples[key].seconds for samples in turns[name])
                    for key in options.jobs} for name in turns}
    return times, Counter(key for samples in turns.get("asleep", []) for key in options.jobs
                          if samples[key].reached_disk)


def _mean_ratio(times: Times, name: str) -> float:
    return geometric_mean(times[name][key] / plain for key, plain in times["ext4"].items())


def _print_times(times: Times) -> None:
    def cell(name: str, key: str) -> str:
        ratio = "" if name == "ext4" else f" ({times[name][key] / times['ext4'][key]:.2f})"
        return duration(times[name][key]) + ratio

    rows = [[JOBS[key].title, *(cell(name, key) for name in times)] for key in times["ext4"]]
    rows.append(["geometric mean", *(f"**{_mean_ratio(times, name):.2f}**" for name in times)])
    print_table(["job", *(CONTENDERS[name] for name in times)], rows)


def _judge_awake(times: Times) -> list[Figure]:
    mean, ours = _mean_ratio(times, "awake"), times["awake"]
    figures = [Figure("awake: geometric mean over ext4", f"{mean:.2f}", "at most 1.4", mean <= 1.4)]
    peers = [name for name in ("bindfs", "mergerfs") if name in times]
    if peers:
        slower = [f"{key} ({ours[key] / times[peer][key]:.2f} times {peer})"
                  for key in ours for peer in peers if ours[key] > times[peer][key]]
        figures.append(Figure(f"awake: jobs slower than {' or '.join(peers)}",
                              ", ".join(slower) or "none", "none", not slower))
    for key in ("warm-read", "grep", "git-status"):
        if key in ours:
            ratio = ours[key] / times["ext4"][key]
            figures.append(Figure(f"awake: {key} over ext4", f"{ratio:.2f}", "at most 1.2",
                                  ratio <= 1.2))
    return figures


def _judge_asleep(times: Times, woke: Counter[str]) -> list[Figure]:
    mean = _mean_ratio(times, "asleep")
    moved = ", ".join(f"{key} in {count} rounds" for key, count in woke.items())
    return [Figure("asleep: geometric mean over ext4", f"{mean:.2f}", "at most 2", mean <= 2),
            Figure("asleep: jobs that reached the disk", moved or "none", "none", not woke)]


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch, 600 * options.rounds) as workshop:
        inputs = workshop.folder()
        make_inputs(inputs)
        files, size = sources.count(inputs / "tree")
        times, woke = _race(options, workshop, inputs)
    print(f"Medians of {options.rounds} rounds, with the ratio to ext4. "
          f"The tree has {files:,} files and {megabytes(size)}.\n")
    _print_times(times)
    return ((_judge_awake(times) if "awake" in times else [])
            + (_judge_asleep(times, woke) if "asleep" in times else []))
