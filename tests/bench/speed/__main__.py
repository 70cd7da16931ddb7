"""Measures drowse's speed and size against their targets, and prints Markdown."""

import argparse
import subprocess
import sys
import time
import traceback
from typing import Callable

from .. import arguments
from ..markdown import Figure, machine, print_figures, progress
from . import (browser, cache_size, cached_read, cold, compare, extremes, fsync, full_stick, idle,
               pause, race, scale, shapes, slow_stick, staging, stall, start)
from .contenders import CONTENDERS
from .jobs import JOBS
from .options import Options

PARTS: dict[str, tuple[str, Callable[[Options], list[Figure]]]] = {
    "jobs": ("Everyday jobs", race.measure),
    "cold": ("Cold jobs on a disk that spins", cold.measure),
    "cached-read": ("Reading from the stick", cached_read.measure),
    "stall": ("Hits while the disk spins up", stall.measure),
    "fsync": ("fsync while asleep", fsync.measure),
    "slow-stick": ("A slow stick", slow_stick.measure),
    "idle": ("Idle", idle.measure),
    "pause": ("The pause when the daemon is replaced", pause.measure),
    "start": ("Starting on a disk that seeks", start.measure),
    "scale-files": ("A million files", scale.measure),
    "scale-shapes": ("Depth, conflicts, scattered writes and links", shapes.measure),
    "full-stick": ("A million files on the stick", full_stick.measure),
    "cache-size": ("A large cache", cache_size.measure),
    "download": ("A download on a fixed stick", staging.measure),
    "extremes": ("A large folder and a large file", extremes.measure),
    "browser": ("A browser on a sleeping disk", browser.measure),
    "compare": ("Beside another build", compare.measure),
}
# One needs large packages, and the other a second build.
ONLY_WHEN_NAMED = ("browser", "compare")
GROUPS = {"scale": ["scale-files", "scale-shapes"]}


def _run_part(name: str, options: Options) -> list[Figure]:
    title, measure = PARTS[name]
    print(f"### {title}\n", flush=True)
    began_s = time.monotonic()
    try:
        figures = measure(options)
    except (AssertionError, OSError, subprocess.TimeoutExpired):
        progress(traceback.format_exc())
        figures = [Figure(name, "failed; see standard error", "runs to its end", False)]
    print_figures(figures)
    progress(f"{name} took {time.monotonic() - began_s:.0f} s")
    return figures


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench-speed", description=__doc__,
                                     epilog="The exit status is 1 if a target was missed.")
    parser.add_argument("parts", nargs="*", metavar="PART", type=arguments.list_of(PARTS | GROUPS),
                        help=f"only these, of: {' '.join(PARTS | GROUPS)}")
    parser.add_argument("--against", type=arguments.executable, metavar="PROGRAM",
                        help="the other build for `compare`, which is then the default part")
    parser.add_argument("--contenders", type=arguments.list_of(CONTENDERS), metavar="LIST",
                        default=list(CONTENDERS), help=f"beside ext4, of: {','.join(CONTENDERS)}")
    parser.add_argument("--jobs", type=arguments.list_of(JOBS), metavar="LIST", default=list(JOBS),
                        help=f"of: {','.join(JOBS)}")
    parser.add_argument("--rounds", type=arguments.positive, default=5, metavar="N",
                        help="of the jobs (default: %(default)s)")
    parser.add_argument("--download", type=arguments.positive, default=20, metavar="GB",
                        help="the larger of that part's two sizes (default: %(default)s)")
    chosen = arguments.parse(parser)
    names = [name for given in sum(chosen.parts, []) for name in GROUPS.get(given, [given])] \
        or (["compare"] if chosen.against else [n for n in PARTS if n not in ONLY_WHEN_NAMED])
    if ("compare" in names) != bool(chosen.against):
        parser.error("the part compare and the option --against need each other")
    options = Options(chosen.scratch, list(dict.fromkeys(["ext4", *chosen.contenders])),
                      chosen.jobs, chosen.against, chosen.rounds, dict(chosen.set),
                      chosen.download * 10**9)

    print(f"Measured on {machine()}.\n")
    figures = [figure for name in names for figure in _run_part(name, options)]
    return int(any(figure.met is False for figure in figures))


sys.exit(main())
