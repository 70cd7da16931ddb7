"""Measures drowse's speed and size against their targets, and prints Markdown."""

import argparse
import subprocess
import sys
import time
import traceback
from typing import Callable

from .. import arguments
from ..markdown import Figure, machine, print_figures, progress
from . import cache_size, cached_read, extremes, fsync, idle, race, scale, slow_stick, stall
from .contenders import CONTENDERS
from .jobs import JOBS
from .options import Options

PARTS: dict[str, tuple[str, Callable[[Options], list[Figure]]]] = {
    "jobs": ("Everyday jobs", race.measure),
    "cached-read": ("Reading from the stick", cached_read.measure),
    "stall": ("Hits while the disk spins up", stall.measure),
    "fsync": ("fsync while asleep", fsync.measure),
    "slow-stick": ("A slow stick", slow_stick.measure),
    "idle": ("Idle", idle.measure),
    "scale": ("A million files", scale.measure),
    "cache-size": ("A large cache", cache_size.measure),
    "extremes": ("A large folder and a large file", extremes.measure),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench-speed", description=__doc__,
                                     epilog="The exit status is 1 if a target was missed.")
    parser.add_argument("parts", nargs="*", metavar="PART", type=arguments.list_of(PARTS),
                        help=f"only these, of: {' '.join(PARTS)}")
    parser.add_argument("--contenders", type=arguments.list_of(CONTENDERS), metavar="LIST",
                        default=list(CONTENDERS), help=f"beside ext4, of: {','.join(CONTENDERS)}")
    parser.add_argument("--jobs", type=arguments.list_of(JOBS), metavar="LIST", default=list(JOBS),
                        help=f"of: {','.join(JOBS)}")
    parser.add_argument("--rounds", type=arguments.positive, default=5, metavar="N",
                        help="of the jobs (default: %(default)s)")
    chosen = arguments.parse(parser)
    options = Options(chosen.scratch, list(dict.fromkeys(["ext4", *chosen.contenders])),
                      chosen.jobs, chosen.rounds, dict(chosen.set))

    print(f"Measured on {machine()}.\n")
    missed = False
    for name in sum(chosen.parts, []) or PARTS:
        title, measure = PARTS[name]
        print(f"### {title}\n", flush=True)
        start = time.monotonic()
        try:
            figures = measure(options)
        except (AssertionError, OSError, subprocess.TimeoutExpired):
            progress(traceback.format_exc())
            figures = [Figure(name, "failed; see standard error", "runs to its end", False)]
        print_figures(figures)
        progress(f"{name} took {time.monotonic() - start:.0f} s")
        missed |= any(figure.met is False for figure in figures)
    return int(missed)


sys.exit(main())
