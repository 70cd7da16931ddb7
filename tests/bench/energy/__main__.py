"""Runs a laptop's day in real time on ext4, mergerfs, rclone and drowse, and prints Markdown."""

import argparse
import sys
import tempfile
from pathlib import Path

from rig import system

from .. import arguments
from ..markdown import (Figure, machine, megabytes, print_disturbance, print_figures, print_table,
                        progress, waits_in_words)
from ..workshop import Workshop
from . import outing, plot
from .contenders import CONTENDERS, STICK_BYTES, Plan
from .model import DISKS
from .outing import Outing


def _print_results(day: Outing) -> None:
    plain = day.results["ext4"].disk.joules
    print(f"The tree has {megabytes(day.tree_bytes)} and the stick {megabytes(STICK_BYTES)}. "
          f"In {day.seconds / 60:.0f} minutes on battery, programs read and wrote "
          f"{megabytes(day.results['ext4'].program_bytes)}. Joules are modelled.\n")
    print_table(
        ("contender", "disk energy", "saved", "saved, net of the stick", "asleep", "wake-ups",
         "waits", "written to the stick"),
        ((CONTENDERS[name], f"{each.disk.joules:,.0f} J", f"{1 - each.disk.joules / plain:.0%}",
          f"{1 - (each.disk.joules + each.stick_joules) / plain:.0%}",
          f"{each.disk.asleep_s / day.seconds:.0%}",
          str(each.disk.wakeups) if each.disk.sleeps else "never sleeps",
          waits_in_words(each.waits_s),
          megabytes(each.stick_written_bytes) if each.stick_joules else "")
         for name, each in day.results.items()))


def _judge(day: Outing) -> list[Figure]:
    ours = day.results["drowse"]
    saved = 1 - ours.disk.joules / day.results["ext4"].disk.joules
    wear = ours.stick_written_bytes / day.results["ext4"].program_bytes
    error = day.simulated["disk_joules"] / ours.disk.joules - 1
    failed = sum(len(result.failures) for result in day.results.values())
    return [
        Figure("disk energy saved", f"{saved:.1%}", "at least 80%", saved >= 0.8),
        Figure("wake-ups", str(ours.disk.wakeups), "at most 3", ours.disk.wakeups <= 3),
        Figure("waits", waits_in_words(ours.waits_s), "at most 3", len(ours.waits_s) <= 3),
        Figure("bytes written to the stick, over the programs' bytes", f"{wear:.2f}",
               "at most 1.5", wear <= 1.5),
        Figure("the recording, simulated", f"{day.simulated['disk_joules']:.0f} J ({error:+.1%}), "
               f"{day.simulated['spinups']} wake-ups", "within 10%", abs(error) <= 0.1),
        Figure("commands that failed, on any contender", str(failed), "0", not failed),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench-energy", description=__doc__,
                                     epilog="The exit status is 1 if a target was missed.")
    parser.add_argument("--contenders", type=arguments.list_of(CONTENDERS), metavar="LIST",
                        default=list(CONTENDERS),
                        help=f"beside ext4 and drowse, of: {','.join(CONTENDERS)}")
    parser.add_argument("--disk", choices=DISKS, default="dk23da",
                        help="the 2.5 inch disk of the papers, for which the targets are meant, "
                             "or a 3.5 inch one that starts in 8 s")
    parser.add_argument("--minutes", type=arguments.positive, default=15, metavar="N",
                        help="on battery; the targets are meant for the default, %(default)s")
    parser.add_argument("--stick-speed", type=arguments.positive, metavar="MB",
                        help="let drowse write only that much to its stick in a second")
    parser.add_argument("--output", type=Path, metavar="DIR",
                        help="for the plot, the recording and drowse's own reports "
                             "(default: a new folder)")
    chosen = arguments.parse(parser)
    output = chosen.output or Path(tempfile.mkdtemp(prefix="drowse-energy-", dir=chosen.scratch))
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {output}: {error.strerror}")
    peers = ["ext4", *(name for name in chosen.contenders if name not in ("ext4", "drowse"))]
    plan = Plan(peers, chosen.disk, 60 * chosen.minutes, dict(chosen.set),
                chosen.stick_speed and chosen.stick_speed * 10**6)

    print(f"Measured on {machine()}.\n", flush=True)
    drops = system.cache_drops()
    with Workshop(chosen.scratch, plan.seconds + 1200) as workshop:
        day = outing.go(workshop, plan, output.absolute())
    (output / "energy.svg").write_text(plot.timeline(day))
    for name, result in day.results.items():
        for failure in result.failures:
            progress(f"Failed on {name}: {failure}")
    progress(f"The plot, the recording and drowse's own reports are in {output}")
    print_disturbance(drops)
    _print_results(day)
    figures = _judge(day)
    print_figures(figures)
    return int(not all(figure.met for figure in figures))


sys.exit(main())
